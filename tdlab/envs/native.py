"""An environment's own vector form, which steps all its copies at once, and when a run can use it."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from dqn.spaces.actions import mask_method
from tdlab.config.schema import GAMES, EnvConfig
from tdlab.envs.making import time_limit
from tdlab.errors import TdlabError, in_words

_LEAST_ENVS = 8  # for fewer, the fixed cost of a vector step outweighs what it saves
_WITHOUT_EFFECT = (
    gym.wrappers.TimeLimit,
    gym.wrappers.OrderEnforcing,
    gym.wrappers.PassiveEnvChecker,
)  # but for the limit


def open_native(config: EnvConfig, spec: EnvSpec | None, single: gym.Env, threads: int) -> gym.vector.VectorEnv | None:
    """The native form of `single`, or None if it isn't wanted, or is only the default and doesn't fit."""
    is_worth_it = _makes_its_own(single) or (config.num_envs or 1) >= _LEAST_ENVS
    if config.native is False or (config.native is None and not is_worth_it):
        return None
    try:
        return _make(config, spec, single, threads)
    except TdlabError as error:
        if config.native is None:
            return None
        raise TdlabError(
            f"env.native=true can't be followed: {error}. Leave that out, or use env.native=false."
        ) from error


def _makes_its_own(single: gym.Env) -> bool:
    """A compiled environment and one of EnvPool's do, with `native_form(count, time limit, threads)`."""
    return type(single.unwrapped).__module__ in ("dqn.compiled.forms", "tdlab.envs.pools")


def _make(config: EnvConfig, spec: EnvSpec | None, single: gym.Env, threads: int) -> gym.vector.VectorEnv:
    for_single_copies = {
        "env.processes": config.processes,
        "env.wrappers": config.wrappers,
        "env.frame_stack": config.frame_stack > 1,
        "env.weights": config.weights is not None,
        "env.global_random": config.global_random,
        "env.masks=false": config.masks is False,
        "env.empty_masks": config.empty_masks,
        "action_masks()": mask_method(single),
    }
    for name, is_used in for_single_copies.items():
        if is_used:
            raise TdlabError(f"{name} works only on separate copies of an environment")
    make = _own_form(config, single, threads) if _makes_its_own(single) else _registered_form(config, spec, threads)
    try:
        with warnings.catch_warnings(action="ignore"):
            vector = make()
    except Exception as error:
        raise TdlabError(f"its vector form can't be made. {in_words(error).rstrip('.')}") from error
    spaces = (getattr(vector, f"single_{name}_space", None) for name in ("observation", "action"))
    if tuple(spaces) != (single.observation_space, single.action_space):
        vector.close()
        raise TdlabError("its vector form has other spaces than a single copy")
    return vector


def _own_form(config: EnvConfig, single: gym.Env, threads: int) -> Callable[[], gym.vector.VectorEnv]:
    if config.single:
        raise TdlabError("there is only one copy of the environment")
    env: Any = single
    while isinstance(env, gym.Wrapper):
        if type(env) not in _WITHOUT_EFFECT:
            raise TdlabError(f"the wrapper {type(env).__name__} works only on separate copies of an environment")
        env = env.env
    return partial(env.native_form, config.num_envs or 1, time_limit(single), threads)


def _registered_form(config: EnvConfig, spec: EnvSpec | None, threads: int) -> Callable[[], gym.vector.VectorEnv]:
    name = str(config.id).rpartition(":")[2]
    # A function or class may give a registered environment too, but changed or wrapped in any way.
    if spec is None or name not in (spec.id, spec.id.rpartition("-v")[0]):
        raise TdlabError("env.id is not the id of a registered environment")
    if spec.vector_entry_point is None:
        raise TdlabError("the environment is not registered with a vector_entry_point")
    given: dict[str, Any] = deepcopy(config.kwargs) | (
        {"game": config.game, "threads": threads} if config.id in GAMES else {}
    )
    if config.max_episode_steps:
        given["max_episode_steps"] = config.max_episode_steps
    return partial(gym.make_vec, spec.id, config.num_envs or 1, "vector_entry_point", **given)
