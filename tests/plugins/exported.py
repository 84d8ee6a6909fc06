"""Policies of every kind with weights that are far from their start, and their exports as a user would call them."""

import ctypes
import runpy
import subprocess

import gymnasium as gym
import numpy as np
import torch

import dqn
from tdlab.exports.formats import exported

ORIGIN = {"run": "a run", "policy": "final", "version": "0"}
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-O2"]


class Anything(gym.Env):
    """It shows random members of its space. With `masked`, info has a mask of so many flags."""

    def __init__(self, observation_space, action_space, masked=0):
        self.observation_space, self.action_space, self.masked = observation_space, action_space, masked

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.observation_space.seed(int(self.np_random.integers(2**31)))
        return self.step(None)[::4]

    def step(self, action):
        info = {"action_mask": np.ones(self.masked, np.int8)} if self.masked else {}
        return self.observation_space.sample(), self.np_random.normal(), False, self.np_random.random() < 0.1, info


def scrambled(env, **keywords):
    """The agent. No gain is 1 and no bias is 0, so that a step which is left out shows."""
    keywords["network"] = {"hidden": [20, 12]} | keywords.get("network", {})
    agent = dqn.DQN(env, steps=40, learning_starts=30, batch_size=4, engine="torch", **keywords)
    agent.advance(40)
    with torch.no_grad():
        for at, parameter in enumerate(agent.network.parameters()):
            parameter += 0.6 * torch.randn(parameter.shape, generator=torch.Generator().manual_seed(at))
    return agent


def written(policy, path, real=(), prefix=None):
    files, words = exported(policy, path, real, ORIGIN, prefix)
    for name, content in files.items():
        name.write_bytes(content)
    return words


def in_python(policy, folder):
    written(policy, folder / "policy.py")
    return runpy.run_path(str(folder / "policy.py"))


def in_c(source):
    """The library, which has compiled without a warning."""
    library = source.with_suffix(".so")
    subprocess.run(["cc", "-std=c99", *STRICT, "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    return ctypes.CDLL(str(library))


def c_act(library, observation, mask=None):
    flags = None if mask is None else np.array(mask, np.uint8).tobytes()
    return library.policy_act(np.array(observation, np.float32).tobytes(), flags)
