"""Reading a table of any size in blocks, with exactly the rows and line numbers that `delimited.read_table` gives.

Arrow's CSV reader parses the regular lines, which are nearly all of them. Every other line, such as a short row, a
repeated header or a cell that spans lines, goes to the lenient reader. Only one block of text is in memory at a time.
"""

import io
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, csv

from tabular.files.decoding import TextFile
from tabular.files.delimited import (
    MAX_TITLE_LINES,
    Header,
    RowReader,
    is_comment,
    split_line,
    too_many_cells,
)

_MAX_REGULAR_WIDTH = 500  # the pattern for a wider row would exceed the limits of Arrow's regular expressions
_BYTES_PER_COLUMN = 5_000  # of a block at least, since each column of it costs some time whatever its length
_WHITESPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))  # what `str.strip` removes


class Block(NamedTuple):
    lines: NDArray[np.int64]  # the line of each row
    columns: list[Any]  # Arrow arrays of strings: the header's columns, and a last one for whatever lies beyond them

    def take(self, rows: NDArray[Any]) -> "Block":
        return Block(self.lines[rows], [column.take(rows) for column in self.columns])


class BulkTable:
    """A CSV or TSV file. `header_in` finds its header in the text of its first lines."""

    def __init__(self, file: TextFile, header_in: Callable[[str], Header]) -> None:
        self._file, head = file, ""
        for text in file.blocks():
            head += text
            if head.count("\n") > MAX_TITLE_LINES + 1:
                break
        self.header = header_in(head)
        self._reader, self._names, self._width = RowReader(self.header), self.header.names, self.header.width

    def read(self) -> Iterator[Block]:
        """Yield the rows below the header."""
        later, names = self._cells_that_decide_comments()
        for block in self._blocks():
            block = _without_comments(block, later, names)
            too_long = np.flatnonzero(_is_filled(block.columns[-1]))
            if len(too_long):
                raise too_many_cells(block.lines[too_long[0]], self.header)
            yield block

    def _cells_that_decide_comments(self) -> tuple[set[str], set[str]]:
        """Return the parts of its two sets that `is_comment` will ask about. They are empty if no row starts with #."""
        asked = set()
        for _, text in self._body():
            for line in _lines_starting_with_hash(text):
                first = split_line(line, self.header.delimiter)[0].strip()
                if first.startswith("#"):
                    asked |= {first, first[1:]}
        later, firsts, has_plain_rows = set[str](), set[str](), False
        if asked:
            value_set = pa.array(list(asked), pa.string())
            for block in self._blocks():
                has_plain_rows |= not as_mask(compute.starts_with(block.columns[0], "#")).all()
                for at, column in enumerate(block.columns[:-1]):
                    found = column.filter(compute.is_in(column, value_set)).unique().to_pylist()
                    (later if at else firsts).update(found)
        return later, later | firsts if has_plain_rows else set()  # ids such as #1 are no comments

    def _body(self) -> Iterator[tuple[int, str]]:
        """Yield the text below the header in blocks, each with the number of its first line."""
        line = 1
        for text in self._file.blocks(self._width * _BYTES_PER_COLUMN):
            skipped = max(self.header.line + 1 - line, 0)
            parts = text.split("\n", skipped)
            if len(parts) > skipped and parts[-1]:
                yield line + skipped, parts[-1]
            line += text.count("\n")

    def _blocks(self) -> Iterator[Block]:
        unfinished = ""
        end = 0
        for line, text in self._body():
            end = line + text.count("\n")
            block, unfinished = self._parse(unfinished + text, line - unfinished.count("\n"), last=False)
            yield block
        if unfinished:
            yield self._parse(unfinished, end - unfinished.count("\n"), last=True)[0]

    def _parse(self, text: str, first_line: int, *, last: bool) -> tuple[Block, str]:
        """Return the rows of this text, and the text of a record that may continue in the next block."""
        lines = compute.split_pattern(pa.array([text.removesuffix("\n")], pa.string()), "\n").flatten()
        regular = self._regular_rows(lines, text)
        is_regular = np.zeros(len(lines), bool)
        is_regular[regular.lines] = True
        numbers, rows, unfinished = [], [], ""
        source = [] if is_regular.all() else io.StringIO(text).readlines()
        end = 0
        for start in np.flatnonzero(~is_regular).tolist():
            if start < end:  # inside a quoted cell of the record before
                continue
            # The extra line shows whether the record is still open at the end of the block.
            following = chain(map(source.__getitem__, range(start, len(source))), [] if last else ["\n"])
            _, end, cells = next(self._reader.records(following, first_line + start))
            end -= first_line
            is_regular[start:end] = False
            if end > len(source):
                unfinished = "".join(source[start:])
            elif cells:
                numbers.append(start)
                rows.append(cells)
        block = regular.take(np.flatnonzero(is_regular[regular.lines])) if source else regular
        if rows:
            added = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
            columns = [pa.concat_arrays(pair) for pair in zip(block.columns, added, strict=True)]
            block = Block(np.append(block.lines, numbers), columns)
            block = block.take(np.argsort(block.lines, kind="stable"))
        return block._replace(lines=block.lines + first_line), unfinished

    def _regular_rows(self, lines: Any, text: str) -> Block:
        """Parse the lines that Arrow and Python are sure to read alike. Their numbers count from 0."""
        delimiter, width = self.header.delimiter, self._width
        if delimiter == " ":  # which may come in runs
            lines = compute.utf8_trim(lines, " ")
            if compute.any(compute.match_substring(lines, "  ")).as_py():
                lines = compute.replace_substring_regex(lines, "  +", " ")
            cell = '[^ "]+'
        else:
            cell = f'(?:[^{delimiter}"]*|"(?:[^"]|"")*")'
        # Rows often have more or fewer cells than the header, as when each ends in a delimiter.
        samples = [len(split_line(lines[len(lines) * part // 5].as_py(), delimiter)) for part in range(5)]
        count = max(samples, key=samples.count)
        count = count if count > 1 else width
        if count <= _MAX_REGULAR_WIDTH and ('"' in text or delimiter == " "):
            pattern = "^" + f"[{delimiter}]".join([cell] * count) + "$"
            numbers = np.flatnonzero(as_mask(compute.match_substring_regex(lines, pattern)))
        else:
            has_all = compute.count_substring(lines, delimiter).to_numpy() == count - 1
            numbers = np.flatnonzero(has_all & ~as_mask(compute.match_substring(lines, '"')))
        numbers = numbers[_is_filled(lines.take(numbers))] if count == 1 else numbers  # Arrow skips an empty line
        blank = pa.repeat(pa.scalar("", pa.string()), len(numbers))
        if len(numbers) < len(lines) or delimiter == " ":
            text = compute.binary_join(pa.ListArray.from_arrays([0, len(numbers)], lines.take(numbers)), "\n")[
                0
            ].as_py()
        columns = _parse_csv(text, delimiter, count) if len(numbers) else []
        ordinary = np.zeros(len(numbers), bool)
        for column in columns[:width]:
            if not ordinary.all():
                ordinary |= _is_filled(column)
        for column in columns[width:]:
            ordinary &= ~_is_filled(column)
        columns = [columns[at] if at < len(columns) else blank for at in range(width)]
        ordinary[self._may_be_headers(columns)] = False
        block = Block(numbers, [*columns, blank])
        return block if ordinary.all() else block.take(np.flatnonzero(ordinary))

    def _may_be_headers(self, columns: list[Any]) -> NDArray[np.intp]:
        """Return the rows that have no plain number under any heading that is a word."""
        rows = np.arange(len(columns[0]))
        named = zip(self._names, columns, strict=False)
        # The rewards go first, since they leave almost no row for the other columns to look at.
        for heading, column in sorted(named, key=lambda pair: pair[0] != "reward"):
            if heading[:1].isalpha() and len(rows):
                rows = rows[~as_mask(compute.match_substring_regex(column.take(rows), "^[-+(]?[0-9.$]"))]
        return rows


def _lines_starting_with_hash(text: str) -> set[str]:
    lines = set()
    at = text.find("#")
    while at >= 0:
        end = text.find("\n", at)
        end = len(text) if end < 0 else end
        start = text.rfind("\n", 0, at) + 1
        if not text[start:at].strip(_WHITESPACE + '"'):
            lines.add(text[start:end])
        at = text.find("#", end)
    return lines


def _parse_csv(text: str, delimiter: str, count: int) -> list[Any]:
    names, encoded = [str(at) for at in range(count)], text.removesuffix("\n").encode() + b"\n"
    table = csv.read_csv(
        pa.BufferReader(encoded),
        read_options=csv.ReadOptions(column_names=names, use_threads=False, block_size=len(encoded) + 1),
        parse_options=csv.ParseOptions(delimiter=delimiter),
        convert_options=csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]
    has_spaces = not text.isascii() or any(
        space in text for space in _WHITESPACE[:10] if space not in ("\n", delimiter)
    )
    return (
        [compute.utf8_trim(column, _WHITESPACE) for column in columns]
        if has_spaces or (delimiter in _WHITESPACE and '"' in text)
        else columns
    )


def _without_comments(block: Block, later: set[str], names: set[str]) -> Block:
    marked = np.flatnonzero(as_mask(compute.starts_with(block.columns[0], "#")))
    if not len(marked):
        return block
    rows = zip(*(column.to_pylist() for column in block.take(marked).columns), strict=True)
    comments = marked[[is_comment(list(cells), later, names) for cells in rows]]
    return block.take(np.delete(np.arange(len(block.lines)), comments))


def as_mask(flags: Any) -> NDArray[np.bool_]:
    return np.array(flags.to_numpy(zero_copy_only=False), bool)


def _is_filled(column: Any) -> NDArray[np.bool_]:
    return np.asarray(compute.binary_length(column).to_numpy() > 0)
