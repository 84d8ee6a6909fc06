"""States that earlier releases saved, in today's format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dqn.errors import SettingError
from dqn.replay.rewards import RewardScale
from dqn.spaces.normalizer import state_from_moments
from dqn.spaces.observations import Vector

STATE_FORMAT = 4

# The defaults that have changed since formats 1 and 2. An agent that continues such a state goes on under these.
EARLIER_DEFAULTS: dict[str, Any] = {
    "lr": 3e-3,
    "max_grad_norm": 10.0,
    "loss": "huber",
    "epsilon": {"end": 0.15, "fraction": 0.2},
    "target": {"tau": 0.005},
    "network": {"dueling": False},
    "normalize_observations": False,
    "normalize_rewards": False,
    "cut_traces": False,
    "exploration_repeat": 1,
}


def upgraded(state: Mapping[str, Any], mask_size: int) -> Mapping[str, Any]:
    if state.get("format") == 1:
        state = _from_format_1(state, mask_size)
    if state.get("format") == 2:
        state = _from_format_2(state)
    if state.get("format") not in (3, STATE_FORMAT):  # the buffer and the collector each convert their own of format 3
        raise SettingError(f"This state has format {state.get('format')!r}; this release reads up to {STATE_FORMAT}.")
    return state


def _from_format_2(state: Mapping[str, Any]) -> dict[str, Any]:
    """Format 2 has no rule with a state, no reward scale and no repeated actions. A rollout's links lie apart."""
    rows, collector = state["rows"], dict(state["collector"])
    extremes, longest = collector["rewards"]
    collector["rewards"] = {"extremes": extremes, "longest": longest, "sums": [0.0, 0.0]}
    collector["reward_scale"] = RewardScale().state_dict()
    collector["exploration"] = {"choices": 0}
    rows = {"current": rows["current"], "frames": rows["frames"], "normalizer": state_from_moments(rows["moments"])}
    newer = {**state, "format": 3, "defaults": EARLIER_DEFAULTS, "rule": None, "rows": rows, "collector": collector}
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
