"""CSV and TSV, through the lenient reader that a model's table has.

Text takes more memory than numbers, so a block of cells becomes numbers at once where that loses nothing: whole numbers
that are written plainly, and measurements that show their own decimal mark.
"""

import re
from array import array
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, types

from tabular.arrays.columns import column_name, plain_name
from tabular.errors import ModelError
from tabular.files.bulk import BulkTable
from tabular.files.decoding import TextFile
from tabular.files.delimited import Header, find_header, split_line
from tabular.files.text import from_cell
from tabular.logs.headings import bare_name
from tabular.logs.sources.source import Source, as_headings, check_headings
from tabular.memory import require_memory

_BYTES_PER_CELL = 16  # at the peak
_SURE_FRACTION = re.compile(r"-?(?:0[.,]\d+|\d{4,}[.,]\d+|\d+[.,](?:\d\d?|\d{4,}))(?:[eE][-+]?\d+)?")
_SAMPLE, _HEADER_LINES = 50, 100


def read_text(path: Path, encoding: str | None, required: Collection[str], is_name: Callable[[str], bool]) -> Source:
    """The header is the line that names the columns `required`."""
    table = BulkTable(TextFile(path, encoding), lambda head: _header(head, required))
    header = table.header
    names = as_headings([from_cell(cell) for cell in header.cells[: header.width]])
    names[0] = names[0].removeprefix("#").strip() or names[0]  # as `numpy.savetxt` writes it
    check_headings(names, f"line {header.line}: ")
    columns, lines, rows = [_Blocks(keeps_fractions=is_name(name)) for name in names], [], 0
    for block in table.read():
        if len(block.lines):
            lines.append(block.lines)
            rows += len(block.lines)
            require_memory(0, _BYTES_PER_CELL * rows * len(names), f"a log of over {rows:,} rows")
            for column, cells in zip(columns, block.columns, strict=False):
                column.add(cells)
    if not rows:
        raise ModelError("there are no transitions under the header.")
    marks = {column.mark for column in columns if column.mark and not column.has_text}
    arrays = [column.joined() for column in columns]
    return Source(pa.table(arrays, names), np.concatenate(lines), "line {}", delimiter=header.delimiter, marks=marks)


def _header(head: str, required: Collection[str]) -> Header:
    """If no line has those columns, it is the first with the most cells, so that the error can list the others."""
    names = [plain_name(name) for name in required]
    lines = head.split("\n", _HEADER_LINES)[:_HEADER_LINES]
    found = find_header(head, names)
    if not found:
        cells = {cell.strip('" ') for line in lines for cell in re.split(r"[,;\t|]", line) if cell[-1:] in ')]"'}
        cells |= set(re.findall(r'"([^",;\t|]{1,200})"', "\n".join(lines)))  # which may wrap
        with_units = [plain_name(cell) for cell in cells if column_name(bare_name(cell), names) in names]
        found = find_header(head, [*names, *with_units, "action", "action0", "reward", "state"])
    if found:
        return found
    if not head.strip():
        raise ModelError("it is empty.")
    headers = (Header(at + 1, mark, split_line(line, mark)) for at, line in enumerate(lines[:10]) for mark in ",;\t|")
    widest = max(headers, key=lambda each: sum(bool(re.search(r"[^\W\d_]", cell)) for cell in each.cells))
    if not any(map(plain_name, widest.cells)):
        raise ModelError(f"no line is a header with the columns {' and '.join(required)}.")
    return widest


class _Blocks:
    def __init__(self, *, keeps_fractions: bool) -> None:
        self._may_convert, self._blocks, self.has_text = not keeps_fractions, list[Any](), False
        self._fractions = array("d")  # which grows in place, where a list of blocks would leave holes in the heap
        self.mark = ""

    def add(self, cells: Any) -> None:
        numbers = None
        if not self.has_text:
            with suppress(pa.ArrowInvalid):
                numbers = self._as_numbers(cells)
        self.has_text = numbers is None
        if self.mark and numbers is not None:
            self._fractions.frombytes(numbers.to_numpy(zero_copy_only=False).data.cast("B"))
            return
        self._settle()
        self._blocks.append(cells.dictionary_encode() if numbers is None else numbers)

    def _settle(self) -> None:
        if self._fractions:
            self._blocks.append(pa.array(np.frombuffer(self._fractions)))
            self._fractions = array("d")

    def _as_numbers(self, cells: Any) -> Any:
        if self._may_convert and not self.mark:
            sure = next(filter(_SURE_FRACTION.fullmatch, cells[:_SAMPLE].to_pylist()), "")
            self.mark = "," if "," in sure else "." if sure else ""
        if not self.mark:
            whole = cells.cast(pa.int64())
            return whole if whole.cast(pa.string()).equals(cells) else None
        if self.mark == ",":
            if compute.any(compute.match_substring(cells, ".")).as_py():
                return None
            cells = compute.replace_substring(cells, ",", ".")
        try:
            return cells.cast(pa.float64())
        except pa.ArrowInvalid:
            return compute.if_else(compute.equal(cells, ""), None, cells).cast(pa.float64())

    def joined(self) -> Any:
        """It takes the blocks out, so that their memory is used only once."""
        self._settle()
        blocks, self._blocks = self._blocks, []
        if len(blocks) == 1:
            return blocks[0]
        if not self.has_text:
            return pa.concat_arrays([each.cast(pa.float64(), safe=False) for each in blocks] if self.mark else blocks)
        return pa.chunked_array([self._as_text(each) for each in blocks]).unify_dictionaries().combine_chunks()

    def _as_text(self, block: Any) -> Any:
        if types.is_dictionary(block.type):
            return block
        return compute.replace_substring(block.cast(pa.string()), ".", self.mark or ".").dictionary_encode()
