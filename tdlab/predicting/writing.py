"""Writing a table as text, with each cell as it was read."""

from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import compute

from tabular.files.text import as_cell
from tabular.logs.arrow_types import flattened

_ROWS_AT_ONCE = 100_000
_FORMULA, _NUMBER = r"^[=+\-@\t\r]", r"^[+-]?[$€£]?[0-9.,]*([eE][+-]?[0-9]+)? ?[%€]?$"


def write_text(path: Path, table: pa.Table, delimiter: str) -> None:
    """A column of arrays becomes one for each entry."""
    with path.open("wb") as file:
        for number, batch in enumerate(table.combine_chunks().to_batches(_ROWS_AT_ONCE)):
            columns = [each for named in zip(table.column_names, batch.columns, strict=True) for each in _plain(*named)]
            if not number:
                file.write(_lines([_cells(pa.array([name]), delimiter) for name, _ in columns], delimiter))
            file.write(_lines([_cells(column, delimiter) for _, column in columns], delimiter))


def _plain(name: str, column: Any) -> list[tuple[str, Any]]:
    if not pa.types.is_nested(column.type) and not isinstance(column.type, pa.ExtensionType):
        return [(name, column)]
    return list(flattened(name, column)) or [(name, pa.array(list(map(str, column.to_pylist()))))]


def _cells(column: Any, delimiter: str) -> Any:
    """Text that a spreadsheet would take for a formula is marked as text. Quotes are added where needed."""
    texts = column.cast(pa.string()).fill_null("")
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
