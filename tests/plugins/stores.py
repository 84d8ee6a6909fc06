"""A shop whose best policy is known, with a feature that means nothing."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

import tabular

FULL = 12
DEMAND = [0.2, 0.4, 0.3, 0.1]


def day(stock, refill, demand):
    """The next stock, and the profit. A refill has a fixed cost, and fills the shelf at once."""
    held = FULL if refill else stock
    return max(held - demand, 0), 10.0 * min(held, demand) - 12 * refill - 0.3 * held


def model():
    def outcomes(stock, refill):
        return [(chance, *day(stock, refill, demand), False) for demand, chance in enumerate(DEMAND)]

    return tabular.MDP.from_function(outcomes, range(FULL + 1), range(2), gamma=0.95)


def reorder_level():
    return int(np.flatnonzero(tabular.solve(model()).policy).max())


class Store(gym.Env):
    observation_space = spaces.Dict(stock=spaces.Box(0, FULL, ()), weather=spaces.Box(-9, 9, ()))
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock, self.days = int(self.np_random.integers(FULL + 1)), 0
        return self.seen(), {}

    def seen(self):
        return {"stock": np.array(self.stock, "f4"), "weather": np.array(self.np_random.normal(), "f4")}

    def step(self, action):
        demand = int(np.searchsorted(np.cumsum(DEMAND), self.np_random.random()))
        (self.stock, profit), self.days = day(self.stock, int(action), demand), self.days + 1
        return self.seen(), profit, False, self.days == 40, {}


def too_early(observation):
    return int(observation["stock"] <= 7)


def letters(rows=4000, seed=0):
    """A campaign in which a letter pays only on the web, and there only from the age of 40."""
    rng = np.random.default_rng(seed)
    log = {"age": rng.integers(18, 80, rows), "channel": rng.choice(["shop", "web", "=phone"], rows)}
    log |= {"noise": rng.normal(size=rows).round(3), "action": rng.choice(["letter", "none"], rows)}
    gain = np.where((log["channel"] == "web") & (log["age"] >= 40), 2.0, -1.0)
    return log | {"reward": (gain * (log["action"] == "letter") + rng.normal(0, 0.3, rows)).round(3)}
