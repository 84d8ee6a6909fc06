"""Finding the header of a CSV or TSV table, whatever its delimiter, spelling and order, and reading its rows."""

import csv
import io
import re
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

from tabular.arrays.columns import column_name, match_columns, plain_name, warn_of_unused
from tabular.errors import ModelError
from tabular.files.text import from_cell

MAX_TITLE_LINES = 100
_MAX_HEADER_LENGTH = 2_000_000
_MAX_HEADER_LINES = 200  # with the headings that wrap
_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t|]))"[^"]*(?:""[^"]*)*"(?=[,;\t|]|\s*$)')
_DELIMITERS = ",;\t| "


class NoHeaderError(ModelError):
    """No line of the table names the required columns."""


class Table(NamedTuple):
    columns: dict[str, list[str]]  # an optional column that is absent is left out
    places: list[str]  # by row, such as "line 14: "
    delimiter: str = ","


class Header(NamedTuple):
    line: int
    delimiter: str  # of the rows below it
    cells: list[str]

    @property
    def names(self) -> list[str]:
        return [column_name(cell) for cell in self.cells]

    @property
    def width(self) -> int:
        """The number of columns up to the last one that has a heading."""
        return max(position for position, cell in enumerate(self.cells) if plain_name(cell)) + 1


def find_header(text: str, required: Collection[str]) -> Header | None:
    """Find the first line that names the most of the required columns, and two at least."""
    lines = [line[:_MAX_HEADER_LENGTH] for line in islice(io.StringIO(text), MAX_TITLE_LINES + _MAX_HEADER_LINES)]
    best, best_score = None, 1.0
    for number, line in _possible_headers(lines):
        if best_score == len(required):
            break
        for delimiter in (each for each in _DELIMITERS if each in line and re.search(r"[^\W\deE_]", line)):
            cells = split_line(line.strip().removeprefix("#") if delimiter == " " else line, delimiter)
            named = {column_name(cell, required) for cell in cells}.intersection(required)
            score = float(len(named))
            if delimiter == " ":
                # A title or a row of a map has spaces too, so this takes more evidence, and loses a tie.
                is_header = len(named) >= min(3, len(required)) and re.search("[a-z]{2}|_|^[# ]*s a ", line)
                score = score - 0.5 if is_header and not re.search("[,;\t|]", line) else 0
            if score > best_score:
                best, best_score = Header(number, delimiter, cells), score
    if best and best.line < len(lines) and lines[best.line - 1].startswith("#"):
        return best._replace(delimiter=_delimiter_below(best, lines[best.line]))
    return best


def _possible_headers(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield the first records, each with the number of its last line. A heading may wrap inside its quotes."""
    at = 0
    while at < min(len(lines), MAX_TITLE_LINES + 1):
        end, quotes = at + 1, lines[at].count('"')
        while quotes % 2 and end < min(len(lines), at + _MAX_HEADER_LINES):
            end, quotes = end + 1, quotes + lines[end].count('"')
        record = " ".join(each.rstrip("\n") for each in lines[at:end])
        is_one_record = end > at + 1 and '"' not in _QUOTED_CELL.sub("", record)
        yield (end, record) if is_one_record else (at + 1, lines[at])
        at = end if is_one_record else at + 1


def _delimiter_below(header: Header, row: str) -> str:
    """`numpy.savetxt` writes its header as it was given, which need not use the delimiter of the rows."""
    if header.delimiter not in row.strip() and not row.startswith("#"):
        for delimiter in _DELIMITERS:
            if len(split_line(row.strip(), delimiter)) == len(header.cells):
                return delimiter
    return header.delimiter


def require_header(text: str, required: Collection[str]) -> Header:
    header = find_header(text, required)
    if header is None:
        raise NoHeaderError(f"there is no header. The table must start with the line {','.join(required)}")
    return header


def read_table(text: str, required: Collection[str], optional: Collection[str], expected: str | None = None) -> Table:
    """Read these columns as text, skipping blank rows, comments and repeats of the header.

    A warning names the other columns, except those whose heading matches the pattern `expected`.
    """
    header = require_header(text, required)
    positions = match_columns(header.cells, required, optional, place=f"line {header.line}: ")
    reader = RowReader(header)
    rows = list(reader.rows(islice(io.StringIO(text), header.line, None), header.line + 1))
    if any(cells[0].startswith("#") for _, cells in rows):
        later = {cell for _, cells in rows for cell in cells[1:-1]}
        names = later | {cells[0] for _, cells in rows}
        rows = [(line, cells) for line, cells in rows if not is_comment(cells, later, names)]
    for line, cells in rows:
        if cells[-1]:
            raise too_many_cells(line, header)
    filled = {at for at in range(header.width) if any(cells[at] for _, cells in rows)}
    _warn_of_other_columns(header, positions, filled, [*required, *optional], expected)
    columns = {name: [from_cell(cells[at]) for _, cells in rows] for name, at in positions.items()}
    return Table(columns, [f"line {line}: " for line, _ in rows], header.delimiter)


class RowReader:
    """Parses rows with Python's `csv`. Each gets the header's width, and a last cell for whatever lies beyond it."""

    def __init__(self, header: Header) -> None:
        self._delimiter = header.delimiter
        self._names = header.names
        self._width = header.width

    def rows(self, lines: Iterable[str], first_line: int) -> Iterator[tuple[int, list[str]]]:
        """Yield each row that is neither blank nor the header again, with the number of its first line."""
        for line, _, cells in self.records(lines, first_line):
            if cells:
                yield line, cells

    def records(self, lines: Iterable[str], first_line: int) -> Iterator[tuple[int, int, list[str] | None]]:
        """Yield each record's first line, the line after its last, and its cells or None if it is to be skipped."""
        reader = _reader(lines, self._delimiter)
        line = first_line
        try:
            for row in reader:
                end = first_line + reader.line_num
                if end > line + 1 and self._swallows_rows(row):
                    raise csv.Error("a quoted cell runs on over the rows below")
                yield line, end, self._cells(row)
                line = end
        except csv.Error as error:
            raise ModelError(f"line {line}: {error}. Is a quote left open?") from None

    def _cells(self, row: list[str]) -> list[str] | None:
        cells = [cell.strip() for cell in row]
        if not any(cells) or self._is_header(cells):
            return None
        padding = [""] * (self._width - len(cells))
        return [*cells[: self._width], *padding, "".join(cells[self._width :])]

    def _is_header(self, cells: list[str]) -> bool:
        if len(cells) != len(self._names) or cells[-1][:1].isdigit():
            return False
        return all(column_name(cell) == name for cell, name in zip(cells, self._names, strict=True))

    def _swallows_rows(self, row: list[str]) -> bool:
        later_lines = (part for cell in row for part in cell.split("\n")[1:])
        return any(part.count(self._delimiter) >= min(4, len(self._names) - 1) for part in later_lines)


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        return next(_reader([line[:_MAX_HEADER_LENGTH]], delimiter), [])
    except csv.Error:  # a cell that is longer than the module allows
        return [line]


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def is_comment(cells: list[str], later: Container[str], names: Container[str]) -> bool:
    """Tell a comment, or a row that is commented out, from a row whose first name starts with #.

    Such a name also stands in a `later` column, or else none of the table's `names` is the same without the #.
    """
    first = cells[0]
    if not first.startswith("#") or first in later:
        return False
    is_prose = not any(cells[1:]) or first[1:2].strip(" #") == ""
    return is_prose or first[1:] in names


def too_many_cells(line: int, header: Header) -> ModelError:
    fix = "Put a cell in quotes if it holds the delimiter, as a decimal comma may."
    return ModelError(f"line {line}: there are more cells than the header's {header.width}. {fix}")


def _warn_of_other_columns(
    header: Header, positions: Mapping[str, int], filled: Container[int], known: list[str], expected: str | None
) -> None:
    """Name each column that was not read. One without a heading counts only if it is `filled`, as an index is."""
    others = []
    for at, cell in enumerate(header.cells[: header.width]):
        heading = cell.strip()
        if at in positions.values() or (expected and re.fullmatch(expected, heading)):
            continue
        if heading or at in filled:
            others.append(heading or f"(column {at + 1}, without a heading)")
    warn_of_unused("column", others, known)
