"""Writing played episodes as a Minari dataset."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from dqn.spaces.actions import MASK
from tabular.logs.sources.minari import PROBABILITY, minari_store, storage_class
from tdlab.data.writing import Recorded


def dataset_id(folder: Path) -> str:
    """Within Minari's own store, the folders above it are its namespace."""
    folder, store = folder.resolve(), minari_store().resolve()
    parts = folder.relative_to(store).parts if folder.is_relative_to(store) else (folder.name,)
    name = "/".join(re.sub(r"[^\w-]", "_", part) for part in parts)
    return name if re.search(r"[^/]-v\d+$", name) else f"{name}-v0"


def write_minari(folder: Path, name: str, env: gym.Env, episodes: Iterable[Recorded]) -> None:
    """`name` is the dataset's id."""
    opener = storage_class()
    import minari
    from minari.data_collector import EpisodeBuffer

    def stacked(space: gym.Space, values: Sequence[Any]) -> Any:
        return concatenate(space, values, create_empty_array(space, len(values)))  # type: ignore[arg-type]

    (folder / "data").mkdir()
    storage = opener.new(folder.resolve() / "data", env.observation_space, env.action_space, _portable_spec(env))
    storage.update_metadata({"dataset_id": name, "minari_version": minari.__version__})
    for episode in episodes:
        last = np.arange(len(episode.rewards)) == len(episode.rewards) - 1
        infos = {PROBABILITY: np.array([np.nan, *episode.probabilities])}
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


def _portable_spec(env: gym.Env) -> Any:
    """The spec from which Gymnasium alone makes the environment again, if there is one.

    tdlab's own wrappers only check.
    """
    spec = env.spec
    if spec is None:
        return None
    spec.additional_wrappers = tuple(
        each for each in spec.additional_wrappers if not each.entry_point.startswith("tdlab.")
    )
    try:
        spec.to_json()
    except (TypeError, ValueError):
        return None
    return spec
