"""A model in YAML or JSON. Scalars are read as text, so that a state called `no` or `1.10` keeps its name."""

import json
from collections.abc import Iterator
from typing import Any, TextIO

import yaml

from tabular.arrays.columns import (
    column_name,
    match_columns,
    match_settings,
    plain_name,
    refuse_near_miss,
    warn_of_unused,
)
from tabular.arrays.tables import NO_ACTION, Tables
from tabular.errors import ModelError, number_between, whole_number
from tabular.files.delimited import Table
from tabular.files.text import Numbers
from tabular.files.transition_table import COLUMNS, Declared, as_texts, numbered_rows, tables_from_table

FORMAT = 1
MAX_DEPTH = 20
_FIELDS = (*COLUMNS, "done")
_KEYS = ("format", "gamma", "horizon", "states", "actions", "start", "terminal", "transitions")
_LOADER: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_json(text: str) -> Tables:
    try:
        tree = json.loads(text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_mapping)
    except json.JSONDecodeError as error:
        raise ModelError(f"line {error.lineno}: this is not JSON: {error.msg} at column {error.colno}.") from None
    except RecursionError:
        raise ModelError(f"it is nested more than {MAX_DEPTH} deep.") from None
    return _tables(tree, {})


def read_yaml(text: str) -> Tables:
    lines: dict[int, int] = {}
    try:
        events: Iterator[Any] = (event for event in yaml.parse(text, _LOADER) if not _is_frame(event))
        tree = next((_node(event, events, {}, lines, 0) for event in events), None)
        second = next(events, None)
        if second is not None:
            raise ModelError(f"line {second.start_mark.line + 1}: a second document starts here. Keep one.")
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", error)
        place = f"line {mark.line + 1}: " if mark else ""
        raise ModelError(f"{place}this is not YAML: {problem}.") from None
    return _tables(tree, lines)


def _is_frame(event: Any) -> bool:
    return not isinstance(event, yaml.NodeEvent | yaml.CollectionEndEvent)


def _node(event: Any, events: Iterator[Any], anchors: dict[str, Any], lines: dict[int, int], depth: int) -> Any:
    """Lists, dicts and text. `lines` gets the line of each list and dict, by its id."""
    line = event.start_mark.line + 1
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors:
            raise ModelError(f"line {line}: there is no anchor {event.anchor!r} before here.")
        return anchors[event.anchor]
    if isinstance(event, yaml.ScalarEvent):
        node: Any = None if not event.style and event.value in ("", "~", "null") else event.value
    elif depth == MAX_DEPTH:
        raise ModelError(f"line {line}: it is nested more than {MAX_DEPTH} deep.")
    else:
        node = []
        while not isinstance(inner := next(events), yaml.CollectionEndEvent):
            node.append(_node(inner, events, anchors, lines, depth + 1))
        if isinstance(event, yaml.MappingStartEvent):
            node = _mapping(list(zip(node[::2], node[1::2], strict=True)), f"line {line}: ")
        lines[id(node)] = line
    anchors[event.anchor] = node
    return node


def _mapping(items: list[tuple[Any, Any]], place: str = "") -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in items:
        name = _text(key, f"{place}a key")
        if name in mapping:
            raise ModelError(f"{place}the key {name!r} is given twice.")
        mapping[name] = value
    merged = mapping.pop("<<", {})
    return merged | mapping if isinstance(merged, dict) else mapping | {"<<": merged}


def _text(value: Any, what: str) -> str:
    """A flat list, such as [2, 3], is the name (2, 3)."""
    if isinstance(value, list) and all(isinstance(part, str) for part in value):
        return f"({', '.join(value)})"
    if isinstance(value, list | dict):
        raise ModelError(f"{what} must be a single value.")
    return str(value).lower() if isinstance(value, bool) else (value or "").strip()


