"""A DataFrame or arrays as a file, which a run can keep and resume from."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tdlab.errors import TdlabError, in_words

ARRAYS_FILE, TABLE_FILE = "arrays.npz", "DataFrame.parquet"


def is_data(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns") or hasattr(given, "column_names")


def as_file(data: Any, folder: Path) -> Path:
    if isinstance(data, str | os.PathLike):
        return Path(data)
    if hasattr(getattr(data, "storage", None), "data_path"):  # a MinariDataset
        if len(data) != data.storage.total_episodes:
            raise TdlabError("This is a part of a Minari dataset. Save it as a dataset of its own, and pass that.")
        return Path(data.storage.data_path)
    if not is_data(data):
        raise TdlabError(f"data must be a path, a DataFrame or a dict of arrays, not {data!r:.100}.")
    try:
        return _arrays_file(data, folder) if isinstance(data, Mapping) else _table_file(data, folder)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise TdlabError(f"data can't be read. Each column needs values of one type. {in_words(error)}") from error


def _arrays_file(data: Mapping[Any, Any], folder: Path) -> Path:
    arrays: dict[str, Any] = {str(key): np.asarray(values) for key, values in data.items()}
    for key, array in arrays.items():
        if array.dtype.kind == "O" and array.ndim:  # a pandas column of text, or of arrays
            arrays[key] = np.array(array.tolist())
    with (folder / ARRAYS_FILE).open("wb") as file:
        np.savez(file, **{key: array for key, array in arrays.items() if array.dtype.kind != "O" or array.ndim})
    return folder / ARRAYS_FILE


def _table_file(data: Any, folder: Path) -> Path:
    import pyarrow as pa
    from pyarrow import parquet

    if hasattr(data, "iloc"):  # an index with names is part of the data
        data = data.reset_index(drop=not all(data.index.names) or bool(set(data.index.names) & set(data.columns)))
        periods = {name: data[name].dt.start_time for name, kind in data.dtypes.items() if "period[" in str(kind)}
        for name, times in periods.items():
            data[name] = times
        table = pa.Table.from_pandas(data.rename(columns=str), preserve_index=False)
    else:
        table = pa.table(data)
    parquet.write_table(table, folder / TABLE_FILE)
    return folder / TABLE_FILE
