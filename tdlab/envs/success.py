"""Saying at the end of each episode of a goal task whether it succeeded, where the environment doesn't."""

from contextlib import suppress
from typing import Any

import gymnasium as gym

from dqn.spaces.goals import ACHIEVED, DESIRED, owned_by
from tdlab.envs.episode_ends import SUCCESS

_LEAST_STEPS = 3  # to tell a dense reward from a sparse one, which has two values


class ReportingSuccess(gym.Wrapper):
    """It goes by `info["success"]`, or else by whether the last step paid what the goal itself would.

    A dense reward may never do that, so a failure is reported only if all that fell short so far were alike.
    """

    preserves_model = True

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self._compute_reward, self._rewards, self._steps = owned_by(env, "compute_reward")[1], set[float](), 0

    def step(self, action: Any) -> Any:
        outcome: Any = self.env.step(action)
        if len(outcome) != 5 or SUCCESS in outcome[4]:
            return outcome
        observation, reward, terminated, truncated, info = outcome
        with suppress(Exception):  # the run says what is wrong with such an environment
            self._steps += 1
            if len(self._rewards) < _LEAST_STEPS:
                self._rewards.add(float(reward))
            if terminated or truncated:
                info = info | self._success(observation, info)
        return observation, reward, terminated, truncated, info

    def _success(self, observation: Any, info: dict[str, Any]) -> dict[str, bool]:
        if "success" in info:
            return {SUCCESS: bool(info["success"])}
        goal = observation[DESIRED]
        paid, most = (self._compute_reward(each, goal, info) for each in (observation[ACHIEVED], goal))
        is_sparse = len(self._rewards - {float(most)}) == 1 and self._steps >= _LEAST_STEPS
        return {SUCCESS: bool(paid >= most)} if paid >= most or is_sparse else {}
