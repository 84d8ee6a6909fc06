"""A model as NumPy arrays: either the `Tables` that we saved, or a user's P and R. Nothing is unpickled."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tabular.arrays.columns import match_settings, warn_of_unused
from tabular.arrays.from_arrays import tables_from_arrays
from tabular.arrays.from_grid import Cells
from tabular.arrays.names import from_json, to_json
from tabular.arrays.tables import NO_ACTION, Grid, Tables
from tabular.arrays.validation import start_distribution, validate
from tabular.errors import ModelError
from tabular.memory import require_memory

FORMAT = 1
_HEADER = "tdlab"
_TYPES: dict[str, Any] = {
    **dict.fromkeys(["first_pair", "action", "first_outcome", "next_state"], np.int32),
    **dict.fromkeys(["reward", "probability", "outcome_reward", "start"], np.float64),
    "done": np.bool_,
}
_USERS_KEYS = ("P", "R", "gamma", "horizon", "start", "terminal", "legal", "states", "actions", "layout")


def _arrays_of(tables: Tables) -> dict[str, Any]:
    return {name: getattr(tables, name) for name in _TYPES if getattr(tables, name) is not None}


def write_npz(tables: Tables, file: BinaryIO) -> None:
    header = {
        "format": FORMAT,
        "gamma": tables.gamma,
        "horizon": tables.horizon,
        "states": None if isinstance(tables.states, Cells) else to_json(tables.states),
        "actions": to_json(tables.actions),
        "moves": tables.grid and tables.grid.moves,
    }
    arrays = _arrays_of(tables)
    if tables.grid:
        arrays["cells"] = tables.grid.cells
    arrays[_HEADER] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(file, **arrays)


def read_npz(path: Path) -> Tables:
    try:
        with zipfile.ZipFile(path) as archive:
            require_memory(0, sum(member.file_size for member in archive.infolist()), "it")
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        return _our_tables(arrays) if _HEADER in arrays else _users_tables(arrays)
    except ModelError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, MemoryError, RuntimeError, *_MALFORMED) as error:
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else repr(error)
        raise ModelError(f"it is damaged, or is not an .npz of plain arrays ({cause}).") from None


_MALFORMED = (AttributeError, LookupError, OverflowError, TypeError, ValueError)


def _users_tables(arrays: Mapping[str, Any]) -> Tables:
    keys = match_settings(arrays, _USERS_KEYS)
    if not {"P", "R"} <= keys.keys():
        raise ModelError(
            f"it needs the arrays P and R, and has {', '.join(arrays) or 'none'}. Use savez(P=..., R=...)."
        )
    warn_of_unused("array", [key for key in arrays if key not in keys.values()], _USERS_KEYS)
    given = {name: arrays[key] for name, key in keys.items()}
    named = {key: given[key].tolist() for key in ("terminal", "states", "actions", "layout") if key in given}
    tables = tables_from_arrays(given["P"], given["R"], legal=given.get("legal"), **named)
    tables.gamma, tables.horizon = (given[key].item() if key in given else None for key in ("gamma", "horizon"))
    tables.start = start_distribution(given["start"].tolist() if "start" in given else None, tables.states)
    return tables


def _our_tables(arrays: Mapping[str, Any]) -> Tables:
    header = json.loads(arrays[_HEADER].tobytes())
    if header["format"] != FORMAT:
        raise ModelError(f"it has format {header['format']!r}, and this release reads {FORMAT}. Upgrade tdlab.")
    warn_of_unused("array", [key for key in arrays if key not in (*_TYPES, _HEADER, "cells")])
    flat = {
        name: arrays[name].astype(kind, casting="equiv", copy=False) for name, kind in _TYPES.items() if name in arrays
    }
    grid = Grid(arrays["cells"], tuple((int(r), int(c)) for r, c in header["moves"])) if "cells" in arrays else None
    states = Cells(arrays["cells"]) if header["states"] is None else from_json("state", header["states"])
    actions = from_json("action", header["actions"])
    tables = Tables(states, actions, **flat, gamma=header["gamma"], horizon=header["horizon"], grid=grid)
    if not _is_consistent(tables):
        raise ModelError("it is damaged: its arrays don't fit together.")
    tables.start = start_distribution(tables.start, states)
    return validate(tables)


def _is_consistent(tables: Tables) -> bool:
    """Check every index, since the kernels check none."""
    states = len(tables.states)
    pairs = len(tables.action)
    outcomes = len(tables.next_state)
    sizes = {"first_pair": states + 1, "first_outcome": pairs + 1, "action": pairs, "reward": pairs, "start": states}
    present = _arrays_of(tables)
    if any(array.shape != (sizes.get(name, outcomes),) for name, array in present.items()):
        return False
    choices = np.diff(tables.first_pair.astype(np.int64))
    lengths = np.diff(tables.first_outcome.astype(np.int64))
    ends = tables.first_pair[[0, -1]].tolist(), tables.first_outcome[[0, -1]].tolist()
    if ends != ([0, pairs], [0, outcomes]) or choices.min() < 1 or lengths.min() < 0:
        return False
    rising = np.diff(tables.action) > 0
    idle = tables.action == NO_ACTION
    rising[tables.first_pair[1:-1] - 1] = True
    grid = tables.grid
    return bool(
        rising.all()
        and NO_ACTION <= tables.action.min() <= tables.action.max() < len(tables.actions)
        and 0 <= tables.next_state.min(initial=0) <= tables.next_state.max(initial=0) < states
        and np.array_equal(idle, lengths == 0)
        and (choices[idle[tables.first_pair[:-1]]] == 1).all()
        and (not grid or (grid.cells.ndim == 2 and grid.cells.dtype == np.int32 and grid.cells.max() < states))
        and (not grid or len(grid.moves) in (0, len(tables.actions)))
    )
