"""Environments whose right answers are known by hand. They also stand for a user's own module."""

import os
import signal
import time

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Corridor(gym.Env):
    """Action 1 moves right and 0 left, and leaving the last cell to the right pays 1 and ends."""

    def __init__(self, size=4):
        self.observation_space, self.action_space = spaces.Discrete(size), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cell = 0
        return self.cell, {}

    def step(self, action):
        ended = bool(action == 1 and self.cell == self.observation_space.n - 1)
        self.cell = int(np.clip(self.cell + 2 * action - 1, 0, self.observation_space.n - 1))
        return self.cell, float(ended), ended, False, {}


class Treadmill(gym.Env):
    """One state that pays 1 a step. After `length` steps it raises the flags that it was given."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(2)

    def __init__(self, length=None, terminated=False, truncated=False):
        self.length, self.flags = length, (terminated, truncated)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return 0, {}

    def step(self, action):
        self.time += 1
        return 0, 1.0, *(self.flags if self.time == self.length else (False, False)), {}


class Match(gym.Env):
    """Shows one of `cues`, and pays 1 for the action of that number, counted from `first_action`."""

    def __init__(self, space, cues, first_action=0):
        self.observation_space, self.cues = space, cues
        self.action_space = spaces.Discrete(len(cues), start=first_action)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.shown = int(self.np_random.integers(len(self.cues)))
        return self.cues[self.shown], {}

    def step(self, action):
        assert action in self.action_space
        return self.cues[self.shown], float(action - self.action_space.start == self.shown), True, False, {}


class Faulty(gym.Env):
    """Goes wrong at its `at`-th step, counted over all episodes."""

    observation_space, action_space = spaces.Box(-np.inf, np.inf, (2,)), spaces.Discrete(2)

    def __init__(self, fault, at):
        self.fault, self.left = fault, at

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(2, np.float32), {}

    def step(self, action):
        self.left -= 1
        fault = self.fault if self.left == 0 else None
        if fault == "crash":
            raise RuntimeError("the simulator fell over")
        observation = np.full(2, np.nan if fault == "observation" else 0.5, np.float32)
        return observation, np.nan if fault == "reward" else 1.0, self.left % 10 == 0, False, {}


class Unseeded(Treadmill):
    """Its observations owe nothing to the seed."""

    observation_space = spaces.Box(0, 1, (1,))

    def step(self, action):
        return np.random.default_rng().random(1, np.float32), *super().step(action)[1:]

    def reset(self, *, seed=None, options=None):
        return np.zeros(1, np.float32), super().reset(seed=seed)[1]


class Camera(Treadmill):
    observation_space = spaces.Box(0, 255, (84, 84, 3), np.uint8)

    def reset(self, **options):
        return np.zeros((84, 84, 3), np.uint8), super().reset(**options)[1]

    def step(self, action):
        return np.zeros((84, 84, 3), np.uint8), *super().step(action)[1:]


class Trap(Corridor):
    """Three cells, and a third action that is always illegal. `source` says where its mask is."""

    MASK = np.int8([1, 1, 0])

    def __init__(self, source):
        self.source, self.corridor = source, Corridor(3)
        self.observation_space, self.action_space = spaces.Discrete(3), spaces.Discrete(3)
        if source == "observation":
            self.observation_space = spaces.Dict(cell=spaces.Discrete(3), action_mask=spaces.MultiBinary(3))
        if source == "method":
            self.action_masks = self.MASK.copy

    def seen(self, cell):
        return {"cell": cell, "action_mask": self.MASK.copy()} if self.source == "observation" else cell

    def info(self):
        return {"action_mask": self.MASK.copy()} if self.source == "info" else {}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.seen(self.corridor.reset()[0]), self.info()

    def step(self, action):
        assert self.MASK[action]
        cell, *outcome, _ = self.corridor.step(action)
        return self.seen(cell), *outcome, self.info()


class Dying(Treadmill):
    """Its first step takes its own process down, or never returns."""

    def __init__(self, how):
        self.how = how

    def step(self, action):
        print("last words")
        if self.how == "hang":
            time.sleep(60)
        if self.how == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        os._exit(3)


gym.register("Corridor-v0", Corridor, max_episode_steps=30)
gym.register("Treadmill-v0", Treadmill)
gym.register("Faulty-v0", Faulty)
gym.register("Camera-v0", Camera)
gym.register("Unseeded-v0", Unseeded, max_episode_steps=10)
gym.register("Trap-v0", Trap, max_episode_steps=20)
gym.register("Dying-v0", Dying)
gym.register("Fragile-v0", lambda dies: Dying("kill") if dies else Corridor(), max_episode_steps=30)
