"""Evaluating with a few random actions, as the Atari papers do: a greedy policy that never presses FIRE would stall."""

from typing import Any

import gymnasium as gym
import numpy as np

_BRANCH = 1_000_003  # of an episode's seed, apart from the environment's own draws


class _RandomActions(gym.Wrapper):
    def __init__(self, env: gym.Env, epsilon: float) -> None:
        super().__init__(env)
        assert isinstance(env.action_space, gym.spaces.Discrete)
        self._epsilon, self._actions, self._rng = epsilon, int(env.action_space.n), np.random.default_rng(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if seed is not None:
            self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[_BRANCH]))
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        return self.env.step(int(self._rng.integers(self._actions)) if self._rng.random() < self._epsilon else action)


def with_epsilon(game: gym.Env, epsilon: float) -> gym.Env:
    """The game, in which each action is replaced by a random one with that probability."""
    return _RandomActions(game, epsilon) if epsilon else game
