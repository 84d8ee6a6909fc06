"""Small tasks that need memory, deep exploration or factored actions, with answers that are known by hand."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Cue(gym.Env):
    """The first observation says which action pays 1 at the last step. Action 2 would pay more, and may be masked."""

    observation_space, action_space = spaces.Box(-1, 1, (2,)), spaces.Discrete(3)

    def __init__(self, length=4):
        self.length = length

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cue, self.time = int(self.np_random.integers(2)), 0
        return np.float32([2 * self.cue - 1, 0]), {"action_mask": np.int8([1, 1, 0])}

    def step(self, action):
        assert action != 2, "a masked action was taken"
        self.time += 1
        ended = self.time == self.length
        shown, info = np.float32([0, self.time / self.length]), {"action_mask": np.int8([1, 1, 0])}
        return shown, float(ended and action == self.cue), ended, False, info


class Survive(gym.Env):
    """Each step pays 1, and ends the episode with probability 0.05."""

    observation_space, action_space = spaces.Box(0, 1, (1,)), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.ones(1, np.float32), {}

    def step(self, action):
        return np.ones(1, np.float32), 1.0, bool(self.np_random.random() < 0.05), False, {}


class Lock(gym.Env):
    """It pays 1 for a code of `size` digits, each 0, 1 or 2. A wrong digit shows only at the end."""

    action_space = spaces.Discrete(3)

    def __init__(self, size=8, cost=0.0):
        self.cost = cost  # of each right digit
        self.code = np.random.default_rng(0).integers(3, size=size)
        self.observation_space = spaces.Discrete(2 * size + 2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time, self.is_right = 0, True
        return 1, {}

    def step(self, action):
        self.is_right &= bool(action == self.code[self.time])
        self.time += 1
        ended = self.time == len(self.code)
        return 2 * self.time + self.is_right, self.is_right * (ended - self.cost), ended, False, {}


class Dials(gym.Env):
    """Each dial pays 1 if it is set as shown. The setting after that one is masked."""

    def __init__(self, dials=12, length=3):
        self.length = length
        self.observation_space, self.action_space = (spaces.MultiDiscrete([3] * dials) for _ in range(2))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return self.show()

    def show(self):
        self.shown = self.np_random.integers(3, size=self.action_space.shape)
        return self.shown.copy(), {"action_mask": tuple(np.int8(np.arange(3) != (each + 1) % 3) for each in self.shown)}

    def step(self, action):
        assert action in self.action_space
        assert (action != (self.shown + 1) % 3).all(), "a masked value was taken"
        reward, self.time = float((action == self.shown).sum()), self.time + 1
        shown, info = self.show()
        return shown, reward, self.time == self.length, False, info


def play(policy, env, seed):
    """The return of one episode."""
    (observation, info), total, ended = env.reset(seed=seed), 0.0, False
    policy.reset()
    while not ended:
        observation, reward, *ends, info = env.step(policy.act(observation, mask=info.get("action_mask")))
        total, ended = total + reward, any(ends)
    return total
