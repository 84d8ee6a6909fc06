"""EnvPool's environments (Weng et al., 2022), which are written in C++, behind Gymnasium's two interfaces.

A pool takes its seed when it is made and ignores that of `reset`. So here a seeded reset makes a new pool.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from tdlab.errors import TdlabError, did_you_mean, needs_extra

_SET_HERE = {"num_envs": "env.num_envs", "batch_size": "env.num_envs", "num_threads": "threads", "seed": "seed"}
_BOOKKEEPING = ("env_id", "players", "elapsed_step")  # in a pool's `info`
_SEEDS = 2**30  # a pool adds each copy's number to its seed, and the sum must fit 32 bits


def make_pooled(task: str, /, **keywords: Any) -> gym.Env:
    """One copy. The keywords are those of `envpool.make`."""
    try:
        import envpool
    except ModuleNotFoundError as error:
        raise needs_extra(f"envpool:{task}", "envpool") from error
    if task not in (known := envpool.list_all_envs()):
        raise TdlabError(f"EnvPool has no environment {task!r}.{did_you_mean(task, known)}")
    for key in keywords.keys() & _SET_HERE:
        raise TdlabError(f"The run sets a pool's {key} itself. Leave env.kwargs.{key} out, and use {_SET_HERE[key]}.")
    config = envpool.make_spec(task, **keywords).config
    if config.max_num_players > 1:
        raise TdlabError(f"envpool:{task} has several players, and only a pool with one can be used.")
    env = PooledEnv(task, keywords)
    is_endless = config.max_episode_steps == np.iinfo(np.int32).max
    return env if is_endless else gym.wrappers.TimeLimit(env, config.max_episode_steps)


class EnvPool(gym.vector.VectorEnv):
    """A synchronous pool, whose results come in the order of its copies."""

    def __init__(self, task: str, keywords: Mapping[str, Any], count: int, threads: int) -> None:
        self._task, self._keywords = task, {**keywords, "num_envs": count, "num_threads": min(threads, count)}
        self._pool, self.num_envs = self._new_pool(0), count
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def _new_pool(self, seed: int) -> Any:
        import envpool

        pool = envpool.make_gymnasium(self._task, seed=seed, **self._keywords)
        with warnings.catch_warnings():  # it builds its spaces on first use, from bounds in float64
            warnings.filterwarnings("ignore", ".*precision lowered by casting")
            self.single_observation_space, self.single_action_space = pool.observation_space, pool.action_space
        return pool

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._pool.close()
            self._pool = self._new_pool(int(np.random.default_rng(seed).integers(_SEEDS)))
        observations, info = self._pool.reset()
        return observations, _reported(info)

    def step(self, actions: Any) -> Any:
        *answer, info = self._pool.step(actions)
        return *answer, _reported(info)

    def close_extras(self, **_: Any) -> None:
        self._pool.close()
        self._pool = None  # its threads end with it


class PooledEnv(gym.Env):
    """A pool of one."""

    def __init__(self, task: str, keywords: Mapping[str, Any]) -> None:
        self._task, self._keywords, self._pool = task, keywords, EnvPool(task, keywords, 1, 1)
        self.observation_space, self.action_space = self._pool.single_observation_space, self._pool.single_action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        observations, info = self._pool.reset(seed=seed)
        return self._only(observations), _first_row(info)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        empty: Any = create_empty_array(self.action_space, 1)
        observations, rewards, terminated, truncated, info = self._pool.step(
            concatenate(self.action_space, [action], empty)
        )
        return self._only(observations), float(rewards[0]), bool(terminated[0]), bool(truncated[0]), _first_row(info)

    def _only(self, observations: Any) -> Any:
        return next(iterate(self._pool.observation_space, observations))

    def native_form(self, count: int, limit: int | None, threads: int) -> EnvPool:
        return EnvPool(
            self._task, {**self._keywords, **({"max_episode_steps": limit} if limit else {})}, count, threads
        )

    def close(self) -> None:
        self._pool.close()


def _reported(info: Mapping[str, Any]) -> dict[str, Any]:
    return {key: values for key, values in info.items() if key not in _BOOKKEEPING}


def _first_row(info: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _first_row(values) if isinstance(values, Mapping) else values[0] for key, values in info.items()}
