"""A grid world drawn in text, below lines of `key: value`."""

import re
from contextlib import suppress

import numpy as np

from tabular.arrays.columns import match_settings, warn_about_file, warn_of_unused
from tabular.arrays.from_grid import tables_from_grid
from tabular.arrays.tables import Tables
from tabular.errors import AmbiguousInputWarning, ModelError, one_of
from tabular.files.structured import read_settings
from tabular.files.text import Numbers
from tabular.memory import require_memory

_KEYS = ("step", "slip", "gamma", "horizon", "spaces")
_WALL, _START = "#", "S"
_FLOOR = (".", "F")
_NOT_TERMINAL = (*_FLOOR, _START, _WALL)
_BYTES_PER_CELL = 500
_CHOOSE = "Add the line `spaces: floor` or `spaces: separators`."

Rows = dict[int, str]  # by line
Cells = dict[int, list[str]]  # by line
Rewards = dict[str, float]  # for entering each kind of cell, and NaN if it is not terminal


def read_map(text: str) -> Tables:
    settings, rewards, rows = _lines(text)
    if not rows:
        raise ModelError("there is no map. Draw rows of . (floor), # (wall), S (start) and G (goal).")
    require_memory(0, _BYTES_PER_CELL * len(rows) * max(map(len, rows.values())), "the map")
    cells = list(_cells(rows, rewards, settings.get("spaces")).values())
    walls, starts = (np.array([[cell == kind for cell in row] for row in cells]) for kind in (_WALL, _START))
    exits = np.array([[rewards[cell] for cell in row] for row in cells])
    step, slip = (Numbers()(key, settings.get(key, "0"), small=key == "slip") for key in ("step", "slip"))
    tables = tables_from_grid(walls, exits, step=step, slip=slip)
    if starts.any():
        tables.start = starts[~walls] / starts.sum()
    read_settings(tables, settings)
    return tables


def _cells(rows: Rows, rewards: Rewards, spaces: str | None) -> Cells:
    """Decide whether spaces separate the cells or are floor. They can be floor only if nothing else is."""
    if spaces:
        return _spaces_as_floor(rows, rewards) if spaces == "floor" else _spaces_as_separators(rows, rewards)
    drawn = [row for row in rows.values() if row.strip()]
    indents = {len(row) - len(row.lstrip()) for row in drawn}
    has_empty_row = any(row.isspace() and len(row) == len(drawn[0]) for row in rows.values())
    has_wide_gaps = has_empty_row or len(indents) > 1 or any("  " in row.strip() for row in drawn)
    has_gaps = has_wide_gaps or any(" " in row.strip() for row in drawn)
    is_rectangle = len({len(row) for row in drawn}) == 1
    as_floor = None
    if has_gaps or is_rectangle:
        with suppress(ModelError):
            as_floor = _checked(_padded(rows), rewards)
    has_other_floor = any(cell in row for row in drawn for cell in _FLOOR)
    try:
        separated = _spaces_as_separators(rows, rewards)
    except ModelError as error:
        if not as_floor:
            raise
        has_runs = any(len(word) > 1 for row in drawn for word in row.split())
        if has_other_floor or not (is_rectangle or has_runs or has_wide_gaps):
            raise ModelError(f"{error} If its spaces are floor, add the line `spaces: floor`.") from None
        return _spaces_as_floor(rows, rewards)
    if as_floor and has_gaps and not has_other_floor:
        readings = (
            f"the map is {_size(separated)} if spaces separate its cells, and {_size(as_floor)} if they are floor."
        )
        if has_wide_gaps:
            raise ModelError(f"{readings} {_CHOOSE}")
        warn_about_file(f"{readings} It was read as {_size(separated)}. {_CHOOSE}", AmbiguousInputWarning)
    return separated


def _spaces_as_separators(rows: Rows, rewards: Rewards) -> Cells:
    drawn = {line: row.strip() for line, row in rows.items() if row.strip()}
    if any(len(row.split()) > 1 for row in drawn.values()):
        return _checked({line: row.split() for line, row in drawn.items()}, rewards, separated=True)
    return _checked({line: list(row) for line, row in drawn.items()}, rewards)


