"""Arrays under D4RL's keys, in an .npz file. Nothing in it is unpickled."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dqn.spaces.leaves import numbered
from tabular.arrays.columns import column_name
from tabular.errors import ModelError
from tabular.memory import require_memory
from tdlab.data.formats.labels import from_strings, microseconds
from tdlab.data.table import Column, Table, numbered_columns

_NAMES = {"state": "observation", "next_state": "next_observation", "action": "action"}
_LOG_PROBABILITY = "infos/action_log_probs"


def read_npz(path: Path) -> Table:
    try:
        with zipfile.ZipFile(path) as archive:
            require_memory(0, 2 * sum(entry.file_size for entry in archive.infolist()), "this log")
        with np.load(path, allow_pickle=False) as archive:
            arrays, unread = {}, {}
            for key in archive.files:
                try:
                    arrays[key] = np.asarray(archive[key])
                except ValueError:
                    unread[key] = "it holds Python objects, which are never unpickled"
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, MemoryError) as error:
        raise ModelError(f"this is not an .npz archive, or it is damaged: {error}.") from None
    table = from_arrays(arrays)
    table.unread |= unread
    if any(column_name(key) in _NAMES for key in unread):
        raise ModelError(f"{', '.join(unread)}: Python objects are never unpickled. Save arrays of numbers or of text.")
    return table


def from_arrays(arrays: Mapping[str, NDArray[Any]]) -> Table:
    """The observations may have one more row than the rest, which is then the last next observation."""
    named = {_NAMES.get(column_name(key), key): array for key, array in arrays.items()}
    if len(named) < len(arrays):
        raise ModelError(f"two of its keys stand for the same thing: {', '.join(arrays)}. Remove one.")
    if _LOG_PROBABILITY in named and named[_LOG_PROBABILITY].dtype.kind == "f":
        named.setdefault("action_probability", np.exp(named.pop(_LOG_PROBABILITY)))
    lengths = [len(array) for array in named.values() if array.ndim]
    has_actions = "action" in named and named["action"].ndim
    rows = len(named["action"]) if has_actions else max(lengths, key=lengths.count, default=0)
    if not rows:
        raise ModelError("it has no rows.")
    if "next_observation" not in named and np.shape(named.get("observation", ()))[:1] == (rows + 1,):
        named["observation"], named["next_observation"] = named["observation"][:-1], named["observation"][1:]
    table = Table({})
    for name, array in named.items():
        if array.shape[:1] == (rows,) and array.dtype.kind in "biufUSM":
            table.columns |= {own: _column(cells) for own, cells in numbered_columns(name, array)}
        elif name in _NAMES.values() or column_name(name) in ("reward", "done", "truncated"):
            raise ModelError(
                f"{name} is {array.dtype} of the shape {array.shape}, and it needs {rows:,} rows of numbers."
            )
        else:
            table.unread[name] = "it does not have numbers or text for each row"
    if "observation" in named:
        table.observed = numbered("observation", named["observation"].size // rows)
    return table


def _column(cells: NDArray[Any]) -> Column:
    if cells.dtype.kind in "US":
        return from_strings(pa.array(np.char.decode(cells, "utf-8", "replace") if cells.dtype.kind == "S" else cells))
    if cells.dtype.kind == "M":
        return Column(microseconds(pa.array(cells.astype("M8[us]"))), is_time=True)
    if cells.dtype.kind == "b":
        return Column(cells.astype(np.int32), [False, True])
    return Column(cells if cells.dtype == np.float32 else cells.astype(np.float64, copy=False))


def write_npz(path: Path, arrays: dict[str, Any]) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)
