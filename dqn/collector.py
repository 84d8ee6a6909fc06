"""Stepping one environment, ε-greedily, into a replay buffer."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dqn.errors import NonFiniteError, SettingError
from dqn.exploration import Greedy, epsilon_greedy
from dqn.replay.buffer import ReplayBuffer
from dqn.spaces import Vector, describe_actions, describe_observations, encode, feature_count

_LARGEST_REWARD = float(np.finfo(np.float32).max)


class Episode(NamedTuple):
    """A finished training episode: the agent's step count at its end, its undiscounted return, and its steps."""

    step: int
    total_reward: float
    length: int


class Collector:
    """Each episode has a seed of its own, so the environment's state follows from that seed and the actions since."""

    def __init__(self, env: gym.Env, seed: np.random.SeedSequence) -> None:
        if isinstance(env, gym.vector.VectorEnv) or not hasattr(env, "observation_space"):
            raise SettingError(f"env must be one Gymnasium environment, from gymnasium.make, not {env!r}.")
        self.observations = describe_observations(env.observation_space)
        self.actions = describe_actions(env.action_space)
        self.features = feature_count(self.observations)
        self.steps = 0
        self._env = env
        self._rng = np.random.default_rng(seed)
        self._observation: Vector | None = None  # None between episodes
        self._episode_seed = 0
        self._episode_actions: list[int] = []
        self._total_reward = 0.0

    def step(self, greedy: Greedy, epsilon: float, replay: ReplayBuffer) -> Episode | None:
        """Take one step. Returns the episode if it ends there."""
        self.steps += 1
        observation = self._observation
        if observation is None:
            observation = self._reset(int(self._rng.integers(2**31)))
        action = epsilon_greedy(greedy, observation, self.actions["n"], epsilon, self._rng.random())
        self._observation, reward, terminated, truncated = self._take(action)
        replay.add(observation, action, reward, self._observation, terminated, truncated)
        if not (terminated or truncated):
            return None
        self._observation = None
        return Episode(self.steps, self._total_reward, len(self._episode_actions))

    def _reset(self, seed: int) -> Vector:
        self._episode_seed, self._episode_actions, self._total_reward = seed, [], 0.0
        return encode(self.observations, self._env.reset(seed=seed)[0])

    def _take(self, action: int) -> tuple[Vector, float, bool, bool]:
        observation, given, terminated, truncated, _ = self._env.step(action + self.actions["start"])
        reward = given.item() if isinstance(given, np.ndarray) else float(given)
        if not abs(reward) <= _LARGEST_REWARD:
            raise NonFiniteError(f"The reward {reward} is NaN, infinite or beyond float32.")
        self._episode_actions.append(action)
        self._total_reward += reward
        return encode(self.observations, observation), reward, bool(terminated), bool(truncated)

    def state_dict(self) -> dict[str, Any]:
        return {
            "steps": self.steps,
            "rng": self._rng.bit_generator.state,
            "episode_seed": self._episode_seed,
            "episode_actions": np.array(self._episode_actions, np.int64),
            "observation": self._observation,
        }

    def load_state_dict(self, state: Mapping[str, Any], replay: ReplayBuffer) -> None:
        """Bring the environment back by playing the episode in progress again."""
        self.steps = int(state["steps"])
        self._rng.bit_generator.state = state["rng"]
        self._observation = None
        if state["observation"] is None:
            return
        observation, ended = self._reset(int(state["episode_seed"])), False
        for action in state["episode_actions"]:
            observation, _, terminated, truncated = self._take(int(action))
            if ended := terminated or truncated:
                break
        if not ended and np.array_equal(observation, state["observation"]):
            self._observation = observation
        else:
            replay.drop_unfinished()
            message = "The environment did not repeat its episode from the same seed and actions. Starting a new one."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