def _tables(tree: Any, lines: dict[int, int]) -> Tables:
    given = tree if isinstance(tree, dict) else {"transitions": tree}
    keys = match_settings(given, _KEYS)
    top = {name: given[key] for name, key in keys.items() if given[key] is not None}
    if "format" in top and Numbers()("format", _text(top["format"], "format")) != FORMAT:
        raise ModelError(f"it has format {top['format']!r}, and this release reads {FORMAT}. Upgrade tdlab.")
    if not isinstance(top.get("transitions"), list):
        raise ModelError(f"it needs `transitions`, a list of rows with {', '.join(COLUMNS)}.")

    table = Table({name: [] for name in _FIELDS}, [])
    unused = dict.fromkeys(key for key in given if key not in keys.values())
    layouts: dict[tuple[str, ...], dict[str, str]] = {}  # rows mostly have the same keys, so those are matched once
    for count, row in enumerate(top["transitions"], 1):
        place = f"line {lines[id(row)]}: " if id(row) in lines else f"transition {count}: "
        table.places.append(place)
        fields = _fields(row, place)
        if tuple(fields) not in layouts:
            layouts[tuple(fields)] = _match_fields(list(fields), place)
            unused |= dict.fromkeys(key for key in fields if key not in layouts[tuple(fields)].values())
        layout = layouts[tuple(fields)]
        for name in _FIELDS:
            table.columns[name].append(_text(fields[layout[name]], place + name) if name in layout else "")
    warn_of_unused("key", unused)
    states, actions = ([*_shares(top[key], key, 0)] if key in top else None for key in ("states", "actions"))
    start = _shares(top.get("start", []), "start", None)
    tables = tables_from_table(table, Declared(states, actions, _shares(top.get("terminal", []), "terminal", 0), start))
    read_settings(tables, {key: _text(top[key], key) for key in ("gamma", "horizon") if key in top})
    return tables


def read_settings(tables: Tables, texts: dict[str, str]) -> None:
    if "gamma" in texts:
        tables.gamma = number_between("gamma", Numbers()("gamma", texts["gamma"], small=True), 0, 1)
    if "horizon" in texts:
        tables.horizon = whole_number("horizon", Numbers()("horizon", texts["horizon"]), 1)


def _fields(row: Any, place: str) -> dict[str, Any]:
    if isinstance(row, list) and len(row) in (5, 6):
        row = dict(zip(_FIELDS, row, strict=False))
    if not isinstance(row, dict):
        raise ModelError(f"{place}a transition is a mapping or a list of {', '.join(COLUMNS)} and perhaps done.")
    return row


def _match_fields(keys: list[str], place: str) -> dict[str, str]:
    """Map each field of a transition to the key that gives it."""
    for key in keys:
        if column_name(key) not in _FIELDS:
            refuse_near_miss(key, {plain_name(name): name for name in _FIELDS}, place)
    return {name: keys[at] for name, at in match_columns(keys, (), if_exact=_FIELDS, place=place).items()}


def _shares(given: Any, key: str, each: float | None) -> dict[str, float]:
    """Names with numbers. In a list every name has the number `each`, or an equal share of 1."""
    if isinstance(given, dict):
        what = f"the number of a state in {key}"
        return {name: Numbers()(what, _text(value, what), small=each is None) for name, value in given.items()}
    names = [_text(name, f"a name in {key}") for name in (given if isinstance(given, list) else [given])]
    if len(set(names)) < len(names):
        raise ModelError(f"{key} has a name twice. It is a list of names, not of flags or probabilities.")
    return {name: 1 / len(names) if each is None else each for name in names}


def write_structured(tables: Tables, file: TextIO, *, as_yaml: bool) -> None:
    """One transition a line. JSON's values are YAML too, so only the frame around them differs."""
    states = as_texts("state", tables.states)
    actions = as_texts("action", tables.actions)
    rows = list(numbered_rows(tables))
    top = {
        "format": FORMAT,
        "gamma": tables.gamma,
        "horizon": tables.horizon,
        "states": states,
        "actions": actions,
        "start": None if tables.start is None else {states[s]: p for s, p in enumerate(tables.start.tolist()) if p},
        "terminal": {states[state]: value for state, action, _, _, value, _ in rows if action == NO_ACTION},
    }
    settings = [(key, json.dumps(value, ensure_ascii=False)) for key, value in top.items() if value not in (None, {})]
    transitions = [
        json.dumps(dict(zip(_FIELDS, (states[s], actions[a], states[after], *rest), strict=True)), ensure_ascii=False)
        for s, a, after, *rest in rows
        if a != NO_ACTION
    ]
    if as_yaml:
        file.writelines([*(f"{key}: {value}\n" for key, value in settings), "transitions:\n"])
        file.writelines(f"  - {row}\n" for row in transitions)
    else:
        file.writelines(["{\n", *(f'  "{key}": {value},\n' for key, value in settings), '  "transitions": [\n    '])
        file.write(",\n    ".join(transitions) + "\n  ]\n}\n")
