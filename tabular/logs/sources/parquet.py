"""Parquet: one file, or a folder of them as Spark, DuckDB and pandas partition a table."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import parquet

from tabular.errors import ModelError
from tabular.logs.sources.source import Source, check_headings
from tabular.memory import require_memory

PARQUET_SUFFIXES = (".parquet", ".pq")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_BYTES_PER_CELL = 16  # at the peak


def read_parquet(path: Path) -> Source:
    with _damage_in_words():
        _require_room([path])
        table = _read(path)
    return Source(table, categories=_categorical(table.schema))


def read_parquet_folder(folder: Path) -> Source:
    """A folder named key=value gives the rows below it that column, as text.

    The files go in the order of their names.
    """
    files = [path for path in folder.rglob("*") if path.suffix.lower() in PARQUET_SUFFIXES and path.is_file()]
    files = [path for path in files if not any(part[0] in "._" for part in path.relative_to(folder).parts)]
    if not files:
        raise ModelError(
            "this folder has no Parquet files, and is not a Minari dataset, which has data/metadata.json. Give the path"
            " of a file."
        )
    tables, keys = [], dict[str, None]()
    with _damage_in_words():
        _require_room(files)
        for path in sorted(files, key=_natural_order):
            table = _read(path)
            for key, equals, value in (part.partition("=") for part in path.relative_to(folder).parts[:-1]):
                if equals and unquote(key) not in table.column_names:
                    cell = pa.scalar(None if value == _NULL_PARTITION else unquote(value), pa.string())
                    table = table.append_column(unquote(key), pa.repeat(cell, len(table)))
                    keys[unquote(key)] = None
            tables.append(table)
    try:
        table = pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise ModelError(f"its files are not parts of one table: {error}") from None
    return Source(table, categories=_categorical(table.schema), partitions=list(keys))


def _natural_order(path: Path) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", str(path)))]


@contextmanager
def _damage_in_words() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, UnicodeDecodeError) as error:
        raise ModelError(f"this is not a Parquet file, or it is damaged: {error}") from None


def _require_room(files: list[Path]) -> None:
    """Before anything is read."""
    rows = cells = 0
    for path in files:
        about = parquet.read_metadata(path)
        check_headings(about.schema.to_arrow_schema().names)
        rows, cells = rows + about.num_rows, cells + about.num_rows * about.num_columns
    if not rows:
        raise ModelError("it has no rows.")
    require_memory(0, _BYTES_PER_CELL * cells, f"a log of {rows:,} rows")


def _read(path: Path) -> Any:
    """A column at a time, so that the memory for decoding is used again."""
    with parquet.ParquetFile(path, pre_buffer=False) as file:
        schema = file.schema_arrow
        columns = [file.read([name], use_threads=False).column(name) for name in schema.names]
        return pa.table(columns, schema=schema)


def _categorical(schema: Any) -> set[str]:
    """Parquet keeps a dictionary only of text, so pandas notes its other categorical columns."""
    names = {each.name for each in schema if pa.types.is_dictionary(each.type) or b"category" in (each.metadata or ())}
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        noted = schema.pandas_metadata["columns"]
        names |= {str(each["field_name"]) for each in noted if each["pandas_type"] == "categorical"}
    return names
