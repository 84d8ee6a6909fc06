"""A Minari dataset on this machine. Nothing is downloaded, and the environment that it names is never made."""

import importlib.util
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from gymnasium import spaces

from tabular.errors import ModelError
from tabular.logs.headings import MASK, numbered
from tabular.logs.sources.arrays import as_columns
from tabular.logs.sources.source import Source

PROBABILITY = "action_probability"
_METADATA = "metadata.json"
_MOST_TEXTS = 1_000


def minari_store() -> Path:
    return Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")


def minari_folder(path: Path) -> Path | None:
    """The folder with the data, for that folder itself, the one above it, or an id in Minari's own store."""
    folders = (path, path / "data", minari_store() / path / "data")
    return next((folder for folder in folders if (folder / _METADATA).is_file()), None)


def storage_class() -> Any:
    if not all(map(importlib.util.find_spec, ("minari", "h5py"))):
        raise ModelError('a Minari dataset needs the minari extra. In the tdlab checkout, run: pip install ".[minari]"')
    from minari.dataset.minari_storage import MinariStorage

    return MinariStorage


def read_minari(folder: Path) -> Source:
    """Its columns have their roles from the format, so a key of the observation may have any name."""
    opener = storage_class()
    try:
        if not {"observation_space", "action_space"} <= json.loads((folder / _METADATA).read_bytes()).keys():
            raise ModelError(f"its {_METADATA} lacks the spaces. Save the dataset again with a newer Minari.")
        storage = opener.read(folder)
        seen, taken = storage.observation_space, storage.action_space
        _refuse_images(seen)
        episodes = [_arrays(each, seen, taken) for each in storage.get_episodes(range(storage.total_episodes))]
    except ModelError:
        raise
    except Exception as error:  # each of Minari's formats has errors of its own
        raise ModelError(f"this Minari dataset can't be read. {type(error).__name__}: {error}") from error
    if not episodes:
        raise ModelError("it has no episodes.")
    parts, others = (_joined([episode[side] for episode in episodes]) for side in (0, 1))
    others["episode"] = np.repeat(np.arange(len(episodes)), [len(each["reward"]) for _, each in episodes])
    source, columns = Source(pa.table({}), observed=[], spaces=(seen, taken)), dict[str, Any]()
    for name, pair in parts.items():
        if pair.dtype.kind == "U" and not 1 < len(np.unique(pair)) <= _MOST_TEXTS:
            source.unread[name] = "a text that never changes, or free text"
            continue
        columns |= as_columns(name, pair[:, 0]) | as_columns(f"next_{name}", pair[:, 1])
        if name != MASK or MASK in getattr(seen, "spaces", ()):
            source.observed = [*(source.observed or ()), *numbered(name, pair[0, 0].size)]
    for role, array in others.items():
        name = f"{role} (Minari's)" if role in parts else role
        columns |= as_columns(name, array)
        if name in columns:
            source.roles[role.removeprefix("action_")] = name
    source.table = pa.table(columns)
    return source


def _joined(episodes: list[dict[str, Any]]) -> dict[str, Any]:
    shared = [key for key in episodes[0] if all(key in episode for episode in episodes)]
    return {key: np.concatenate([episode[key] for episode in episodes]) for key in shared}


def _refuse_images(space: spaces.Space) -> None:
    for _, part in _subspaces(space):
        _refuse_images(part)
    if isinstance(space, spaces.Box) and len(space.shape) > 1 and space.dtype == np.uint8 and min(space.shape[:2]) > 32:
        raise ModelError("its observations are images, and a log holds only numbers and categories.")


def _subspaces(space: spaces.Space) -> list[tuple[Any, spaces.Space]]:
    if isinstance(space, spaces.Dict):
        return list(space.items())
    return list(enumerate(space)) if isinstance(space, spaces.Tuple) else []


def _arrays(episode: Mapping[str, Any], seen: spaces.Space, taken: spaces.Space) -> tuple[dict[str, Any], ...]:
    """The parts of the observation, each beside its next value, and the rest.

    Minari has one more observation than actions, and so it has of each entry of `infos`.
    """
    infos, length = episode.get("infos") or {}, len(episode["rewards"])
    parts = dict(_parts(episode["observations"], seen, "observation"))
    if MASK in infos:
        parts.setdefault(MASK, np.asarray(infos[MASK]))
    entries = [values.reshape(length, -1) for _, values in _parts(episode["actions"], taken, "action")]
    others = {"action": np.hstack(entries), "reward": episode["rewards"]}
    others |= {"terminated": episode["terminations"], "truncated": episode["truncations"]}
    if PROBABILITY in infos:
        others[PROBABILITY] = np.asarray(infos[PROBABILITY])[-length:]
    return {name: np.stack([each[:-1], each[1:]], axis=1) for name, each in parts.items()}, others


def _parts(values: Any, space: spaces.Space, name: str) -> Iterator[tuple[str, Any]]:
    """In the space's own order."""
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        yield name, np.asarray(values)
    for key, part in _subspaces(space):
        yield from _parts(values[key], part, key if name == "observation" and isinstance(key, str) else f"{name}_{key}")
