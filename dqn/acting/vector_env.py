"""Environments that are stepped one by one in this process."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym

from dqn.errors import SettingError
from dqn.spaces.actions import GUIDE, PLAYER, find_mask, mask_method

TimeStep = tuple[Any, Any, Any, Any, Any]
"""An observation, and its mask, the lives left, a guide's action and who moves, or None. A named tuple is slower."""

Outcome = tuple[TimeStep, Any, bool, bool]
"""The next time step, the reward, terminated and truncated. At an episode's end, the time step is its true last."""


class InProcess:
    """Environments that are stepped together, as `Subprocesses` are. None of them resets by itself."""

    def __init__(self, envs: Sequence[gym.Env]) -> None:
        if not envs:
            raise SettingError("env is an empty list. Give it a Gymnasium environment or more.")
        for env in envs:
            if isinstance(env, gym.vector.VectorEnv) or not hasattr(env, "observation_space"):
                raise SettingError(f"env must be a Gymnasium environment, or a list of them, not {env!r}.")
        if len({id(getattr(env, "unwrapped", env)) for env in envs}) < len(envs):
            raise SettingError("The same environment is given more than once. Make a new one for each.")
        self._envs, self._methods, self.count = envs, [mask_method(env) for env in envs], len(envs)
        self.observation_space, self.action_space = envs[0].observation_space, envs[0].action_space
        for env in envs[1:]:
            if (env.observation_space, env.action_space) != (self.observation_space, self.action_space):
                raise SettingError(f"Parallel environments need the same spaces, but {env} differs from {envs[0]}.")
        self._actions: Mapping[int, Any] = {}
        self.info: Mapping[str, Any] = {}  # of the latest reset or step

    def probe(self) -> TimeStep:
        """The first time step of any episode. Every environment is reset again before it is stepped."""
        return self.reset({0: 0})[0]

    def example(self) -> gym.Env:
        """One of them, to read its attributes."""
        return self._envs[0]

    def reset(self, seeds: Mapping[int, int]) -> dict[int, TimeStep]:
        return {number: self._time_step(number, *self._envs[number].reset(seed=seed)) for number, seed in seeds.items()}

    def launch(self, actions: Mapping[int, Any]) -> None:
        self._actions = actions

    def outcome(self, number: int) -> Outcome:
        """That of the step that was launched. It is read once, and is copied before the next one is read."""
        observation, reward, terminated, truncated, info = self._envs[number].step(self._actions[number])
        return self._time_step(number, observation, info), reward, bool(terminated), bool(truncated)

    def _time_step(self, number: int, observation: Any, info: Mapping[str, Any] | None) -> TimeStep:
        self.info = info = info or {}
        mask = find_mask(observation, info, self._methods[number])
        return observation, mask, info.get("lives"), info.get(GUIDE), info.get(PLAYER)
