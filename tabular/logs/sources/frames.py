"""A DataFrame or arrays as a file, which a run can keep and resume from."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet

from tabular.errors import ModelError

ARRAYS_FILE, TABLE_FILE = "arrays.npz", "DataFrame.parquet"
_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}  # which Parquet may not take


def as_file(data: Any, folder: Path) -> Path:
    if isinstance(data, str | os.PathLike):
        return Path(data)
    if hasattr(getattr(data, "storage", None), "data_path"):  # a MinariDataset
        if len(data) != data.storage.total_episodes:
            raise ModelError("This is a part of a Minari dataset. Save it as a dataset of its own, and pass that.")
        return Path(data.storage.data_path)
    if not (isinstance(data, Mapping) or hasattr(data, "columns") or hasattr(data, "column_names")):
        raise ModelError(f"data must be a path, a DataFrame or a dict of arrays, not {data!r:.100}.")
    try:
        if isinstance(data, Mapping):
            return _arrays_file(data, folder)
        table = _from_pandas(data) if hasattr(data, "iloc") else _without_views(pa.table(data))
        parquet.write_table(table, folder / TABLE_FILE)
    except (TypeError, ValueError, NotImplementedError, OverflowError) as error:
        raise ModelError(f"data can't be read. Each column needs a name of its own and one length: {error}") from error
    return folder / TABLE_FILE


def _arrays_file(data: Mapping[Any, Any], folder: Path) -> Path:
    arrays: dict[str, Any] = {str(key): _as_array(values) for key, values in data.items()}
    with (folder / ARRAYS_FILE).open("wb") as file:
        np.savez(file, **{key: array for key, array in arrays.items() if array.dtype.kind != "O"})
    return folder / ARRAYS_FILE


def _as_array(values: Any) -> NDArray[Any]:
    """Of numbers with NaN for a missing one, or else of text with a blank."""
    array = np.asarray(values)
    if array.dtype.kind != "O" or not array.ndim:
        return array
    cells = array.ravel().tolist()
    given = [cell for cell in cells if not _is_missing(cell)]
    if all(isinstance(cell, Real | np.bool_) for cell in given):
        return np.array([np.nan if _is_missing(cell) else cell for cell in cells]).reshape(array.shape)
    if isinstance(given[0], np.ndarray | list | tuple | Mapping):
        return np.array(array.tolist())
    return np.array(["" if _is_missing(cell) else str(cell) for cell in cells]).reshape(array.shape)


def _is_missing(cell: Any) -> bool:
    is_nan = isinstance(cell, float | np.floating) and cell != cell
    return cell is None or bool(is_nan) or type(cell).__name__ in ("NAType", "NaTType")


def _from_pandas(frame: Any) -> Any:
    """The index counts as columns, unless it only counts the rows or repeats a column."""
    index, columns = frame.index, [(str(name), column) for name, column in frame.items()]
    is_count = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu" and index.is_monotonic_increasing
    for level, name in enumerate([] if is_count else index.names):
        if name not in frame.columns or name is None:
            own = f"__index_level_{level}__" if name is None else str(name)
            columns.insert(0, (own, index.get_level_values(level).to_series()))
    categorical = [name for name, column in columns if str(column.dtype) == "category"]
    table = pa.table([_from_series(column) for _, column in columns], [name for name, _ in columns])
    return table.cast(
        pa.schema(each.with_metadata({"category": ""} if each.name in categorical else {}) for each in table.schema)
    )


def _from_series(column: Any) -> Any:
    """What Arrow has no plain type for, such as an interval, a UUID or a mixture, becomes text."""
    if "period[" in str(column.dtype):
        column = column.dt.start_time
    if "interval[" not in repr(column.dtype):
        try:
            array = pa.array(column, from_pandas=True)
            if not isinstance(getattr(array.type, "value_type", array.type), pa.BaseExtensionType):
                return array
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array([None if _is_missing(cell) else str(cell) for cell in column], pa.large_string())


def _without_views(table: Any) -> Any:
    def plain(kind: Any) -> Any:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(pa.int32(), plain(kind.value_type))
        return _VIEWS.get(kind, kind)

    return table.cast(pa.schema(pa.field(each.name, plain(each.type)) for each in table.schema))
