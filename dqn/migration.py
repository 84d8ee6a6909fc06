"""States that earlier releases saved, in today's format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dqn.errors import SettingError
from dqn.spaces.observations import Vector

STATE_FORMAT = 3


def upgraded(state: Mapping[str, Any], mask_size: int) -> Mapping[str, Any]:
    if state.get("format") == 1:
        state = _from_format_1(state, mask_size)
    if state.get("format") == 2:
        state = _from_format_2(state)
    if state.get("format") != STATE_FORMAT:
        raise SettingError(f"This state has format {state.get('format')!r}; this release reads up to {STATE_FORMAT}.")
    return state


def _from_format_2(state: Mapping[str, Any]) -> dict[str, Any]:
    """Format 2 has no rule with a state, and keeps a rollout's links beside the buffer's state instead of in it."""
    newer = {**state, "format": 3, "rule": None}
    rollout = newer.pop("rollout")
    if rollout is not None:
        newer["replay"] = {**state["replay"], "rollout": rollout}
    return newer


def _from_format_1(state: Mapping[str, Any], mask_size: int) -> dict[str, Any]:
    """Format 1 has one environment and no masks, so its observations allow every action."""

    def with_masks(rows: Vector) -> Vector:
        return np.concatenate([rows, np.ones((*rows.shape[:-1], mask_size), np.float32)], -1) if mask_size else rows

    old, replay = state["collector"], state["replay"]
    features, observation = replay["layout"]["features"], old["observation"]
    arrays = {
        name: with_masks(each) if name.endswith("observations") else each for name, each in replay["arrays"].items()
    }
    episode = {"seed": old["episode_seed"], "lives": None, "actions": old["episode_actions"]}
    current = np.zeros(features, np.float32) if observation is None else observation
    collector = {"playing": {} if observation is None else {0: episode}, "launched": {}, "rewards": ([[0, 0]] * 2, 1)}
    return {
        **state,
        "format": 2,
        "rollout": None,
        "returns": None,
        "replay": {**replay, "layout": {**replay["layout"], "features": features + mask_size}, "arrays": arrays},
        "rows": {"current": with_masks(current)[None], "frames": [], "moments": None},
        "collector": {"steps": old["steps"], "rng": old["rng"], **collector},
    }
