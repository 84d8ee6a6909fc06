"""A run's row in TensorBoard's HParams tab, which opens on the columns that differ among the runs."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import dqn
from dqn.declaration import declarations
from dqn.settings.agent import unused_among
from tdlab.config.kinds import BUILT_IN_KINDS
from tdlab.config.migration import has_deep_settings
from tdlab.config.schema import RunSettings, leaves

_DECLARED = dict(declarations(RunSettings())) | dict(declarations(dqn.Settings(), "agent."))
_NEVER_NULL = ("gamma", "env.num_envs", "eval.every")  # once the run has filled them in
_OF_NO_AGENT = ("run_dir", "resume", "log", "checkpoint", "callbacks", "trust")
_OF_LEARNERS = ("stop", "init_from", "guide", "data", "env.num_envs", "env.native", "env.processes", "eval.every")
_OF_NETWORKS = ("device", "engine", "deterministic", "env.ray")


def hyperparameters(config: Mapping[str, Any]) -> dict[str, float | str]:
    """Those that the agent uses. A filter needs one type for a column, so a key that may be null is always text."""
    unused, row = tuple(f"{key}." for key in _unused(config)), dict[str, float | str]()
    for key, value in leaves(config):
        declared = _DECLARED.get(key)
        if f"{key}.".startswith(unused) or (value is None and (declared is None or key in _NEVER_NULL)):
            continue
        is_number = type(value) in (int, float) and abs(value) < 2**53
        if is_number and (declared is None or declared.type in (int, float) or key in _NEVER_NULL):
            row[key] = value
        else:
            plain = int(value) if is_number and value == int(value) else value
            row[key] = plain if isinstance(plain, str) else json.dumps(plain, default=str, skipkeys=True)
    return row


def _unused(config: Mapping[str, Any]) -> list[str]:
    agent, keys = config["agent"], list[str](_OF_NO_AGENT)
    kind = BUILT_IN_KINDS.get(agent.get("_target_")) or str(agent.get("_kind_", ""))
    if has_deep_settings(agent):
        keys += [f"env.grid.{key}" for key in config["env"]["grid"] if key != "actions"]
        with suppress(dqn.SettingError, TypeError, ValueError):  # a class of the user's may read its keys otherwise
            keys += [f"agent.{key}" for key in unused_among(agent)]
    elif kind not in ("", "learner"):
        keys += _OF_NETWORKS
    if kind.endswith("planner"):
        keys += [*_OF_LEARNERS, *["steps"] * (config["simulator"]["kind"] == "exact")]
    elif kind:
        keys.append("simulator")
    return keys + ["data"] * (not config["data"]["path"]) + ["compare"] * (config["baseline"] is None)
