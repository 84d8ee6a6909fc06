"""A Minari dataset on this machine. Nothing is downloaded, and the environment that it names is never made."""

import importlib.util
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

import dqn
from dqn.spaces.actions import MASK, describe_actions
from dqn.spaces.leaves import leaves_of, part_name
from dqn.spaces.observations import describe_observations
from tabular.errors import ModelError
from tdlab.data.formats.arrays import from_arrays
from tdlab.data.table import Table
from tdlab.errors import in_words, needs_extra

_METADATA, _PROBABILITY = "metadata.json", "action_probability"


def minari_folder(path: Path) -> Path | None:
    """The folder with the data, for that folder itself, the one above it, or an id in Minari's own store."""
    store = Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")
    folders = (path, path / "data", store / path / "data")
    return next((folder for folder in folders if (folder / _METADATA).is_file()), None)


def require_minari() -> None:
    if not all(map(importlib.util.find_spec, ("minari", "h5py"))):
        raise needs_extra("A Minari dataset", "minari")


def _storage() -> Any:
    require_minari()
    from minari.dataset.minari_storage import MinariStorage

    return MinariStorage


def read_minari(folder: Path) -> Table:
    storage_class = _storage()
    try:
        if not {"observation_space", "action_space"} <= json.loads((folder / _METADATA).read_bytes()).keys():
            raise ModelError(f"its {_METADATA} lacks the spaces. Save the dataset again with a newer Minari.")
        storage = storage_class.read(folder)
        observations = describe_observations(storage.observation_space)
        names = [leaf.name for leaf in leaves_of(observations)]
        episodes = [_arrays(each, observations) for each in storage.get_episodes(range(storage.total_episodes))]
    except (ModelError, dqn.SettingError):
        raise
    except Exception as error:  # each of Minari's formats has errors of its own
        raise ModelError(f"this Minari dataset can't be read. {in_words(error)}") from error
    if not episodes:
        raise ModelError("it has no episodes.")
    shared = [key for key in episodes[0] if all(key in episode for episode in episodes)]
    arrays = {key: np.concatenate([episode[key] for episode in episodes]) for key in shared}
    arrays["episode"] = np.repeat(np.arange(len(episodes)), [len(episode["reward"]) for episode in episodes])
    table = from_arrays(arrays)
    if set(names) <= table.columns.keys():
        table.observed = names
        with suppress(dqn.SettingError):  # continuous actions, of which the log may still have only a few
            table.spaces = observations, describe_actions(storage.action_space)
    return table


def _arrays(episode: Mapping[str, Any], observations: dict[str, Any]) -> dict[str, Any]:
    """Minari has one more observation than actions, and so it has of each entry of `infos`."""
    infos, length = episode.get("infos") or {}, len(episode["rewards"])
    seen = dict(_parts(episode["observations"], observations, "observation"))
    if MASK in infos:
        seen.setdefault(MASK, np.asarray(infos[MASK]))
    arrays = {name: each[:-1] for name, each in seen.items()} | {
        f"next_{name}": each[1:] for name, each in seen.items()
    }
    if _PROBABILITY in infos:
        arrays[_PROBABILITY] = np.asarray(infos[_PROBABILITY])[-length:]
    ends = {"terminated": episode["terminations"], "truncated": episode["truncations"]}
    return arrays | ends | {"action": _side_by_side(episode["actions"]), "reward": episode["rewards"]}


def _parts(values: Any, description: dict[str, Any], name: str) -> Iterator[tuple[str, Any]]:
    if description["type"] != "parts":
        yield name, np.asarray(values)
        return
    for key, part in zip(description["keys"], description["parts"], strict=True):
        yield from _parts(values[key], part, part_name(name, key))


def _side_by_side(actions: Any) -> Any:
    if not isinstance(actions, Mapping | tuple):
        return np.asarray(actions).reshape(len(actions), -1)
    parts = [actions[key] for key in sorted(actions)] if isinstance(actions, Mapping) else actions
    return np.hstack([_side_by_side(part) for part in parts])


def write_minari(folder: Path, name: str, env: gym.Env, episodes: Iterable[Any]) -> None:
    """`episodes` are `tdlab.data.writing.Recorded` ones."""
    storage_class = _storage()
    import minari
    from minari.data_collector import EpisodeBuffer

    def stacked(space: gym.Space, values: Sequence[Any]) -> Any:
        return concatenate(space, values, create_empty_array(space, len(values)))  # type: ignore[arg-type]

    (folder / "data").mkdir()
    storage = storage_class.new(folder.resolve() / "data", env.observation_space, env.action_space)
    stem = re.sub(r"[^\w-]", "_", name)
    dataset_id = stem if re.search(r"-v\d+$", stem) else f"{stem}-v0"
    storage.update_metadata({"dataset_id": dataset_id, "minari_version": minari.__version__})
    for episode in episodes:
        last = np.arange(len(episode.rewards)) == len(episode.rewards) - 1
        infos = {_PROBABILITY: np.array([np.nan, *episode.probabilities])}
        if episode.masks:
            infos[MASK] = np.array(episode.masks, np.int8)
        buffer = EpisodeBuffer(
            seed=episode.seed,
            observations=stacked(env.observation_space, episode.observations),
            actions=stacked(env.action_space, episode.actions),
            rewards=episode.rewards,
            terminations=list(last & episode.terminated),
            truncations=list(last & (not episode.terminated)),
            infos=infos,
        )
        storage.update_episodes([buffer])