def _spaces_as_floor(rows: Rows, rewards: Rewards) -> Cells:
    cells = _checked(_padded(rows), rewards)
    width = max(len(row.rstrip()) for row in rows.values())
    short = [line for line, row in rows.items() if len(row) < width]
    if short:  # editors remove trailing spaces, but a wall may be missing too
        warn_about_file(
            f"line {short[0]} is shorter than the others, so it was filled with floor.", AmbiguousInputWarning
        )
    return cells


def _padded(rows: Rows) -> Cells:
    """Make each character a cell. Spaces outside a wall down the whole left side are indentation."""
    indent = min(len(row) - len(row.lstrip(" ")) for row in rows.values() if row.strip())
    if not all(row[indent : indent + 1] == _WALL for row in rows.values()):
        indent = 0
    width = max(len(row.rstrip()) for row in rows.values())
    if len({len(row) for row in rows.values()}) == 1 and not all(row.rstrip().endswith(_WALL) for row in rows.values()):
        width = len(next(iter(rows.values())))
    return {line: list(row.ljust(width)[indent:width].replace(" ", _FLOOR[0])) for line, row in rows.items()}


def _checked(cells: Cells, rewards: Rewards, *, separated: bool = False) -> Cells:
    """Refuse an unknown cell or a ragged row. The cells that are numbers are added to `rewards`."""
    width = len(next(iter(cells.values())))
    for line, row in cells.items():
        if not separated and re.search(r"\d\d", "".join(row)):
            raise ModelError(f"line {line}: digits side by side may be one cell or more. Put spaces between the cells.")
        for cell in dict.fromkeys(row):
            if cell not in rewards and not re.search(r"\d", cell):
                raise ModelError(
                    f"line {line}: the map has no cell {cell[:40]!r}. Cells are . # S G H, numbers, and letters that a"
                    " line such as `X: -10` defines. A table of transitions needs its header."
                )
            if cell not in rewards:
                rewards[cell] = Numbers()(f"line {line}: the cell", cell)
        if len(row) != width:
            raise ModelError(f"line {line}: this row has {len(row)} cells, and the first has {width}.")
    return cells


def _size(cells: Cells) -> str:
    return f"{len(cells)}×{len(next(iter(cells.values())))}"


def _lines(text: str) -> tuple[dict[str, str], Rewards, Rows]:
    """Return the settings, the reward of each letter, and the lines from the map's first row to its last."""
    settings: dict[str, str] = {}
    rewards = dict.fromkeys(_NOT_TERMINAL, np.nan) | {"G": 1.0, "H": 0.0}
    rows = {}
    unused = []
    given: dict[str, str] = {}
    for line, row in enumerate(text.split("\n"), 1):
        setting = re.fullmatch(r"([^:=]*)[:=](.*)", row)
        if not setting:
            rows[line] = row
            continue
        place = f"line {line}: "
        key, value = setting[1].strip(), setting[2].strip()
        is_letter = len(key) == 1 and key not in _NOT_TERMINAL
        name = key if is_letter else next(iter(match_settings([key], _KEYS, place)), None)
        if name is None:
            if not re.search(r"[a-z]{2}", key):  # then it is more likely a row of the map than a note
                one_of(f"{place}a key", key, _KEYS)
            unused.append(key)
            continue
        if given.setdefault(name, value) != value:
            raise ModelError(f"{place}{key!r} is given twice, with different values. Remove one.")
        if is_letter:
            rewards[key] = Numbers()(f"{place}the reward of {key}", value)
        elif name == "spaces":
            settings[name] = one_of(f"{place}spaces", value.casefold(), ("floor", "separators"))
        else:
            settings[name] = value
            Numbers()(f"{place}{key}", value, small=True)
    warn_of_unused("key", unused, _KEYS)
    drawn = [line for line, row in rows.items() if row.strip()]
    return settings, rewards, {line: row for line, row in rows.items() if drawn and drawn[0] <= line <= drawn[-1]}
