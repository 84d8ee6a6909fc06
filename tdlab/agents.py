"""Building the agent that a config names."""

import inspect
import pkgutil
import sys
from collections.abc import Callable
from typing import Any, cast

import gymnasium as gym
import threadpoolctl
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import DictConfig

import dqn
from tdlab.config.schema import Config
from tdlab.errors import TdlabError, in_words
from tdlab.learner import Learner

_RUN_KEYS = ("steps", "gamma", "seed", "device", "engine")
_NEEDED = ("steps", "advance", "metrics", "policy")


def import_target(target: str) -> Callable[..., Any]:
    try:
        found = pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise TdlabError(
            f"Can't import agent._target_ {target!r} ({in_words(error)}). Install its module, or run from the folder"
            " that holds it."
        ) from error
    if not callable(found):
        raise TdlabError(f"agent._target_ {target!r} must name a class or a function.")
    return cast(Callable[..., Any], found)


def is_planner(config: Config) -> bool:
    """A planner's first parameter is called `mdp`. The built-in learners are known without importing torch."""
    if isinstance(config.agent, dqn.Settings):
        return False
    return list(inspect.signature(import_target(config.agent["_target_"])).parameters)[:1] == ["mdp"]


def build_agent(node: DictConfig, config: Config, env: gym.Env) -> Learner:
    """Call the `_target_` of the agent's node with its other keys, the environment and the run's own settings."""
    agent_class = import_target(target := node["_target_"])
    limit_threads(config.threads or 1)
    try:
        build = instantiate(node, _partial_=True, _convert_="all")
        agent = build(env, **{key: getattr(config, key) for key in _RUN_KEYS if takes(agent_class, key)})
    except dqn.SettingError as error:
        raise TdlabError(str(error)) from error
    except (InstantiationException, TypeError, ValueError, MemoryError) as error:
        raise TdlabError(f"Can't build the agent {target}. {in_words(error)}") from error
    if missing := [name for name in _NEEDED if not hasattr(agent, name)]:
        raise TdlabError(f"The agent {target} lacks {', '.join(missing)}. See tdlab.Learner for what it needs.")
    return cast(Learner, agent)


def takes(function: Callable[..., Any], keyword: str) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(parameter.name == keyword or parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)


def limit_threads(threads: int) -> None:
    """NumPy, SciPy and torch each bring a pool. Only loaded ones can be set, so import the agent first."""
    threadpoolctl.threadpool_limits(threads)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)
