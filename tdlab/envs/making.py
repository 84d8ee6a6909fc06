"""Making the environment that a config names: a registered one, or a finite model."""

import importlib
import traceback
import warnings
from contextlib import ExitStack, closing
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

import dqn
from tdlab.config.schema import DEFAULT_CAP, GAMES, EnvConfig
from tdlab.envs.global_random import OwnGlobalRandom, globals_set_aside
from tdlab.envs.masks import WithoutMasks
from tdlab.envs.running_statistics import running_statistics_problem
from tdlab.envs.weighting import register_mo_gymnasium, with_weights
from tdlab.errors import TdlabError, did_you_mean, in_words, needs_extra, with_key

if TYPE_CHECKING:
    from tabular import MDP, POMDP


def env_name(config: EnvConfig, choice: str) -> str:
    """The environment's name for titles and folders. `choice` is the name of its YAML file."""
    if config.id and config.id.startswith("tabular:"):
        return choice
    if config.id in GAMES:
        return f"{choice} {config.game}"
    return config.id or (Path(config.path).name if config.path else choice)


def make_env(config: EnvConfig, model: "MDP | POMDP | None" = None, *, seed: int = 0) -> gym.Env:
    """Every environment of every command is made here. `seed` is the run's, for a constructor that draws globally."""
    if model is not None:
        return _of_model(model, config)
    if config.global_random:
        import_env_module(config)
        with globals_set_aside(seed):  # so that every copy draws the same map, say
            env: gym.Env = OwnGlobalRandom(_registered(config))
    else:
        env = _registered(config)
    return WithoutMasks(env) if config.masks is False else env


def import_env_module(config: EnvConfig) -> None:
    """What the module draws as it is imported must not depend on which run of a process came first."""
    module = str(config.id).rpartition(":")[0]
    if module:
        try:
            with globals_set_aside(0):
                importlib.import_module(module)
        except Exception as error:
            raise TdlabError(_explain(error, str(config.id))) from error


def warn_of_running_statistics(env: gym.Env) -> None:
    """A new run refuses such a wrapper. A stored one still opens."""
    problem = running_statistics_problem(env)
    if problem:
        warnings.warn(problem, stacklevel=1)


def _registered(config: EnvConfig) -> gym.Env:
    env_id = str(config.id)
    extra: dict[str, Any] = {"game": config.game} if env_id in GAMES else {}
    if config.weights is not None:
        extra["disable_env_checker"] = True  # it expects a single reward
    known = ":" in env_id or any(env_id in (name, name.rpartition("-v")[0]) for name in gym.registry)
    if not known and not register_mo_gymnasium() and config.weights is not None:
        raise needs_extra(f"{env_id!r} is not registered. If it is one of MO-Gymnasium's, it", "mo")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*precision lowered by casting")  # many of MO-Gymnasium's spaces
            env = gym.make(env_id, max_episode_steps=config.max_episode_steps, **extra | deepcopy(config.kwargs))
    except TdlabError:
        raise
    except Exception as error:
        own = env_id.startswith("tabular:") and isinstance(error, ValueError)
        raise TdlabError(with_key(error, "env.kwargs.", config.kwargs) if own else _explain(error, env_id)) from error
    return with_weights(env, config)


def _of_model(model: "MDP | POMDP", config: EnvConfig) -> gym.Env:
    from tabular import POMDP, MDPEnv, POMDPEnv

    def make(**_: object) -> gym.Env:
        return POMDPEnv(model, config.observe) if isinstance(model, POMDP) else MDPEnv(model)

    # A learner needs episodes that end.
    limit = config.max_episode_steps or getattr(model, "horizon", None) or DEFAULT_CAP
    return gym.make(EnvSpec("MDP-v0", make, max_episode_steps=limit))


def open_training_envs(config: EnvConfig, model: "MDP | POMDP | None", opened: ExitStack, seed: int) -> Any:
    """One environment, a list of them, or workers. `opened` closes them."""
    count, make = config.num_envs or 1, partial(make_env, config, model, seed=seed)
    if config.processes:
        try:
            return opened.enter_context(dqn.Subprocesses(make, count, min(count, config.processes)))
        except (dqn.SettingError, dqn.WorkerError) as error:
            raise TdlabError(f"{error} To stay in this process, use env.processes=0.") from error
    envs = [opened.enter_context(closing(make())) for _ in range(count)]
    return envs if count > 1 else envs[0]


def _explain(error: Exception, env_id: str) -> str:
    module, _, name = env_id.rpartition(":")
    if isinstance(error, gym.error.DependencyNotInstalled) and _raised_in("gymnasium.envs.box2d", error):
        return str(needs_extra(env_id, "box2d"))
    if isinstance(error, gym.error.UnregisteredEnv) and env_id.startswith(("ALE/", "MinAtar/")):
        return f"Unknown environment {env_id!r}. Use env=atari or env=minatar, with env.game=Breakout for example."
    if isinstance(error, gym.error.UnregisteredEnv):
        own = f"Does {module} call gymnasium.register?" if module else "For your own, use env.id=my_module:MyEnv-v0."
        return f"Unknown environment {env_id!r}.{did_you_mean(name, gym.registry)} {own}"
    if module and isinstance(error, ModuleNotFoundError):
        missing = error.__cause__ or error
        return f"Can't import {module!r} for env.id: {missing}. Install it, or run from the folder that holds it."
    return f"Can't make the environment {env_id!r}; check env.id and env.kwargs. {in_words(error)}"


def _raised_in(package: str, error: Exception) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith(package) for frame, _ in frames)
