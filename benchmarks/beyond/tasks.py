"""Tasks of bsuite and POPGym, tiger, and a task with twelve three-way choices, as Gymnasium environments."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

import tabular
from benchmarks.untuned.third_party import Bsuite

POPGYM_ID = "popgym:popgym-PositionOnlyCartPoleEasy-v0"


def memory_length(length: int) -> gym.Env:
    """A cue at the first step says which action pays 1 at the last. The other pays −1."""
    from bsuite.environments.memory_chain import MemoryChain

    env = Bsuite(lambda seed: MemoryChain(length, seed=seed))
    env.observation_space = spaces.Box(-1, 1, env.observation_space.shape, np.float32)
    return env


def position_only_cartpole() -> gym.Env:
    """CartPole without the velocities. 200 steps give the best return, which is 1."""
    return gym.make(POPGYM_ID)


def tiger() -> gym.Env:
    """As `env=tiger env.observe=observation`."""
    return gym.wrappers.TimeLimit(tabular.POMDPEnv(tabular.problems.tiger(), "observation"), 100)


def deep_sea(size: int) -> gym.Env:
    """Only `size` costly moves to the right in a row pay, and the best return is 0.99. The mapping is bsuite's own."""
    from bsuite.environments.deep_sea import DeepSea

    sea = DeepSea(size=size, seed=0, mapping_seed=42)  # it is deterministic, and slow to build
    return Bsuite(lambda seed: sea)


class Tanks(gym.Env):
    """Each tank is drained, left or filled, toward a level of its own. The reward is the total distance, negated.

    A move changes a level by 1, and the tanks don't affect each other, so the best action is to move each toward its
    goal. `optimum` and `chance` are the exact expected returns of that and of random play.
    """

    LEVELS, STEPS = 7, 15

    def __init__(self, tanks: int = 12) -> None:
        self.observation_space = spaces.Box(0, self.LEVELS - 1, (tanks,), np.float32)
        self.action_space = spaces.MultiDiscrete([3] * tanks)
        self._goals = np.arange(tanks) * 3 % self.LEVELS

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._levels, self._step = self.np_random.integers(self.LEVELS, size=len(self._goals)), 0
        return self._levels.astype(np.float32), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._levels, self._step = (self._levels + action - 1).clip(0, self.LEVELS - 1), self._step + 1
        reward = -float(np.abs(self._levels - self._goals).sum())
        return self._levels.astype(np.float32), reward, False, self._step == self.STEPS, {}

    @property
    def optimum(self) -> float:
        distances = np.abs(np.arange(self.LEVELS)[:, None] - self._goals)
        return -sum(float(np.maximum(distances - step, 0).mean(axis=0).sum()) for step in range(1, self.STEPS + 1))

    @property
    def chance(self) -> float:
        """A random walk that stops at its ends leaves the levels uniform."""
        return -self.STEPS * float(np.abs(np.arange(self.LEVELS)[:, None] - self._goals).mean(axis=0).sum())
