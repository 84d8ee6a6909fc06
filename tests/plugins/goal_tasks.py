"""Tasks with Gymnasium-Robotics' goal interface."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Bits(gym.Env):
    """Flip one bit a step until they equal the goal."""

    def __init__(self, bits=12):
        self.bits, self.action_space = bits, spaces.Discrete(bits)
        self.observation_space = spaces.Dict(dict.fromkeys(KEYS, spaces.MultiBinary(bits)))

    def compute_reward(self, achieved_goal, desired_goal, info):
        return (achieved_goal == desired_goal).all(axis=-1) - 1.0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        (self.state, self.goal), self.steps = self.np_random.integers(2, size=(2, self.bits), dtype=np.int8), 0
        return shown(self.state, self.goal), {}

    def step(self, action):
        self.state[action] ^= 1
        self.steps += 1
        reward = float(self.compute_reward(self.state, self.goal, {}))
        return shown(self.state, self.goal), reward, reward == 0, self.steps == self.bits, {}


KEYS = "observation", "achieved_goal", "desired_goal"


def shown(state, goal):
    return dict(zip(KEYS, map(np.array, (state, state, goal)), strict=True))


class Line(gym.Env):
    """Step left, stay or step right on the places 0 to 6, which lie at 1000.1, 1000.2 and so on.

    A step pays −1 unless it ends on the goal, and staying costs `rest` more. Reaching the goal `ends` the episode, and
    so does the `pit`. Every goal is at `only_goal`, if that is set. `episodes` has each one's steps.
    """

    action_space = spaces.Discrete(3)
    observation_space = spaces.Dict(dict.fromkeys(KEYS, spaces.Box(0, 2000, (1,), np.float64)))

    def __init__(self, ends=True, pit=None, rest=0.0, only_goal=None):
        self.ends, self.pit, self.rest, self.only_goal, self.episodes = ends, pit, rest, only_goal, []

    def compute_reward(self, achieved_goal, desired_goal, info):
        return -1.0 * (np.abs(achieved_goal - desired_goal).sum(axis=-1) > 0.05)

    def at(self, place):
        return np.array([1000.1 + place / 10])

    def place_of(self, value):
        return round((float(np.ravel(value)[0]) - 1000.1) * 10)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.goal = self.np_random.integers(1, 7, size=2).tolist()
        self.goal = self.only_goal or self.goal
        self.episodes.append([])
        return shown(self.at(self.place), self.at(self.goal)), {}

    def outcome(self, place, action, goal):
        after = min(max(place + action - 1, 0), 6)
        return after, -(after != goal) - self.rest * (action == 1), after == self.pit or (self.ends and after == goal)

    def step(self, action):
        self.episodes[-1].append((self.place, action))
        self.place, reward, terminated = self.outcome(self.place, action, self.goal)
        return shown(self.at(self.place), self.at(self.goal)), reward, terminated, len(self.episodes[-1]) == 8, {}


class SaysWhereItEnds(Line):
    """Its functions take one pair of goals alone."""

    def compute_reward(self, achieved_goal, desired_goal, info):
        return -float(np.linalg.norm(achieved_goal - desired_goal) > 0.05)

    def compute_terminated(self, achieved_goal, desired_goal, info):
        return bool(self.ends and np.linalg.norm(achieved_goal - desired_goal) <= 0.05)


class NumberedLine(Line):
    observation_space = spaces.Dict(dict.fromkeys(KEYS, spaces.Discrete(7, start=3)))

    def compute_reward(self, achieved_goal, desired_goal, info):
        return -1.0 * (achieved_goal != desired_goal)

    def at(self, place):
        return 3 + place

    def place_of(self, value):
        return int(np.argmax(value))


class DenseLine(Line):
    """It pays by the distance, and a goal counts as reached from one place away."""

    def compute_reward(self, achieved_goal, desired_goal, info):
        return -np.rint(10 * np.abs(achieved_goal - desired_goal).sum(axis=-1))

    def outcome(self, place, action, goal):
        after = min(max(place + action - 1, 0), 6)
        return after, -abs(after - goal), self.ends and abs(after - goal) <= 1


class Plane(gym.Env):
    """Move on three axes at once, to a goal that ends the episode."""

    action_space = spaces.MultiDiscrete([3, 3, 3])
    observation_space = spaces.Dict(dict.fromkeys(KEYS, spaces.Box(0, 9, (3,), np.int64)))

    def compute_reward(self, achieved_goal, desired_goal, info):
        return 1.0 * (achieved_goal == desired_goal).all(axis=-1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        (self.place, self.goal), self.steps = self.np_random.integers(10, size=(2, 3)), 0
        return shown(self.place, self.goal), {}

    def step(self, action):
        self.place, self.steps = np.clip(self.place + action - 1, 0, 9), self.steps + 1
        reward = float(self.compute_reward(self.place, self.goal, {}))
        return shown(self.place, self.goal), reward, reward == 1, self.steps == 15, {"success": reward == 1}
