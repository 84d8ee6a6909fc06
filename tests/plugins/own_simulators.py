"""A user's module of environments, wrappers and callbacks. It registers nothing."""

import time

import gymnasium as gym
import numpy as np
from gymnasium import spaces

HEARD = []


class Cue(gym.Env):
    """Shows 0 or 1 at each of `length` steps, and pays 1 for repeating it. A step takes `pause` seconds."""

    observation_space, action_space = spaces.Discrete(2), spaces.Discrete(2)

    def __init__(self, length=7, pause=0.0):
        self.length, self.pause, self.closed = length, pause, False

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time, self.right, self.cue = 0, 0, int(self.np_random.integers(2))
        return self.cue, {}

    def step(self, action):
        assert not self.closed
        if self.pause:
            time.sleep(self.pause)
        reward, self.cue = int(action == self.cue), int(self.np_random.integers(2))
        self.time, self.right = self.time + 1, self.right + reward
        info = {"right": np.int64(self.right), "words": "text", "a,b": {"half": np.array([0.5])}, "nan": np.nan}
        if self.right == self.length:
            info["is_success"] = True
        return self.cue, float(reward), self.time == self.length, False, info

    def close(self):
        self.closed = True


class Exclusive(Cue):
    """Only one can be open at a time."""

    is_open = False

    def __init__(self):
        if Exclusive.is_open:
            raise OSError("the port is in use")
        super().__init__()
        Exclusive.is_open = True

    def close(self):
        Exclusive.is_open = False


def short_cue():
    return gym.wrappers.TimeLimit(Cue(), 3)


def not_an_environment():
    return 42


class Scaled(gym.RewardWrapper):
    def __init__(self, env, factor=2):
        super().__init__(env)
        self.factor = factor

    def reward(self, reward):
        return self.factor * reward


def listen(event, label="plain"):
    HEARD.append((label, event.kind))


class StopAt:
    def __init__(self, step=400):
        self.step = step

    def on_evaluation(self, event):
        if event.step >= self.step:
            event.stop("enough")
