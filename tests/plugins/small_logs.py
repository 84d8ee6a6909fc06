"""A shop whose model is known, and logs of it."""

import numpy as np
import pandas as pd

import tabular

ORDERS = {"none": 0, "some": 2, "many": 4}
SHELF, DEMAND, GAMMA = 5, [0.2, 0.3, 0.3, 0.2], 0.9


def day(level, action, demand):
    stock = min(level + ORDERS[action], SHELF)
    sold = min(stock, demand)
    return stock - sold, 10.0 * sold - 3 * ORDERS[action] - 4 * (action != "none") - stock / 2


def outcomes(level, action):
    return [(probability, *day(level, action, demand), False) for demand, probability in enumerate(DEMAND)]


SHOP = tabular.MDP.from_function(outcomes, range(SHELF + 1), list(ORDERS), start={0: 1.0}, gamma=GAMMA)


def true_value(act):
    """Of a function from the level to the action's name."""
    actions = np.array([list(ORDERS).index(act(level)) for level in range(SHELF + 1)])
    return tabular.policy_evaluation(SHOP, actions).start_value


def shop_log(episodes=300, length=20, seed=0, probabilities=(1 / 3, 1 / 3, 1 / 3)):
    rng, rows = np.random.default_rng(seed), []
    actions = rng.choice(3, (episodes, length), p=probabilities)
    demands = rng.choice(len(DEMAND), (episodes, length), p=DEMAND)
    for episode in range(episodes):
        level = 0
        for step, (action, demand) in enumerate(zip(actions[episode], demands[episode], strict=True)):
            name = list(ORDERS)[action]
            following, reward = day(level, name, int(demand))
            rows.append((episode, level, name, probabilities[action], reward, following, step == length - 1))
            level = following
    return pd.DataFrame(rows, columns=["episode", "level", "action", "propensity", "reward", "next_level", "truncated"])
