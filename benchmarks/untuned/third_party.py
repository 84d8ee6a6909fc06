"""MiniGrid and bsuite as Gymnasium environments with array observations. Each is imported only when it is made."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces


def minigrid(env_id: str, *, fully_observed: bool) -> gym.Env:
    """Without the mission, which is text and never changes."""
    from minigrid.wrappers import FullyObsWrapper, ImgObsWrapper

    env = gym.make(env_id).unwrapped
    images: gym.Env = ImgObsWrapper(FullyObsWrapper(env) if fully_observed else env)
    return images


class Bsuite(gym.Env):
    """bsuite takes a seed only in its constructors, so a seeded `reset` builds the environment again."""

    def __init__(self, build: Callable[[int], Any]) -> None:
        self._build, self._env = build, build(0)
        self.observation_space = spaces.Box(0, 1, self._env.observation_spec().shape, np.float32)
        self.action_space = spaces.Discrete(self._env.action_spec().num_values)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None:
            self._env = self._build(int(self.np_random.integers(2**32)))
        return self._env.reset().observation, {}

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        step = self._env.step(int(action))
        return step.observation, float(step.reward), step.last(), False, {}


def catch() -> Bsuite:
    from bsuite.environments.catch import Catch

    return Bsuite(lambda seed: Catch(seed=seed))


def deep_sea() -> Bsuite:
    """The smallest size in bsuite's experiment, with that experiment's mapping of actions."""
    from bsuite.environments.deep_sea import DeepSea

    return Bsuite(lambda seed: DeepSea(size=10, seed=seed, mapping_seed=42))


def noisy_bandit(noise: float = 1.0) -> Bsuite:
    """Eleven arms with means from 0 to 1, under Gaussian noise of that standard deviation."""
    from bsuite.environments.bandit import SimpleBandit
    from bsuite.utils.wrappers import RewardNoise

    return Bsuite(lambda seed: RewardNoise(SimpleBandit(mapping_seed=0), noise_scale=noise, seed=seed))


gym.register(
    "DoorKey-v0", f"{__name__}:minigrid", kwargs={"env_id": "MiniGrid-DoorKey-5x5-v0", "fully_observed": False}
)
gym.register("LavaGap-v0", f"{__name__}:minigrid", kwargs={"env_id": "MiniGrid-LavaGapS6-v0", "fully_observed": True})
gym.register("Catch-v0", f"{__name__}:catch")
gym.register("DeepSea-v0", f"{__name__}:deep_sea")
gym.register("NoisyBandit-v0", f"{__name__}:noisy_bandit")
