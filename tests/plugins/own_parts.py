"""A network and an agent as a user would write them."""

import json

import numpy as np
import safetensors.numpy
from torch import nn


class Network(nn.Sequential):
    """Has buffers and draws random numbers, which the built-in MLP doesn't."""

    def __init__(self, inputs, actions, width=16):
        layers = nn.Linear(inputs, width), nn.BatchNorm1d(width), nn.Tanh(), nn.Dropout(0.1), nn.Linear(width, actions)
        super().__init__(*layers)


class Stubborn:
    """An agent, and its policy, that always takes the same action."""

    def __init__(self, env, *, action, seed=0):
        self.env, self.action, self.steps = env, action, 0
        self.total, self.length = 0.0, 0
        if env is not None:
            env.reset(seed=seed)

    def advance(self, steps):
        for _ in range(steps):
            _, reward, terminated, truncated, _ = self.env.step(self.action)
            self.steps, self.total, self.length = self.steps + 1, self.total + reward, self.length + 1
            if terminated or truncated:
                yield self.steps, self.total, self.length
                self.total, self.length = 0.0, 0
                self.env.reset()

    def metrics(self):
        return {"resolve": 1.0}

    def policy(self):
        return self

    def act(self, observation, *, mask=None):
        return self.action

    def save(self, path):
        header = json.dumps({"format": 1, "class": "own_parts.Stubborn"})
        safetensors.numpy.save_file({"action": np.array([self.action])}, path, metadata={"tdlab": header})

    @classmethod
    def load(cls, path):
        return cls(None, action=int(safetensors.numpy.load_file(path)["action"][0]))
