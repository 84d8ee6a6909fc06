"""Columns of a large table, collected block by block into compact arrays: categories as codes, numbers as floats."""

from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from tabular.arrays.tables import Flags, Floats
from tabular.errors import ModelError
from tabular.files.bulk import as_mask
from tabular.files.text import Numbers, from_cell

_PLAIN = r"^-?([0-9]{1,30}([.,][0-9]+)?|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?$"
_EITHER_WAY = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1,200 may be in thousands or in decimals
_TEXTS_BEFORE_MERGING = 100_000


class CategoryColumn:
    """A column of few distinct texts, such as names or flags. Each is parsed only once."""

    def __init__(self) -> None:
        self._distinct = pa.array([], pa.string())
        self._parts = [np.empty(0, np.int32)]
        self._pending: list[Any] = []  # blocks that are still encoded with dictionaries of their own
        self._pending_texts = 0

    def add(self, cells: Any) -> None:
        self._pending.append(cells.dictionary_encode())
        self._pending_texts += len(self._pending[-1].dictionary)
        # Merging hashes every text so far, so it waits for as many new ones. That keeps the total time linear.
        if self._pending_texts > len(self._distinct) + _TEXTS_BEFORE_MERGING:
            self._merge()

    def _merge(self) -> None:
        if not self._pending:
            return
        merged = pa.concat_arrays([self._distinct, *(block.dictionary for block in self._pending)]).dictionary_encode()
        codes = merged.indices.to_numpy()[len(self._distinct) :]
        for block in self._pending:
            self._parts.append(codes[block.indices.to_numpy()])
            codes = codes[len(block.dictionary) :]
        self._distinct, self._pending, self._pending_texts = merged.dictionary, [], 0

    @property
    def texts(self) -> list[str]:
        """The distinct texts, in order of first appearance."""
        self._merge()
        return [from_cell(text) for text in self._distinct.to_pylist()]

    @property
    def codes(self) -> NDArray[np.int32]:
        """Each row's position in `texts`."""
        self._merge()
        return _joined(self._parts)

    def text(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def where(self, test: Callable[[str], bool]) -> Flags:
        """Mark the rows whose text passes the test."""
        return np.array([test(text) for text in self.texts], bool)[self.codes]

    def values(self, parse: Callable[[str], float]) -> Floats:
        """Parse every row. One that `parse` refuses gets NaN."""
        return np.array([_or_nan(parse, text) for text in self.texts], float)[self.codes]


class NumberColumn:
    """A column of numbers. Arrow converts the plain ones, and `Numbers` those such as 80%, 4/5 and $1,200.50."""

    def __init__(self) -> None:
        self._values = array("d")  # which grows in place, where a list of blocks would leave holes in the heap
        self._others = CategoryColumn()
        self._other_rows = [np.empty(0, np.int64)]
        # Whether 1,200 is over a thousand is known only at the end. By mark, the rows that are written so.
        self._undecided = {mark: [np.empty(0, np.int64)] for mark in ".,"}
        self._evidence: set[str] = set()
        self._length = 0

    def add(self, cells: Any) -> None:
        if self._add_if_all_plain(cells):
            return
        plain = as_mask(compute.match_substring_regex(cells, _PLAIN))
        either_way = as_mask(compute.match_substring_regex(cells, _EITHER_WAY))
        for mark, rows in self._undecided.items():
            marked = plain & as_mask(compute.match_substring(cells, mark))
            rows.append(np.flatnonzero(marked & either_way) + self._length)
            if (marked & ~either_way).any():
                self._evidence.add(f"0{mark}5")
        values = np.full(len(cells), np.nan)
        values[plain] = compute.replace_substring(cells.filter(pa.array(plain)), ",", ".").cast(pa.float64()).to_numpy()
        self._values.frombytes(values.tobytes())
        self._others.add(cells.filter(pa.array(~plain)))
        self._other_rows.append(np.flatnonzero(~plain) + self._length)
        self._length += len(cells)

    def _add_if_all_plain(self, cells: Any) -> bool:
        """Arrow alone converts whole numbers, and any numbers once the column has shown its decimal point."""
        has_point = "0.5" in self._evidence
        if not has_point and not compute.all(compute.ascii_is_decimal(compute.ascii_ltrim(cells, "-"))).as_py():
            return False
        try:
            values = cells.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return False
        if not np.isfinite(values).all():
            return False
        self._values.frombytes(values.tobytes())
        self._length += len(cells)
        return True

    def rows_where(self, test: Callable[[str], bool]) -> NDArray[np.int64]:
        """Return the rows that have no plain number, and whose text passes the test."""
        return np.asarray(_joined(self._other_rows)[self._others.where(test)])

    @property
    def evidence(self) -> list[str]:
        """Texts from which `Numbers` infers the same decimal mark as from the whole column."""
        return [*self._evidence, *self._others.texts]

    def text(self, row: int) -> str:
        """Return the text of a row, or for a plain number a text that means the same."""
        others = np.flatnonzero(_joined(self._other_rows) == row)
        if len(others):
            return self._others.text(int(others[0]))
        value = self._values[row]
        for mark, rows in self._undecided.items():
            if row in _joined(rows):
                return f"{value:.3f}".replace(".", mark)
        return f"{value:.17e}"

    def values(self, number: Numbers) -> Floats:
        """Return every row's value. One that `number` refuses gets NaN."""
        values = np.array(self._values)
        values[_joined(self._other_rows)] = self._others.values(lambda text: number("", text))
        for mark, parts in self._undecided.items():
            scale = _or_nan(lambda text: number("", text), f"1{mark}000")
            if scale != 1:
                rows = _joined(parts)
                values[rows] = np.round(values[rows] * scale)
        return values


def _joined(parts: list[Any]) -> NDArray[Any]:
    """Concatenate the parts in place, so that they take their memory only once."""
    if len(parts) > 1:
        parts[:] = [np.concatenate(parts)]
    return np.asarray(parts[0])


def _or_nan(parse: Callable[[str], float], text: str) -> float:
    try:
        return parse(text)
    except ModelError:
        return np.nan
