"""Building the agent that a config names."""

import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import Any, cast

import threadpoolctl
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import DictConfig

import dqn
from tdlab.config.schema import Config
from tdlab.errors import NO_GRID, TdlabError, did_you_mean, in_words, library_errors
from tdlab.learner import Learner

_RUN_KEYS = ("steps", "gamma", "seed", "device", "engine")
_GIVEN_BY_THE_RUN = ("options", "threads", "progress", "grid")
_SHARED_KEYS = ("tol", "max_iterations")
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
    """A planner's first parameter names a kind of problem. The deep learners are known without importing torch."""
    if isinstance(config.agent, dqn.Settings):
        return False
    return first_parameter(import_target(config.agent["_target_"])) in ("mdp", "pomdp", "momdp", "simulator")


def is_deep(config: Config) -> bool:
    """Whether the agent is `dqn.DQN` or derives from it."""
    if isinstance(config.agent, dqn.Settings):
        return True
    return any(
        base.__module__ == "dqn.agent" for base in getattr(import_target(config.agent["_target_"]), "__mro__", ())
    )


def first_parameter(function: Callable[..., Any]) -> str | None:
    return next(iter(inspect.signature(function).parameters), None)


def check_keys(target: Callable[..., Any], keys: Iterable[str]) -> None:
    """Hydra lets `+agent.key=value` past the YAML file."""
    if _is_tabular(target):
        known = [*list(inspect.signature(target).parameters)[1:], *(key for key in _SHARED_KEYS if takes(target, key))]
        known = [f"agent.{key}" for key in dict.fromkeys(known) if key not in (*_RUN_KEYS, *_GIVEN_BY_THE_RUN)]
        for key in {f"agent.{key}" for key in keys}.difference(known):
            raise TdlabError(f"Unknown key {key!r}.{did_you_mean(key, known)} This one takes {', '.join(known)}.")


def _is_tabular(target: Callable[..., Any]) -> bool:
    return getattr(target, "__module__", "").startswith("tabular.")


def build_agent(node: DictConfig, config: Config, env: Any) -> Learner:
    """Call the `_target_` of the agent's node with its other keys, the environment and the run's own settings."""
    agent_class, keys = import_target(target := node["_target_"]), [str(key) for key in node if key != "_target_"]
    check_keys(agent_class, keys)
    limit_threads(config.threads or 1)
    given = {key: getattr(config, key) for key in _RUN_KEYS if takes(agent_class, key)}
    if "grid" in inspect.signature(agent_class).parameters and "grid" not in keys:
        given["grid"] = dict(vars(config.env.grid))
    if config.env.grid.actions is not None and is_deep(config) and takes(agent_class, "action_grid"):
        given["action_grid"] = config.env.grid.actions
    instead = NO_GRID if "grid" in given else "Use env=testbed, or for this environment agent=q_learning or agent=dqn."
    try:
        with library_errors("agent.", keys, instead) if _is_tabular(agent_class) else nullcontext():
            agent = instantiate(node, _partial_=True, _convert_="all")(env, **given)
    except (dqn.SettingError, dqn.WorkerError) as error:
        raise TdlabError(str(error).replace("action_grid", "env.grid.actions")) from error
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
