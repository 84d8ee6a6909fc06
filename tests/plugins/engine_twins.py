"""An agent on each engine with the same steps and weights, and what an update does to each."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Discrete

import dqn

BATCH = 19
C51 = {"distribution": {"kind": "categorical", "atoms": 7, "low": -2.0, "high": 3.0}}
QUANTILES = {"distribution": {"kind": "quantile", "atoms": 5}}
PQN = {"q_lambda": 0.7, "replay": {"kind": "none"}, "n_step": 1, "target": {"tau": 1.0}, "train_every": 120}
PLAIN = {"layer_norm": False, "dueling": False}
VECTOR = gym.spaces.Box(-1, 1, (5,))
GRID = gym.spaces.Box(0, 1, (9, 10, 3), bool)


class Jumble(gym.Env):
    """Everything is random. One of the three actions may be masked, or one value of a factored one's first axis."""

    def __init__(self, space, masked, factored):
        self.observation_space, self.masked = deepcopy(space), masked
        self.action_space, self.flags = (gym.spaces.MultiDiscrete([3, 2, 4]), 9) if factored else (Discrete(3), 3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        if seed is not None:
            self.observation_space.seed(seed)
        return self.step(0)[::4]

    def step(self, action):
        rng, shown = self.np_random, self.observation_space.sample()
        info = {"action_mask": np.arange(self.flags) != rng.integers(4)} if self.masked else {}
        shown = shown if shown.ndim == 0 else shown * (rng.random(shown.shape) < 0.6)
        reward, ending = 2 * rng.normal(), rng.random()
        return shown, reward, ending < 0.1, ending > 0.97, info


def twins(space=VECTOR, masked=False, network=(), alternating=False, **settings):
    """An agent on each engine, with the same stored steps and weights. The target network differs from the online.

    With `alternating`, every other step has a negative discount.
    """
    network = ({"hidden": [21, 8]} if len(space.shape) < 2 or "rows" in settings else {"width": 12}) | dict(network)
    if "q_lambda" not in settings:
        settings = {"replay": {"kind": "prioritized"}} | settings
    settings = {"batch_size": BATCH} | settings
    settings |= {"learning_starts": 10**6, "network": network} | (
        {} if "optimizer" in settings else {"adam_epsilon": 1e-3}
    )
    fused, eager = (
        dqn.DQN(Jumble(space, masked, "factored" in settings), steps=999, engine=engine, device="cpu", **settings)
        for engine in ("fused", "torch")
    )
    fused.advance(120)
    state, rng = deepcopy(fused.state_dict()), np.random.default_rng(0)
    for name, array in state["weights"]["arrays"].items():
        if name.startswith(("online.", "target.")) and not name.endswith("priors"):
            array += 0.1 * rng.normal(size=array.shape).astype(np.float32)
    if alternating:
        state["replay"]["arrays"]["step.discount"][::2] *= -1
    for agent in fused, eager:
        agent.load_state_dict(deepcopy(state))
    return fused, eager


def after_a_burst(agent):
    updater = agent._parts.updater
    updater.update(lr=3e-3, beta=0.7)
    found = {"gradient": updater._weights.gradient.numpy(), "priorities": agent.state_dict()["replay"]["priorities"]}
    return found | agent.metrics() | agent.state_dict()["weights"]["arrays"]


def assert_same(ours, theirs):
    assert abs(theirs["gradient"]).max() > 1e-3
    for name, expected in theirs.items():
        np.testing.assert_allclose(ours[name], expected, rtol=5e-4, atol=3e-5, err_msg=name)
