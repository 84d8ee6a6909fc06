"""An adapter for Gymnasium's vector environments, under any of its autoreset modes."""

import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from dqn.collecting.vector_env import Outcome, TimeStep
from dqn.errors import SettingError
from dqn.spaces.actions import MASK, find_mask


class GymnasiumVector:
    """The vector environment is seeded once, as a whole, so its episodes can't be played again."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        self._env, self.count = env, env.num_envs
        self.observation_space, self.action_space = env.single_observation_space, env.single_action_space
        self._mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        if hasattr(env.unwrapped, "call") and any(env.unwrapped.call("has_wrapper_attr", "action_masks")):
            raise SettingError("action_masks() can't be read through this vector environment. Use dqn.Subprocesses.")
        self._filler = next(iterate(env.action_space, env.action_space.sample()))
        self._outcomes: dict[int, Outcome] = {}
        self._started: dict[int, TimeStep] | None = None  # episodes that no action was taken in; None before seeding

    def probe(self) -> TimeStep:
        self._started = None
        return self._time_steps(*self._env.reset(seed=0))[0]

    def reset(self, seeds: Mapping[int, int]) -> dict[int, TimeStep]:
        if self._started is None:
            self._started = self._time_steps(*self._env.reset(seed=next(iter(seeds.values()))))
        elif self._mode is AutoresetMode.DISABLED:
            chosen = np.isin(range(self.count), list(seeds))
            self._started = self._time_steps(*self._env.reset(options={"reset_mask": chosen}))
        return {number: self._started.pop(number) for number in seeds if number in self._started}

    def launch(self, actions: Mapping[int, Any]) -> None:
        batch = [actions.get(number, self._filler) for number in range(self.count)]
        empty: Any = create_empty_array(self.action_space, self.count)
        joined = concatenate(self.action_space, batch, empty)
        observations, rewards, terminated, truncated, info = self._env.step(joined)
        self._started = {}
        for number, time_step in self._time_steps(observations, info).items():
            if number not in actions:  # NEXT_STEP spent this step on a reset
                self._started[number] = time_step
            elif self._mode is AutoresetMode.SAME_STEP and (terminated[number] or truncated[number]):
                self._started[number] = time_step
                time_step = _time_step(info["final_obs"][number], info.get("final_info", {}), number)
                if not terminated[number]:
                    self._warn_if_overwritten(time_step[0], self._started[number][0])
            self._outcomes[number] = time_step, rewards[number], bool(terminated[number]), bool(truncated[number])

    def outcome(self, number: int) -> Outcome:
        return self._outcomes[number]

    def _time_steps(self, observations: Any, info: Mapping[str, Any]) -> dict[int, TimeStep]:
        each = iterate(self._env.observation_space, observations)
        return {number: _time_step(observation, info, number) for number, observation in enumerate(each)}

    def _warn_if_overwritten(self, last: Any, first: Any) -> None:
        if not isinstance(self.observation_space, gym.spaces.Discrete) and data_equivalence(last, first, exact=True):
            warnings.warn(
                "An episode's final_obs equals the next one's first observation. If the environment reuses its array,"
                " SAME_STEP has overwritten it: use another autoreset mode, or dqn.Subprocesses.",
                RuntimeWarning,
                stacklevel=1,
            )


def _time_step(observation: Any, info: Mapping[str, Any], number: int) -> TimeStep:
    own = {
        key: info[key][number] for key in (MASK, "lives") if key in info and info.get(f"_{key}", {number: 1})[number]
    }
    return observation, find_mask(observation, own), own.get("lives")
