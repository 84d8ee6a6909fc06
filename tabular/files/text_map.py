"""A grid world drawn in text, below lines of `key: value`."""

import re

import numpy as np

from tabular.errors import ModelError, one_of
from tabular.files.structured import read_settings
from tabular.files.text import Numbers
from tabular.model.from_grid import tables_from_grid
from tabular.model.tables import Tables

_KEYS = ("step", "slip", "gamma", "horizon")
_WALL, _START = "#", "S"
_FLOOR = (".", "F", _START, _WALL)


def read_map(text: str) -> Tables:
    settings, pays, rows = _lines(text)
    if not rows:
        raise ModelError("there is no map. Draw rows of . (floor), # (wall), S (start) and G (goal).")
    spaced = any(len(row.split()) > 1 for row in rows.values())
    cells = {line: row.split() if spaced else list(row) for line, row in rows.items()}
    width = len(next(iter(cells.values())))
    number = Numbers()
    for line, row in cells.items():
        if not spaced and re.search(r"\d\d", rows[line]):
            raise ModelError(f"line {line}: digits side by side may be one cell or more. Put spaces between the cells.")
        for cell in dict.fromkeys(row):
            if cell not in pays and not re.search(r"\d", cell):
                raise ModelError(
                    f"line {line}: the map has no cell {cell!r}. Cells are . # S G H, numbers, and letters that a line"
                    " such as `X: -10` defines. A table of transitions needs its header."
                )
            if cell not in pays:
                pays[cell] = number(f"line {line}: the cell", cell)
        if len(row) != width:
            raise ModelError(f"line {line}: this row has {len(row)} cells, and the first has {width}.")

    drawn = np.array(list(cells.values()))
    exits = np.array([[pays[cell] for cell in row] for row in cells.values()])
    step, slip = (number(key, settings.get(key, "0"), small=key == "slip") for key in ("step", "slip"))
    tables = tables_from_grid(drawn == _WALL, exits, step=step, slip=slip)
    starts = drawn[drawn != _WALL] == _START
    if starts.any():
        tables.start = starts / starts.sum()
    read_settings(tables, settings)
    return tables


def _lines(text: str) -> tuple[dict[str, str], dict[str, float], dict[int, str]]:
    """The settings, what each letter pays as a terminal cell or else NaN, and the map's rows by line."""
    settings = {}
    pays = dict.fromkeys(_FLOOR, np.nan) | {"G": 1.0, "H": 0.0}
    rows = {}
    for line, row in enumerate(text.split("\n"), 1):
        setting = re.fullmatch(r"([^:=]*)[:=](.*)", row)
        if setting:
            key = setting[1].strip()
            value = setting[2].strip()
            if len(key) == 1 and key not in _FLOOR:
                pays[key] = Numbers()(f"line {line}: the reward of {key}", value)
            else:
                settings[one_of(f"line {line}: a key", key.casefold(), _KEYS)] = value
                Numbers()(f"line {line}: {key}", value, small=True)
        elif row.strip():
            rows[line] = row.strip()
    return settings, pays, rows
