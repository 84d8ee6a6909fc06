"""A task, and a learner whose skill follows a script, so that a run goes wrong in a way that is known beforehand."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from own_parts import Stubborn


class Quiz(gym.Env):
    """Ten questions. An observation is the right answer and a uniform number. `pays` says how rewards come about."""

    observation_space, action_space = spaces.Box(0, 1, (2,), np.float64), spaces.Discrete(3)

    def __init__(self, pays="answers", unit=1.0):
        self.pays, self.unit = pays, unit

    def action_masks(self):
        return [1, 1, 0]

    def ask(self):
        self.answer = int(self.np_random.integers(2))
        return np.array([self.answer, self.np_random.random()])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.asked, self.right = 0, 0
        return self.ask(), {}

    def step(self, action):
        assert action in (0, 1)
        self.asked += 1
        self.right += action == self.answer
        luck = self.np_random.random(2)[action]  # so that equal seeds don't cancel the noise
        rewards = {
            "answers": action == self.answer,
            "a perfect score": self.right == 10,
            "nothing": 0,
            "a wage": 1,
            "a fee": -1,
            "noise": luck - 0.5,
            "insurance": -1 if action == self.answer else -400 * (luck < 0.005),  # a wrong answer costs 2 on average
            "lottery": 2000 * (luck < 0.001) if action == self.answer else 1,
        }
        return self.ask(), self.unit * rewards[self.pays], self.asked == 10, False, {}


class Scripted(Stubborn):
    """In each equal part of its run it answers that share of `skills` rightly. It explores for the first fifth."""

    masked = True

    def __init__(self, env, *, skills, value, steps, seed):
        self.env, self.skills, self.value, self.length_of_run = env, skills, value, steps
        self.steps, self.total, self.action = 0, 0.0, 0
        self.observation, _ = env.reset(seed=seed)

    def advance(self, steps):
        for _ in range(steps):
            self.steps += 1
            exploring = self.steps <= self.length_of_run / 5
            action = int(self.observation[1] < 0.5) if exploring else self.act(self.observation)
            self.observation, reward, terminated, truncated, _ = self.env.step(action)
            self.total += reward
            if terminated or truncated:
                yield self.steps, self.total, self.env.unwrapped.asked
                self.observation, self.total = self.env.reset()[0], 0.0

    def act(self, observation, *, mask=None):
        skill = self.skills[(self.steps - 1) * len(self.skills) // self.length_of_run]
        return int(observation[0] if observation[1] < skill else 1 - observation[0])

    def q_values(self, observation):
        return np.array([self.value, self.value, 1e30])  # the last action is never legal


gym.register("Quiz-v0", Quiz)
