"""Finding the header of a CSV or TSV table, whatever its delimiter, spelling and order, and reading its columns."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from itertools import islice
from typing import NamedTuple

from tabular.errors import MissingColumnError, ModelError
from tabular.files.text import from_cell

MAX_TITLE_LINES = 100
_DELIMITERS = ",;\t|"
_SPELLINGS = {
    "state": ["state", "s", "from", "fromstate", "currentstate", "obs", "observation"],
    "action": ["action", "a"],
    "next_state": [
        "nextstate",
        "s'",
        "s′",
        "next",
        "to",
        "tostate",
        "statenext",
        "newstate",
        "nextobs",
        "nextobservation",
    ],
    "probability": ["probability", "prob", "p"],
    "reward": ["reward", "r"],
    "done": ["done", "terminated", "terminal", "isdone", "isterminal"],
    "count": ["count", "counts"],
    "start": ["start", "startprobability"],
}
_COLUMN_OF = {spelling: column for column, spellings in _SPELLINGS.items() for spelling in spellings}


class Table(NamedTuple):
    columns: dict[str, list[str]]  # an optional column that is absent is left out
    places: list[str]  # by row, such as "line 14: "
    delimiter: str = ","


def column_name(heading: str) -> str:
    """The column that a heading stands for, or else the heading in its plainest form."""
    plain = re.sub(r"[\s_#-]", "", heading).casefold()
    return _COLUMN_OF.get(plain, plain)


class _Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    names: list[str]  # of their columns


def find_header(text: str, required: Collection[str]) -> _Header | None:
    """The first line that names the most of the required columns, and two at least."""
    headers = [
        _Header(number, delimiter, cells, list(map(column_name, cells)))
        for number, line in enumerate(islice(io.StringIO(text), MAX_TITLE_LINES + 1), 1)
        for delimiter in _DELIMITERS
        for cells in islice(_reader([line[:100_000]], delimiter), 1)
    ]
    named = [header for header in headers if len(set(header.names) & set(required)) >= 2]
    return max(named, key=lambda header: len(set(header.names) & set(required)), default=None)


def read_table(
    text: str, required: Collection[str], optional: Collection[str], if_exact: Collection[str] = ()
) -> Table:
    """Other columns, blank rows, comments and repeats of the header are passed over.

    A heading that is nearly that of an `optional` column is refused as a slip. One near those `if_exact` is not.
    """
    header = find_header(text, required)
    if header is None:
        raise ModelError(f"there is no header. The table must start with the line {','.join(required)}")
    _check_header(header, required, optional)
    at = {name: header.names.index(name) for name in (*required, *optional, *if_exact) if name in header.names}
    width = max(position for position, name in enumerate(header.names) if name) + 1
    table = Table({name: [] for name in at}, [], header.delimiter)
    for line, cells in _without_comments(list(_rows(text, header))):
        if any(cells[width:]):
            fix = "Put a cell in quotes if it holds the delimiter, as a decimal comma may."
            raise ModelError(f"line {line}: there are more cells than the header's {width}. {fix}")
        cells += [""] * (width - len(cells))
        for name, position in at.items():
            table.columns[name].append(from_cell(cells[position]))
        table.places.append(f"line {line}: ")
    return table


def _check_header(header: _Header, required: Collection[str], optional: Collection[str]) -> None:
    unknown = [name for name in header.names if name not in _SPELLINGS and name not in required]
    for name in (*required, *optional):
        if header.names.count(name) > 1:
            raise ModelError(f"line {header.line}: two columns stand for {name!r}. Rename or remove one.")
        near = get_close_matches(name, unknown, n=1, cutoff=0.74)
        missing = f"line {header.line}: the header has no column {name!r}."
        if name not in header.names and near:
            raise ModelError(f"{missing} Is {near[0]!r} meant for it? Rename that one.")
        if name not in header.names and name in required:
            raise MissingColumnError(f"{missing} It needs {', '.join(required)}.", name)


def _reader(lines: Iterator[str] | list[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(text: str, header: _Header) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(islice(io.StringIO(text), header.line, None), delimiter=header.delimiter, skipinitialspace=True)
    line = header.line + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if reader.line_num + header.line > line and _swallows_rows(row, header):
                raise csv.Error("a quoted cell runs on over the rows below")
            repeat = bool(cells) and not cells[-1][:1].isdigit() and list(map(column_name, cells)) == header.names
            if any(cells) and not repeat:
                yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise ModelError(f"line {line}: {error}. Is a quote left open?") from None


def _swallows_rows(row: list[str], header: _Header) -> bool:
    later_lines = (part for cell in row for part in cell.split("\n")[1:])
    return any(part.count(header.delimiter) >= min(4, len(header.names) - 1) for part in later_lines)


def _without_comments(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """A name may start with # too. Then it also stands in another column, or nothing has that name without the #."""
    if not any(cells[0].startswith("#") for _, cells in rows):
        return rows
    later = {cell for _, cells in rows for cell in cells[1:]}
    names = later | {cells[0] for _, cells in rows}

    def is_comment(first: str, *others: str) -> bool:
        prose = not any(others) or first[1:2].strip(" #") == ""
        return first.startswith("#") and first not in later and (prose or first[1:] in names)

    return [(line, cells) for line, cells in rows if not is_comment(*cells)]
