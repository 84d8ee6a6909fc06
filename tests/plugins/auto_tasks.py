"""Small tasks whose best return is plain, each of which needs another part."""

import os
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Rounds(gym.Env):
    """Five rounds, in each of which `pay` is for the action that follows `draw`."""

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.round, self.seen = 0, self.draw()
        return self.seen, {}

    def step(self, action):
        reward = float(self.pay(action))
        self.round, self.seen = self.round + 1, self.draw()
        return self.seen, reward, self.round == 5, False, {}

    def draw(self):
        return self.np_random.random(self.observation_space.shape, np.float32)


class Orders(Rounds):
    """Of a billion orders, it wants 20, 30 and 40 pieces, or ten more of each. The best return is 0."""

    observation_space = spaces.Box(0, 1, (1,))
    action_space = spaces.Box(0, 1_000, (3,), np.int64)

    def pay(self, action):
        assert self.action_space.contains(action)
        return -np.abs(action - np.add([20, 30, 40], 10 * (self.seen[0] > 0.5))).sum()


def order_too_much(observation):
    return np.add([25, 35, 45], 20 * (observation[0] > 0.8))


class Offers(Rounds):
    """It pays the chosen row's first number. The best return is 5 × 12/13."""

    observation_space = spaces.Box(0, 1, (12, 2))
    action_space = spaces.Discrete(12)

    def pay(self, action):
        return self.seen[action, 0]


class Board(Rounds):
    """A grid, which could be read as a set of rows, and which never pays."""

    observation_space, action_space = spaces.Box(0, 1, (5, 5)), spaces.Discrete(2)

    def pay(self, action):
        return 0


class Echo(Rounds):
    """It pays the observation before the present one."""

    observation_space = spaces.Box(0, 1, (1,))
    action_space = spaces.Discrete(2)
    earlier = 0.0

    def pay(self, action):
        reward, self.earlier = self.earlier, self.seen[0]
        return reward


class Payday(Echo):
    """It pays once, where its time limit cuts it short."""

    def step(self, action):
        observation, _, ended, _, info = super().step(action)
        return observation, float(ended), False, ended, info


class Brittle(Rounds):
    """Naming whether the observation is high pays 1. It works only in the process `safe_in`, if that is given.

    Elsewhere it raises. With a `marker`, it instead kills the first other process that steps it.
    """

    observation_space = spaces.Box(0, 1, (1,))
    action_space = spaces.Discrete(2)

    def __init__(self, safe_in=None, marker=None):
        self.is_safe, self.marker = safe_in in (None, os.getpid()), marker

    def pay(self, action):
        if not self.is_safe:
            if not self.marker:
                raise RuntimeError("worn out")
            with suppress(FileExistsError):
                Path(self.marker).mkdir()
                os._exit(9)
            self.is_safe = True
        return action == (self.seen[0] > 0.5)


class Turncoat(Rounds):
    """Naming the observation pays 1. After `turns_at` steps, it is the other action that pays, and ten times that."""

    observation_space, action_space = spaces.Box(0, 1, (1,)), spaces.Discrete(2)

    def __init__(self, turns_at=10**9):
        self.left = turns_at

    def draw(self):
        return super().draw().round()

    def pay(self, action):
        self.left -= 1
        return action == self.seen[0] if self.left > 0 else 10 * (action != self.seen[0])


class Thrusters(Rounds):
    """Three forces, whose best values are the observation's."""

    observation_space, action_space = spaces.Box(0, 1, (3,)), spaces.Box(-1, 1, (3,))

    def pay(self, action):
        return -np.abs(action - self.seen).sum()
