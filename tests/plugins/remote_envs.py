"""Simulators that go wrong in a Ray worker, and nowhere else."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import numpy as np
import shops
from gymnasium import spaces

LENGTH, FAILS_AT = 8, 5


def node():
    """The id of the Ray node whose worker this process is, or None."""
    return next((each.split("=")[1] for each in sys.orig_argv if each.startswith("--node-id=")), None)


class Counter(gym.Env):
    """It shows its episode's own number and the steps so far, and pays 1 for each of 8 steps.

    The sixth step of an episode has each of the `faults` once, in whichever worker comes first, and notes the episode's
    number in `folder`. With no folder it has the first of them every time.
    """

    observation_space = spaces.Box(0, 2**20, (2,))
    action_space = spaces.Discrete(2)

    def __init__(self, faults=(), folder=None):
        self.faults, self.folder = faults if node() else (), folder
        if node() and folder:
            heavy = [name for name in ("torch", "numba") if name in sys.modules]
            Path(folder, f"worker-{os.getpid()}").write_text(" ".join([node(), *heavy]))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.number, self.steps = self.np_random.integers(2**20), 0
        return np.float32([self.number, 0]), {}

    def step(self, action):
        for fault in self.faults if self.steps == FAILS_AT else ():
            with suppress(FileExistsError):
                if self.folder:
                    with Path(self.folder, fault).open("x") as file:
                        file.write(str(self.number))
                getattr(self, fault)()
        self.steps += 1
        return np.float32([self.number, self.steps]), 1.0, self.steps == LENGTH, False, {}

    def dies(self):
        os._exit(1)

    def hangs(self):
        time.sleep(3600)

    def raises(self):
        raise RuntimeError("the solver diverged")


class Strict(shops.Masked):
    def step(self, action):
        assert self.action_masks()[action], "a masked action"
        return super().step(action)
