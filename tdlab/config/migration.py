"""Bringing a stored config up to date. Every reader of a run's config.yaml gets it through `migrated`.

A run stores all the keys that existed when it was made, so a changed default never reaches it. A key that was added
later is absent, and the tables here give it the value with which the run behaves as it did. They are a record of the
past: add a line for each new key, and never change one to follow a default.
"""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

ABSENT_RUN_KEYS: dict[str, Any] = {
    "resume": None,
    "init_from": None,
    "deterministic": False,
    "callbacks": [],
    "stop.eval_return": None,
    "stop.seconds": None,
    "stop.patience": None,
    "log.trackers": [],
    "log.project": "tdlab",
    "env.wrappers": [],
    "env.frame_stack": 1,
    "env.single": None,
    "env.from_python": False,
    "eval.epsilon": 0.0,
    "eval.truth": None,
    "eval.video": False,
    "eval.diagnose": False,
    "checkpoint.every": None,
    "checkpoint.seconds": None,
    "checkpoint.keep": 3,
    "simulator.kind": "exact",
    "simulator.cell_samples": 20,
    "simulator.function": None,
    "simulator.deterministic": False,
    "simulator.batched": False,
    "simulator.rounds": 3,
    "simulator.epsilon": 0.1,
    "simulator.noise": False,
    "simulator.features": "polynomial",
    "simulator.degree": 3,
    "simulator.centres": 5,
    "simulator.width": 1.0,
    "simulator.neighbours": 40,
    "env.problem": None,
    "env.path": None,
    "env.encoding": None,
    "env.log": False,
    "env.unseen": "uniform",
    "env.grid.bins": None,
    "env.grid.low": None,
    "env.grid.high": None,
    "env.grid.actions": None,
    "env.game": None,
    "env.num_envs": 1,
    "env.native": False,
    "env.processes": 0,
    "env.masks": None,
    "env.global_random": None,
    "env.observe": "belief",
    "env.weights": None,
    "env.reference_point": None,
    "env.reference_front": None,
    "env.absent": False,
    "data.path": None,
    "data.encoding": None,
    "data.action": None,
    "data.reward": None,
    "data.episode": None,
    "data.step": None,
    "data.terminated": None,
    "data.truncated": None,
    "data.probability": None,
    "data.features": None,
    "data.held_out": None,
    "data.keep": None,
    "data.categories": [],
    "data.ignore": [],
    "data.last_row": "truncated",
}

# Even the oldest keys are here, because a user's YAML file for dqn.DQN could leave any of them to its default.
ABSENT_DEEP_AGENT_KEYS: dict[str, Any] = {
    "agent.lr": 0.003,
    "agent.lr_scale.start": 1.0,
    "agent.lr_scale.end": 0.0,
    "agent.lr_scale.fraction": 1.0,
    "agent.lr_scale.shape": "linear",
    "agent.optimizer": "adam",
    "agent.adam_epsilon": 1e-08,
    "agent.max_grad_norm": 10.0,
    "agent.loss": "huber",
    "agent.double": True,
    "agent.n_step": 10,
    "agent.batch_size": 64,
    "agent.learning_starts": 1000,
    "agent.train_every": 16,
    "agent.updates": 8,
    "agent.epsilon.start": 1.0,
    "agent.epsilon.end": 0.15,
    "agent.epsilon.fraction": 0.2,
    "agent.epsilon.shape": "linear",
    "agent.target.every": 1,
    "agent.target.tau": 0.005,
    "agent.network.hidden": [64, 64],
    "agent.network.layer_norm": True,
    "agent.network.dueling": False,
    "agent.network.module": None,
    "agent.network.kwargs": {},
    "agent.network.noisy": False,
    "agent.network.noise": 0.5,
    "agent.network.width": None,
    "agent.replay.kind": "uniform",
    "agent.replay.capacity": 100000,
    "agent.replay.alpha": 0.6,
    "agent.replay.beta.start": 0.4,
    "agent.replay.beta.end": 1.0,
    "agent.replay.beta.fraction": 1.0,
    "agent.replay.beta.shape": "linear",
    "agent.replay.min_priority": 1e-06,
    "agent.distribution.kind": "none",
    "agent.distribution.atoms": 51,
    "agent.distribution.low": None,
    "agent.distribution.high": None,
    "agent.distribution.kappa": 1.0,
    "agent.q_lambda": None,
    "agent.epochs": 1,
    "agent.normalize_observations": False,
    "agent.reward_clip": None,
    "agent.life_loss_ends": False,
    "agent.rule": None,
    "agent.rule_kwargs": {},
    "agent.normalize_rewards": False,
    "agent.cut_traces": False,
    "agent.exploration_repeat": 1,
    "agent.precision": "float32",
    "agent.offline": False,
    "agent.factored": False,
    "agent.network.recurrent": None,
    "agent.network.memory": 64,
    "agent.network.members": 1,
    "agent.network.prior_scale": 3.0,
    "agent.replay.length": 20,
    "agent.replay.burn_in": 5,
    "agent.replay.share": 1.0,
}

_IN_EVERY_DQN_SCHEMA = {"lr_scale", "learning_starts", "train_every", "adam_epsilon", "network", "replay", "target"}


def migrated(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a stored config that has all of today's keys. It imports nothing that the config names."""
    config = with_absent_keys(stored, ABSENT_RUN_KEYS)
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
