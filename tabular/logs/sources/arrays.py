"""Arrays under D4RL's or SCOPE-RL's keys, in an .npz file. Nothing in it is unpickled."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tabular.arrays.columns import column_name
from tabular.errors import ModelError
from tabular.logs.headings import numbered
from tabular.logs.sources.source import MOST_COLUMNS, Source
from tabular.memory import require_memory

_NAMES = {"state": "observation", "next_state": "next_observation", "action": "action"}
_LOG_PROBABILITY = "infos/action_log_probs"


def read_npz(path: Path) -> Source:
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
    if any(column_name(key) in _NAMES for key in unread):
        raise ModelError(f"{', '.join(unread)}: Python objects are never unpickled. Save arrays of numbers or of text.")
    source = _from_arrays(arrays)
    source.unread |= unread
    if {"done", "terminal"} <= arrays.keys() and arrays.keys() & {"pscore", "step_per_trajectory"}:
        source.roles = {"terminated": "done", "truncated": "terminal"}  # SCOPE-RL's `terminal` is the time limit
    return source


def _from_arrays(arrays: Mapping[str, NDArray[Any]]) -> Source:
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
    columns, unread = dict[str, Any](), {}
    for name, array in named.items():
        if array.shape[:1] == (rows,) and array.dtype.kind in "biufUSMm":
            columns |= as_columns(name, array)
        elif name in _NAMES.values() or column_name(name) in ("reward", "done", "truncated"):
            raise ModelError(
                f"{name} is {array.dtype} of the shape {array.shape}, and it needs {rows:,} rows of numbers."
            )
        else:
            unread[name] = "it does not have numbers or text for each row"
    observed = numbered("observation", named["observation"].size // rows) if "observation" in named else None
    return Source(pa.table(columns), unread=unread, observed=observed)


def as_columns(name: str, array: NDArray[Any]) -> dict[str, Any]:
    """An Arrow array for each entry of a row."""
    flat = array.reshape(len(array), array.size // max(len(array), 1))
    if flat.shape[1] > MOST_COLUMNS:
        raise ModelError(f"{name} has {flat.shape[1]:,} entries in a row, and a log may have {MOST_COLUMNS:,}.")
    if flat.dtype.kind == "S":
        flat = np.char.decode(flat, "utf-8", "replace")
    elif flat.dtype.kind in "Mm" and np.datetime_data(flat.dtype)[0] != "ns":
        flat = flat.astype(f"{flat.dtype.kind}8[us]")
    elif flat.dtype.kind == "f" and flat.dtype != np.float32:
        flat = flat.astype(np.float64, copy=False)
    flat = flat.astype(flat.dtype.newbyteorder("="), copy=False)
    return dict(zip(numbered(name, flat.shape[1]), map(pa.array, flat.T), strict=True))
