"""CSV and TSV, through the lenient reader that a finite model's log has."""

import csv
import re
from array import array
from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from tabular.arrays.columns import column_name, plain_name
from tabular.errors import ModelError
from tabular.files.bulk import BulkTable
from tabular.files.bulk_columns import CategoryColumn, NumberColumn
from tabular.files.decoding import TextFile
from tabular.files.delimited import MAX_TITLE_LINES, NoHeaderError
from tabular.files.text import Numbers, as_cell
from tabular.memory import require_memory
from tdlab.data.formats.labels import as_labels, as_times, is_missing, is_number
from tdlab.data.headings import bare_name, override
from tdlab.data.table import Column, Table, Unreadable

_SAMPLE = 200  # cells that decide whether a column has numbers
_BYTES_PER_CELL = 12  # at the peak
_ROWS_AT_ONCE = 50_000
_LONGEST_HEADER = 10_000


def read_text(path: Path, encoding: str | None, required: Collection[str], is_label: Callable[[str], bool]) -> Table:
    """The header is the line that names the columns `required`. Digits are text in a column where `is_label`."""
    table = _with_header(path, encoding, required)
    names = [cell.strip() or f"(column {at + 1})" for at, cell in enumerate(table.header.cells[: table.header.width])]
    names[0] = names[0].removeprefix("#").strip() or names[0]  # as `numpy.savetxt` writes it
    for name in names:
        if names.count(name) > 1:
            raise ModelError(f"line {table.header.line}: two columns are called {name!r}. Rename or remove one.")
    readers: dict[str, Any] = {}
    lines = array("q")
    for block_lines, cells in table.read({name: at for at, name in enumerate(names)}, []):
        if not len(block_lines):
            continue
        lines.frombytes(block_lines.tobytes())
        require_memory(0, _BYTES_PER_CELL * len(lines) * len(names), f"a log of over {len(lines):,} rows")
        readers = readers or {name: _reader_for(cells[name], is_label(name)) for name in names}
        for name, reader in readers.items():
            reader.add(cells[name])
    if not lines:
        raise ModelError("there are no transitions under the header.")
    evidence = [text for each in readers.values() if isinstance(each, NumberColumn) for text in each.evidence]
    number = Numbers(evidence, presume=None if table.header.delimiter == ";" else ".")
    columns = {name: _column(name, readers.pop(name), number) for name in names}
    return Table(columns, np.frombuffer(lines, np.int64))


def _with_header(path: Path, encoding: str | None, required: Collection[str]) -> BulkTable:
    file, names = TextFile(path, encoding), [plain_name(name) for name in required]
    head = next(file.blocks(), "").strip().split("\n", MAX_TITLE_LINES + 1)[: MAX_TITLE_LINES + 1]
    cells = [cell.strip('" ') for line in head for cell in re.split("[,;\t|]", line[:_LONGEST_HEADER])]
    with_units = [plain_name(cell) for cell in cells if column_name(bare_name(cell), names) in names]
    for wanted in names, [*names, *with_units], [*names, *with_units, "action", "action0", "reward"]:
        try:
            return BulkTable(file, None, wanted)
        except NoHeaderError:
            continue
    first = head[0]
    if not first:
        raise ModelError("it is empty.")
    raise ModelError(
        f"no line is a header with the columns {' and '.join(required)}. The first line is {first[:200]!r}. If they"
        " have other names, say which: data.action=NAME data.reward=NAME"
    )


class _TimeColumn:
    def __init__(self) -> None:
        self.values = array("d")
        self.wrong: dict[int, str] = {}  # the first cell that is no time, by its row

    def add(self, cells: Any) -> None:
        times = as_times(cells)
        if times is None and not self.wrong:
            at = bisect_left(range(len(cells)), True, key=lambda last: as_times(cells[: last + 1]) is None)
            self.wrong[len(self.values) + at] = cells[at].as_py()
        self.values.frombytes((np.full(len(cells), np.nan) if times is None else times).tobytes())

    def column(self, name: str) -> Column:
        def explain(row: int) -> str:
            return f"{name} is {self.wrong[row]!r:.100}, which is no date like the others. Write dates as 2024-01-31."

        unreadable = Unreadable(np.array(list(self.wrong)), explain) if self.wrong else None
        return Column(np.frombuffer(self.values), is_time=True, unreadable=unreadable)


def _reader_for(cells: Any, is_label: bool) -> NumberColumn | CategoryColumn | _TimeColumn:
    """A column has numbers if most of its first cells do. Any other cell in it is then an error, and no category."""
    sample = [text for text in cells[:: max(len(cells) // _SAMPLE, 1)].to_pylist() if not is_missing(text)]
    if is_label:
        return CategoryColumn()
    if sample and re.match(r"\d{4}-\d\d-\d\d", sample[0]) and as_times(cells) is not None:
        return _TimeColumn()
    return NumberColumn() if 2 * sum(map(is_number, sample)) > len(sample) or not sample else CategoryColumn()


def _column(name: str, reader: NumberColumn | CategoryColumn | _TimeColumn, number: Numbers) -> Column:
    if isinstance(reader, _TimeColumn):
        return reader.column(name)
    if isinstance(reader, CategoryColumn):
        return as_labels(reader.codes, reader.texts, number)
    values = reader.values(number)
    others = reader.rows_where(lambda text: not is_missing(text))
    unreadable = others[np.isnan(values[others])]
    if not len(unreadable):
        return Column(values)

    def explain(row: int) -> str:
        text = reader.text(row)
        try:
            number(name, text)
        except ModelError as error:
            if "is not a number" not in str(error):
                return str(error)
        fix = f"Correct it, or for categories add {override('categories', [name])}"
        return f"{name} is {text[:100]!r}, among numbers. {fix}."

    return Column(values, unreadable=Unreadable(unreadable, explain))


def write_text(path: Path, columns: Mapping[str, NDArray[Any]], delimiter: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(map(as_cell, columns))
        for first in range(0, len(columns["reward"]), _ROWS_AT_ONCE):
            parts = (pa.array(column[first : first + _ROWS_AT_ONCE]) for column in columns.values())
            writer.writerows(zip(*(compute.cast(part, pa.string()).to_pylist() for part in parts), strict=True))
