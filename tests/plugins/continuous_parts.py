"""A user's own simulator and features."""

import numpy as np
from gymnasium import spaces

LINE, LEFT_OR_RIGHT = spaces.Box(0, 1, (1,), np.float64), spaces.Discrete(2)


def slide(state, action):
    """Pays its place, and halves it or the way to 1. With γ = ½, V(s) = 4s/3 + 2/3."""
    return (state + action) / 2, state[0], False


def shaky_slide(state, action, rng):
    return (state + action) / 2 + rng.uniform(-0.01, 0.01), state[0], False


def line(states):
    return np.column_stack([states, np.ones(len(states))])


def car(state, action):
    speed = np.clip(state[1] + (action - 1) / 1000 - np.cos(3 * state[0]) / 400, -0.07, 0.07)
    return [np.clip(state[0] + speed, -1.2, 0.6), speed], -1, state[0] + speed >= 0.5
