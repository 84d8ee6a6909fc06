"""Parquet, read one column at a time."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, parquet, types

from tabular.errors import ModelError
from tabular.memory import require_memory
from tdlab.data.formats.labels import from_strings, microseconds
from tdlab.data.table import Column, Table, numbered_columns


def read_parquet(path: Path) -> Table:
    table = Table({})
    try:
        with parquet.ParquetFile(path) as file:
            names, rows = file.schema_arrow.names, file.metadata.num_rows
            require_memory(0, 12 * rows * len(names), f"a log of {rows:,} rows")
            if not rows:
                raise ModelError("it has no rows.")
            for name in names:
                if names.count(name) > 1:
                    raise ModelError(f"two columns are called {name!r}. Rename or remove one.")
                cells = file.read([name], use_threads=False).column(name).combine_chunks()
                columns = dict(_columns(name.strip(), cells))
                table.columns |= columns
                if not columns:
                    table.unread[name] = f"its cells are of the type {cells.type}, or differ in length"
    except pa.ArrowException as error:
        raise ModelError(f"this is not a Parquet file, or it is damaged: {error}") from None
    finally:
        pa.default_memory_pool().release_unused()
    return table


def _columns(name: str, cells: Any) -> Iterator[tuple[str, Column]]:
    """Nothing for cells that are neither numbers, text, times nor lists of one length."""
    kind = cells.type
    if types.is_dictionary(kind):
        yield from _columns(name, cells.dictionary_decode())
    elif types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        yield name, from_strings(cells)
    elif types.is_timestamp(kind) or types.is_date(kind):
        yield name, Column(microseconds(cells), is_time=True)
    elif types.is_boolean(kind):
        yield name, Column(cells.cast(pa.int32()).fill_null(-1).to_numpy(), [False, True])
    elif types.is_integer(kind) and max(abs(each or 0) for each in compute.min_max(cells).as_py().values()) > 2**53:
        yield name, from_strings(cells.cast(pa.string()))  # ids, which floats would not tell apart
    elif types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or types.is_null(kind):
        floats = cells if types.is_float32(kind) else cells.cast(pa.float64(), safe=False)
        yield name, Column(np.array(floats.to_numpy(zero_copy_only=False)))
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        lengths = compute.list_value_length(cells).drop_null().unique().to_pylist()
        if len(lengths) == 1:
            for own, (place,) in numbered_columns(name, np.arange(lengths[0])[None]):
                yield from _columns(own, compute.list_element(cells, int(place)))


def write_parquet(path: Path, columns: Mapping[str, NDArray[Any]]) -> None:
    parquet.write_table(pa.table(dict(columns)), path)
