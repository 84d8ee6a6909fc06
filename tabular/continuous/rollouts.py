"""Transitions collected from a real environment, to learn its dynamics from."""

from dataclasses import dataclass, replace
from typing import Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from tabular.arrays.tables import Flags, Floats
from tabular.continuous.simulator import state_size
from tabular.errors import ModelError, SpaceError, number_between, whole_number
from tabular.memory import require_memory
from tabular.spaces import Spaces

_COLUMNS = ("states", "actions", "next_states", "rewards", "ends", "starts")


@dataclass(frozen=True, eq=False, repr=False)
class Rollouts:
    """Transitions from an environment, one in each row. Get them from `collect`, and join two sets with `+`.

    `ends` marks termination, and not truncation. `starts` holds the first state of each episode.
    """

    observation_space: gym.Space
    action_space: gym.Space
    states: Floats
    actions: NDArray[Any]
    next_states: Floats
    rewards: Floats
    ends: Flags
    starts: Floats

    @classmethod
    def collect(cls, env: gym.Env, steps: int, *, policy: Any = None, epsilon: float = 0.0, seed: int = 0) -> Self:
        """Take `steps` random actions in `env`, or follow `policy.act` ε-greedily with that `epsilon`."""
        size = state_size(env.observation_space)
        steps = whole_number("steps", steps, 1)
        Spaces.of(env, {"low": 0, "high": 1, "actions": 2}, cells=False)  # refuses images and unbounded actions
        if env.action_space.shape is None:
            raise SpaceError("Rollouts can't hold Tuple or Dict actions. Wrap the environment to flatten them.")
        require_memory(0, 100 * steps * (size + 1), f"Learning from {steps:,} steps")
        rng = np.random.default_rng(whole_number("seed", seed, 0, 2**128))
        epsilon = number_between("epsilon", epsilon, 0, 1)
        env.action_space.seed(int(rng.integers(2**31)))
        states, next_states = np.empty((2, steps, size))
        actions = np.empty((steps, *(env.action_space.shape or ())), env.action_space.dtype)
        rewards = np.empty(steps)
        ends = np.empty(steps, bool)
        first_rows = []
        over = True
        for row, draw in enumerate(rng.random(steps)):
            if over:
                observation, _ = env.reset(seed=int(rng.integers(2**31)))
                first_rows.append(row)
            states[row] = np.ravel(observation)
            action = env.action_space.sample() if policy is None or draw < epsilon else policy.act(observation)
            actions[row] = action
            observation, reward, ends[row], truncated, _ = env.step(action)
            next_states[row] = np.ravel(observation)
            rewards[row] = np.asarray(reward).item()
            over = ends[row] or truncated
        if not all(np.isfinite(column).all() for column in (states, next_states, rewards)):
            raise ModelError("An observation or a reward of the environment is NaN or infinite.")
        return cls(
            env.observation_space, env.action_space, states, actions, next_states, rewards, ends, states[first_rows]
        )

    def __add__(self, other: Self) -> Self:
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS
        }
        return replace(self, **joined)

    def __len__(self) -> int:
        return len(self.states)
