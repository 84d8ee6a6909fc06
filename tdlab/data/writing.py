"""Writing played episodes as a log, in any format that can be read again."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, parquet

from dqn.spaces.actions import MASK
from dqn.spaces.images import Description
from dqn.spaces.leaves import entries_of, leaves_of, numbered
from tabular.files.text import as_cell
from tabular.logs.sources.opening import TEXT_SUFFIXES
from tabular.logs.sources.parquet import PARQUET_SUFFIXES
from tdlab.errors import TdlabError

SUFFIXES = (*TEXT_SUFFIXES, *PARQUET_SUFFIXES, ".npz")
_OWN_NAMES = ("episode", "step", "action", "reward", "terminated", "truncated", "action_probability")
_ROWS_AT_ONCE = 50_000
_D4RL_KEYS = {"reward": "rewards", "terminated": "terminals", "truncated": "timeouts"}


@dataclass
class Recorded:
    """An episode. It has one more observation than actions, and as many masks as observations or none."""

    seed: int
    observations: list[Any] = field(default_factory=list)
    masks: list[NDArray[np.bool_]] = field(default_factory=list)
    actions: list[Any] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)
    rewards: list[float] = field(default_factory=list)
    terminated: bool = False


def feature_names(observations: Description) -> list[str]:
    names = [leaf.name for leaf in leaves_of(observations)]
    for name in names:
        if (name in _OWN_NAMES and name != "step") or names.count(name) > 1:
            raise TdlabError(f"A log can't have the observation's {name!r} as a column, since another has that name.")
    return names


def write_log(path: Path, suffix: str, episodes: Sequence[Recorded], observations: Description) -> None:
    """`suffix` is that of the name that the file will have."""
    names, lengths = feature_names(observations), [len(episode.rewards) for episode in episodes]
    last = np.isin(np.arange(sum(lengths)), np.cumsum(lengths) - 1)
    terminated = last & np.repeat([episode.terminated for episode in episodes], lengths)
    seen = [[entries_of(each, observations) for each in episode.observations] for episode in episodes]
    masks = [episode.masks for episode in episodes] if all(episode.masks for episode in episodes) else []
    actions = np.array([_entries(action) for episode in episodes for action in episode.actions])

    def side(rows: slice, prefix: str) -> dict[str, NDArray[Any]]:
        columns = dict(
            zip(names, map(np.array, zip(*(row for each in seen for row in each[rows]), strict=True)), strict=True)
        )
        if masks:
            flags = np.array([row for each in masks for row in each[rows]], np.int8).T
            columns = dict(zip(numbered(MASK, len(flags)), flags, strict=True)) | columns
        return {prefix + name: values for name, values in columns.items()}

    columns = {
        "episode": np.repeat(np.arange(len(episodes)), lengths),
        "step": np.concatenate(list(map(np.arange, lengths))),
        **side(slice(-1), ""),
        **dict(zip(numbered("action", actions.shape[1]), actions.T, strict=True)),
        "action_probability": np.concatenate([episode.probabilities for episode in episodes]),
        "reward": np.concatenate([episode.rewards for episode in episodes]),
        **side(slice(1, None), "next_"),
        "terminated": terminated,
        "truncated": last & ~terminated,
    }
    if suffix == ".npz":
        with path.open("wb") as file:
            np.savez_compressed(file, **_as_d4rl(columns, names, actions.shape[1]))
    elif suffix in PARQUET_SUFFIXES:
        parquet.write_table(pa.table(columns), path)
    else:
        _write_text(path, columns, "," if suffix == ".csv" else "\t")


def _write_text(path: Path, columns: Mapping[str, NDArray[Any]], delimiter: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(map(as_cell, columns))
        for first in range(0, len(columns["reward"]), _ROWS_AT_ONCE):
            parts = (pa.array(column[first : first + _ROWS_AT_ONCE]) for column in columns.values())
            writer.writerows(zip(*(compute.cast(part, pa.string()).to_pylist() for part in parts), strict=True))


def _entries(action: Any) -> list[Any]:
    if isinstance(action, Mapping | tuple):
        return [
            entry for part in (action.values() if isinstance(action, Mapping) else action) for entry in _entries(part)
        ]
    return list(np.ravel(action))


def _as_d4rl(columns: dict[str, NDArray[Any]], names: list[str], entries: int) -> dict[str, Any]:
    """The entries of a dict observation keep their keys, each as an array of its own."""
    groups = {"actions": numbered("action", entries)}
    if names == numbered("observation", len(names)):
        groups |= {"observations": names, "next_observations": [f"next_{name}" for name in names]}
    joined = {key: [columns.pop(name) for name in group] for key, group in groups.items()}
    arrays = {key: parts[0] if len(parts) == 1 else np.column_stack(parts) for key, parts in joined.items()}
    return arrays | {_D4RL_KEYS.get(name, name): values for name, values in columns.items()}
