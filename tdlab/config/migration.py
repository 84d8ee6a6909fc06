"""Bringing a stored config up to date. Every reader of a run's config.yaml gets it through `migrated`.

A run stores all the keys that existed when it was made, so a changed default never reaches it. A key that was added
later is absent, and gets the `earlier` value of its declaration, with which the run behaves as it did.
"""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import dqn
from dqn.declaration import earlier_values
from tdlab.config.schema import RunSettings

ABSENT_RUN_KEYS = earlier_values(RunSettings())
# Even the oldest keys are here, because a user's YAML file for dqn.DQN could leave any of them to its default.
ABSENT_DEEP_AGENT_KEYS = earlier_values(dqn.Settings(), "agent.")
# What a preset has come to set since it was released. A run doesn't store its preset's name.
ADDED_TO_PRESETS = {"dqn/cartpole": ("agent.n_step", "agent.epsilon.end")}

_IN_EVERY_DQN_SCHEMA = {"lr_scale", "learning_starts", "train_every", "adam_epsilon", "network", "replay", "target"}


def migrated(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a stored config that has all of today's keys. It imports nothing that the config names."""
    config = with_absent_keys(stored, ABSENT_RUN_KEYS)
    if not isinstance(config["data"], dict):
        raise ValueError("its data is not a group of keys")
    if (config["data"].get("path") or config["env"].get("log")) and "reading" not in stored.get("data", {}):
        config["data"]["reading"] = 1
    if config["env"].get("id") == "tdlab.games:MinAtar-v0":
        config = with_absent_keys(config, {"env.kwargs.all_actions": False})
    if has_deep_settings(config["agent"]):
        config = with_absent_keys(config, ABSENT_DEEP_AGENT_KEYS)
    return config


def has_deep_settings(agent: Mapping[str, Any]) -> bool:
    """Whether these are the keys of `dqn.DQN`, or of a user's class whose YAML file builds on a deep agent's."""
    return agent.get("_target_") in ("dqn.DQN", "dqn.agent.DQN") or agent.keys() >= _IN_EVERY_DQN_SCHEMA


def with_absent_keys(config: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with those of the dotted keys that it lacks. A group that is not a plain group of keys is left alone."""
    filled = deepcopy(dict(config))
    for key, value in values.items():
        *groups, name = key.split(".")
        node = filled
        for depth, group in enumerate(groups):
            node = node.setdefault(group, {})
            if not isinstance(node, dict) or (depth > 0 and "_target_" in node):
                break
        else:
            node.setdefault(name, deepcopy(value))
    return filled
