"""A source's columns with their types.

Text stays at hand, so that a column can be read again once its role is known.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from tabular.errors import ModelError
from tabular.files.text import naming
from tabular.logs.arrow_types import flattened, is_text, typed_column
from tabular.logs.column import Column, Unreadable
from tabular.logs.dates import as_dates, as_serial_dates
from tabular.logs.headings import override
from tabular.logs.sources.source import Source, check_headings
from tabular.logs.texts import MISSING, NO_NAME, NO_NUMBER, Flags, Texts, parser_for

MARKS = {"point": ".", "comma": ","}
LEAST_QUANTITIES = 10  # distinct ones, below which 10% and 20% may be names


class Table:
    """`columns` has what each seems to hold. Under a heading that `is_name`, that is names, whatever they look like.

    It takes the source's Arrow table over, so that a column's memory is freed when the column is taken out. If it
    `offers_categories`, the error for text among numbers names the key that makes them so.
    """

    def __init__(
        self, source: Source, is_name: Callable[[str], bool], decimal: str | None, *, offers_categories: bool = True
    ) -> None:
        self._offers_categories = offers_categories
        self.source, self._is_name, self._decimal = source, is_name, decimal
        self.rows, self._cells = len(source.table), _plain_columns(source)
        self.texts = {
            name: Texts.of(cells, source.blanks, is_escaped=source.delimiter is not None)
            for name, cells in self._cells.items()
            if is_text(cells.type)
        }
        dates = {name: as_dates(name, texts) for name, texts in self.texts.items() if not is_name(name)}
        numeric = [name for name, found in dates.items() if not found and self._has_numbers(name)]
        self._own_marks = {name: self.texts[name].marks() for name in numeric}
        self._marks = source.marks.union(*self._own_marks.values())
        self.columns: dict[str, Column] = {}
        for name, cells in self._cells.items():
            if name in self._own_marks:
                column = self.numbers(name)
            else:
                column = dates.get(name) or (self.names(name) if name in self.texts else typed_column(cells))
            self.columns[name] = column if is_name(name) else as_serial_dates(name, column)

    @property
    def decimal(self) -> str | None:
        """The file's convention, if it is given or shown."""
        return self._decimal or next((word for word, mark in MARKS.items() if self._marks == {mark}), None)

    def _has_numbers(self, name: str) -> bool:
        """Without types, a column has numbers if most of its cells do. Any other is then a slip, and no category."""
        texts = self.texts[name]
        if self.source.delimiter is not None:
            return texts.share_of_numbers() > 0.5
        if name in self.source.categories:
            return False
        has_symbols = len(texts.distinct) >= LEAST_QUANTITIES and not texts.matching(r"^[0-9]+$").all()
        return texts.are_plain_numbers(NO_NUMBER) or (has_symbols and texts.share_of_numbers() == 1)

    def numbers(self, name: str, mark: str | None = None) -> Column:
        """By the decimal mark that is given, or else shown by the column, or else by the file, or else presumed."""
        texts = self.texts[name]
        own = self._own_marks[name] if name in self._own_marks else texts.marks()
        shown = own or self._marks
        if mark is None and self._decimal:
            mark = MARKS[self._decimal]
        elif mark is None:
            mark = min(shown) if len(shown) == 1 else None if shown else texts.presumed_mark(self.source.delimiter)
        values = texts.numbers(mark)
        rows = np.flatnonzero(texts.by_row(np.isnan(values) & ~texts.among(NO_NUMBER), False))

        def explain(row: int) -> str:
            return _why_no_number(name, texts.distinct[texts.codes[row]].as_py(), mark, self._offers_categories)

        return Column(texts.by_row(values, np.nan), unreadable=Unreadable(rows, explain) if len(rows) else None)

    def names(self, name: str, gaps: Collection[str] = NO_NAME, *, keeps_fractions: bool = False) -> Column:
        """Text is compared as text. It becomes numbers only if that merges no names but 1 and 1.0.

        Among numbers, the words in `gaps` are missing.
        """
        if name not in self.texts:
            return self.columns[name]
        texts = self.texts[name]
        if texts.are_plain_numbers(gaps):
            values, is_given = texts.numbers("," if "," in texts.marks() else "."), ~texts.among(gaps)
            given = values[is_given]
            are_apart = len(np.unique(given)) == len(given) and not texts.matching(r"^[1-9]\d{0,2}[.,]000$").any()
            if (given == np.floor(given)).all():
                if are_apart or naming(texts.distinct.filter(is_given).to_pylist()) is not str:
                    return Column(texts.by_row(values, np.nan))
            elif len(np.unique(given)) == len(given) and not keeps_fractions:
                return Column(texts.by_row(values, np.nan))
        return Column(texts.codes, texts.distinct.to_pylist())

    def as_given(self, name: str) -> Any:
        """Its Arrow array. A file without types has those that a DataFrame of it would."""
        column, cells = self.columns[name], self._cells[name]
        if self.source.delimiter is None:
            return cells
        if column.labels is None:
            return pa.array(column.values, from_pandas=True).cast(
                pa.int64() if column.is_whole() else pa.float64(), safe=False
            )
        labels = [{"true": True, "false": False}.get(str(each).lower()) for each in column.labels]
        return pa.array(column.labels if None in labels else labels).take(pa.array(column.values, mask=column.missing))

    def take_out(self, name: str) -> Column:
        del self._cells[name]
        self.texts.pop(name, None)
        return self.columns.pop(name)

    def without(self, rows: Flags) -> "Table":
        """The other rows keep their places in messages."""
        lines = np.arange(self.rows) if self.source.lines is None else self.source.lines
        source = replace(self.source, table=pa.table(self._cells).filter(~rows), lines=lines[~rows])
        return Table(source, self._is_name, self._decimal, offers_categories=self._offers_categories)

    def place(self, row: int) -> str:
        return self.source.unit.format(row if self.source.lines is None else self.source.lines[row])

    def cell(self, name: str, row: int) -> Any:
        """As it is written, for a message."""
        if name in self.texts:
            code = self.texts[name].codes[row]
            return "" if code == MISSING else self.texts[name].distinct[code].as_py()
        return str(self._cells[name][row])

    def refuse(self, rows: Flags, message: str | Callable[[int], str]) -> None:
        """Raise an error that names the first of these rows, if there is any."""
        if rows.any():
            row = int(rows.argmax())
            raise ModelError(f"{self.place(row)}: {message if isinstance(message, str) else message(row)}")

    def require_readable(self, column: Column, *, unless: Flags | None = None) -> None:
        if column.unreadable:
            rows = column.unreadable.rows if unless is None else column.unreadable.rows[~unless[column.unreadable.rows]]
            if len(rows):
                raise ModelError(f"{self.place(rows[0])}: {column.unreadable.explain(rows[0])}")


def _plain_columns(source: Source) -> dict[str, Any]:
    given, columns = list(zip(source.table.column_names, source.table.columns, strict=True)), []
    source.table = pa.table({})
    given.reverse()
    while given:
        name, chunks = given.pop()
        parts = list(flattened(name.strip(), chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()))
        if not parts:
            source.unread[name] = f"its cells are of the type {chunks.type!s:.100}, or differ in length"
        columns += parts
    check_headings([name for name, _ in columns])
    return dict(columns)


def _why_no_number(name: str, text: str, mark: str | None, offers_categories: bool) -> str:
    try:
        parser_for(mark)(name, text)
    except ModelError as error:
        if "thousands" in str(error):
            point, comma = (parser_for(each)(name, text) for each in MARKS.values())
            return (
                f"{name} is {text!r}, which may be in thousands or in decimals. For {point:g}, add data.decimal=point."
                f" For {comma:g}, add data.decimal=comma."
            )
    dated = " A spreadsheet may have made a date of it." if re.search(r"\d[-/. ]+[^\W\d]{3}\b", text) else ""
    other = f", or if the column is a feature of categories, add {override('categories', [name])}"
    return f"{name} is {text[:100]!r}, among numbers.{dated} Correct it{other if offers_categories else ''}."
