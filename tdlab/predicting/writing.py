"""Writing a table as text, with each cell as it was read."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import compute

from tabular.files.text import as_cell
from tabular.logs.arrow_types import flattened

_ROWS_AT_ONCE = 100_000
_FORMULA, _NUMBER = r"^[=+\-@\t\r]", r"^[+-]?[$€£]?[0-9.,]*([eE][+-]?[0-9]+)? ?[%€]?$"


def write_text(path: Path, table: pa.Table, delimiter: str, start: bytes) -> None:
    """A column of arrays becomes one for each entry."""
    with path.open("wb") as file:
        file.write(start)
        for number, batch in enumerate(table.combine_chunks().to_batches(_ROWS_AT_ONCE)):
            columns = [each for named in zip(table.column_names, batch.columns, strict=True) for each in _plain(*named)]
            if not number:
                file.write(
                    _lines(
                        [_cells(pa.array([re.sub(r"^\(column \d+\)$", "", name)]), delimiter) for name, _ in columns],
                        delimiter,
                    )
                )
            file.write(_lines([_cells(column, delimiter) for _, column in columns], delimiter))


def _plain(name: str, column: Any) -> list[tuple[str, Any]]:
    if not pa.types.is_nested(column.type) and not isinstance(column.type, pa.ExtensionType):
        return [(name, column)]
    return list(flattened(name, column)) or [(name, pa.array(list(map(str, column.to_pylist()))))]


def _shortest(column: Any) -> Any:
    """A workbook has whole numbers as floats, and days as times. Bytes are written as hexadecimal digits."""
    if (
        pa.types.is_binary(column.type)
        or pa.types.is_large_binary(column.type)
        or pa.types.is_fixed_size_binary(column.type)
    ):
        return pa.array([each and each.hex() for each in column.to_pylist()], pa.string())
    is_time = pa.types.is_timestamp(column.type) and column.type.tz is None
    for kind in [pa.date32(), pa.timestamp("s")] if is_time else [pa.int64()] * pa.types.is_floating(column.type):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            if column.cast(kind).cast(column.type).equals(column):
                return column.cast(kind)
    return column


def _cells(column: Any, delimiter: str) -> Any:
    """Text that a spreadsheet would take for a formula is marked as text. Quotes are added where needed."""
    texts = _shortest(column).cast(pa.string()).fill_null("")
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return texts
    if not compute.any(
        compute.match_substring_regex(texts, rf'^[=+@\t]|^-[^0-9]|^-.*[^0-9.,]|["\r\n{delimiter}]')
    ).as_py():
        return texts
    is_formula = compute.and_not(*(compute.match_substring_regex(texts, each) for each in (_FORMULA, _NUMBER)))
    marked = pa.array(list(map(as_cell, texts.filter(is_formula).to_pylist())), pa.string())
    texts = compute.replace_with_mask(texts, is_formula, marked)
    quoted = compute.binary_join_element_wise('"', compute.replace_substring(texts, '"', '""'), '"', "")
    return compute.if_else(compute.match_substring_regex(texts, rf'["\r\n{delimiter}]'), quoted, texts)


def _lines(columns: list[Any], delimiter: str) -> bytes:
    return "\n".join([*compute.binary_join_element_wise(*columns, delimiter).to_pylist(), ""]).encode()
