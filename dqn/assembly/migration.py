"""States that earlier releases saved, in today's format."""

from collections.abc import Mapping
from copy import deepcopy
from functools import reduce
from typing import Any

import numpy as np

from dqn.declaration import Earlier, declarations
from dqn.errors import SettingError
from dqn.replay.rewards import RewardScale
from dqn.settings import Settings
from dqn.spaces.observations import Vector
from dqn.spaces.scaling import state_from_moments

STATE_FORMAT = 4


def upgraded(state: Mapping[str, Any], mask_size: int) -> Mapping[str, Any]:
    stored_format = state.get("format")
    if stored_format == 1:
        state = _from_format_1(state, mask_size)
    if state.get("format") == 2:
        state = _from_format_2(state)
    if state.get("format") not in (3, STATE_FORMAT):  # the buffer and the collector each convert their own of format 3
        raise SettingError(f"This state has format {state.get('format')!r}; this release reads up to {STATE_FORMAT}.")
    return {**state, "defaults": _with_earlier_defaults(state["defaults"], stored_format)}


def _with_earlier_defaults(defaults: Mapping[str, Any], stored_format: Any) -> dict[str, Any]:
    """An agent goes on under the defaults of the release that saved its state, where today's are others."""
    nested = deepcopy(dict(defaults))
    for key, declared in declarations(Settings()):
        if declared.earlier is not Earlier.THE_DEFAULT and stored_format < declared.since:
            *groups, name = key.split(".")
            reduce(lambda node, group: node.setdefault(group, {}), groups, nested).setdefault(name, declared.earlier)
    return nested


def _from_format_2(state: Mapping[str, Any]) -> dict[str, Any]:
    """Format 2 has no rule with a state, no reward scale and no repeated actions. A rollout's links lie apart."""
    rows, collector = state["rows"], dict(state["collector"])
    extremes, longest = collector["rewards"]
    collector["rewards"] = {"extremes": extremes, "longest": longest, "sums": [0.0, 0.0]}
    collector["reward_scale"] = RewardScale().state_dict()
    collector["exploration"] = {"choices": 0}
    rows = {"current": rows["current"], "frames": rows["frames"], "normalizer": state_from_moments(rows["moments"])}
    newer = {**state, "format": 3, "defaults": {}, "rule": None, "rows": rows, "collector": collector}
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
