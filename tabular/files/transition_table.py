"""A model as a table of transitions in text. CSV, TSV, YAML and JSON all come down to this."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, TextIO

from tabular.arrays.columns import TRANSITION_COLUMNS
from tabular.arrays.from_rows import tables_from_rows
from tabular.arrays.names import Names, in_order
from tabular.arrays.tables import NO_ACTION, Tables, owners
from tabular.arrays.validation import start_distribution
from tabular.errors import AmbiguousInputWarning, ModelError, warn
from tabular.files.delimited import Table, read_table
from tabular.files.text import Numbers, as_cell, as_whole, flag, naming

COLUMNS = TRANSITION_COLUMNS


@dataclass
class Declared:
    """What a file says beside its transitions, with names still as text."""

    states: list[str] | None = None
    actions: list[str] | None = None
    terminal: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)


def read_csv(text: str) -> Tables:
    return tables_from_table(read_table(text, COLUMNS, ("done", "start")), Declared())


def tables_from_table(table: Table, declared: Declared, beside: Sequence[str] = ()) -> Tables:
    """The numbers `beside` these help to tell a decimal mark."""
    blank = [""] * len(table.places)
    columns = [table.columns.get(name, blank) for name in (*COLUMNS, "done", "start")]
    number = Numbers([*columns[3], *columns[4], *beside], presume=None if table.delimiter == ";" else ".")
    rows = []
    places = []
    for place, *cells in zip(table.places, *columns, strict=True):
        try:
            row = _read_row(cells, number, declared)
            if row:
                rows.append(row)
                places.append(place)
        except ModelError as error:
            raise ModelError(f"{place}{error}") from None

    sources = dict.fromkeys(chain(declared.states or (), (row[0] for row in rows), declared.terminal))
    state = naming(chain(sources, (row[2] for row in rows)))
    if any(isinstance(state(name), str) for name in sources):
        _check_spelling(sources, rows, places)
    _check_terminal(declared, sources, rows)
    action_texts = dict.fromkeys(chain(declared.actions or (), (row[1] for row in rows)))
    action = naming(action_texts)
    if not declared.actions and any(isinstance(action(text), str) for text in action_texts):
        warn_of_lookalikes(action_texts, "actions")
    mentioned = map(state, filter(None, chain(columns[0], declared.terminal, (row[2] for row in rows))))
    tables = tables_from_rows(
        [(state(row[0]), action(row[1]), state(row[2]), *row[3:]) for row in rows],
        states=map(state, declared.states) if declared.states else in_order(mentioned),
        actions=map(action, declared.actions) if declared.actions else None,
        terminal={state(name): value for name, value in declared.terminal.items()},
        place=places.__getitem__,
    )
    start = {state(name): weight for name, weight in declared.start.items()}
    tables.start = start_distribution(start or None, tables.states)
    return tables


def _read_row(cells: Sequence[str], number: Numbers, declared: Declared) -> tuple[Any, ...] | None:
    """Return a transition, or None for a row that only declares a terminal state."""
    state, action, next_state, probability, reward, done, start = cells
    if start:
        share = number("the start probability", start, small=True)
        if share != declared.start.setdefault(state, share):
            raise ModelError(f"state {state!r} already has the start probability {declared.start[state]:g}.")
    if state and not (action or next_state or probability) and flag("done", done):
        declared.terminal[state] = number("the reward", reward) if reward else 0.0
        return None
    if next_state in ("", "nan", "NaN") and flag(
        "done", done
    ):  # where an episode ends makes no difference to any value
        next_state = state
    for name, text in zip(COLUMNS[:3], (state, action, next_state), strict=True):
        if not text:
            raise ModelError(f"the {name} is missing. Every row needs {', '.join(COLUMNS)}.")
    weight = number("the probability", probability, small=True)
    amount = 0.0 if weight == 0 and reward in ("", "-") else number("the reward", reward)
    return state, action, next_state, weight, amount, flag("done", done)


def warn_of_lookalikes(names: Iterable[str], what: str) -> dict[str, str]:
    """Warn of names that differ only in case, spaces or zeros, and return the first name with each spelling."""
    by_letters: dict[str, str] = {}
    for name in names:
        other = by_letters.setdefault(_letters(name), name)
        if other != name:
            warn(f"{other!r} and {name!r} are read as two {what}, though they look alike.", AmbiguousInputWarning)
    return by_letters


def _check_spelling(sources: Mapping[str, None], rows: Sequence[Sequence[Any]], places: Sequence[str]) -> None:
    """Refuse a likely typo in a next state's name. A state without rows is terminal, so it would end the episode."""
    by_letters = warn_of_lookalikes(sources, "states")
    for (_, _, name, *_), place in zip(rows, places, strict=True):
        if name not in sources and _letters(name) in by_letters:
            raise ModelError(
                f"{place}the next state {name!r} has no rows of its own. Did you mean {by_letters[_letters(name)]!r}?"
                " If not, declare it as terminal."
            )


def _check_terminal(declared: Declared, sources: Mapping[str, None], rows: Sequence[Sequence[Any]]) -> None:
    """Refuse a terminal state that nothing leads to beside an undeclared next state, which is a likely typo too."""
    mentioned = {*(declared.states or ()), *(row[0] for row in rows), *(row[2] for row in rows)}
    unused = declared.terminal.keys() - mentioned
    undeclared = mentioned - sources.keys()
    if unused and undeclared:
        raise ModelError(f"nothing leads to the terminal state {min(unused)!r}. Is it meant for {min(undeclared)!r}?")


def _letters(name: str) -> str:
    if as_whole(name) is not None:
        return str(as_whole(name))
    whole = re.fullmatch(r"(\d+)([.,]0*)?", name)
    if whole:
        return whole[1].lstrip("0") or "0"
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def as_texts(what: str, names: Names) -> list[str]:
    texts = [str(name) for name in names]
    if "" in texts or len({text.strip() for text in texts}) < len(texts):
        raise ModelError(f"as text, the {what}s' names would be empty or the same. Save as .npz.")
    return texts


def numbered_rows(tables: Tables) -> Iterator[tuple[int, int, int, float, float, bool]]:
    """Transitions by position. A state without actions gives one row with NO_ACTION and its value."""
    for pair, state in enumerate(owners(tables.first_pair).tolist()):
        action = int(tables.action[pair])
        reward = float(tables.reward[pair])
        if action == NO_ACTION:
            yield state, action, state, 1.0, reward, True
        for at in range(*tables.first_outcome[pair : pair + 2]):
            amount = reward if tables.outcome_reward is None else reward + float(tables.outcome_reward[at])
            done = tables.done is not None and bool(tables.done[at])
            yield state, action, int(tables.next_state[at]), float(tables.probability[at]), amount, done


def write_csv(tables: Tables, file: TextIO, delimiter: str) -> None:
    states = [as_cell(text) for text in as_texts("state", tables.states)]
    actions = [as_cell(text) for text in as_texts("action", tables.actions)]
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    previous = None
    header = [*COLUMNS, "done"]
    if tables.start is not None:
        header.append("start")
    writer.writerow(header)
    for state, action, next_state, probability, reward, done in numbered_rows(tables):
        step = ["", "", ""] if action == NO_ACTION else [actions[action], states[next_state], probability]
        row = [states[state], *step, reward, str(done).lower()]
        if tables.start is not None:
            row.append(float(tables.start[state]) if state != previous and tables.start[state] else "")
        writer.writerow(row)
        previous = state
