"""Choosing an action from Q-values, with one uniform draw a step."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dqn.errors import NonFiniteError
from dqn.jit import kernel

NOT_FINITE = -1

Greedy = Callable[[NDArray[np.float32], float], int]
"""From an observation and a draw to what `best_action` gives for its Q-values."""


@kernel
def best_action(q: NDArray[np.float32], draw: float) -> int:
    """The argmax, or NOT_FINITE. A `draw` from [0, 1) picks among ties, 0 the first."""
    best, ties = q[0], 0
    for value in q:
        if not np.isfinite(value):
            return NOT_FINITE
        if value > best:
            best, ties = value, 0
        ties += value == best
    skip = min(int(draw * ties), ties - 1)
    for action in range(len(q)):
        skip -= q[action] == best
        if skip < 0:
            break
    return action


def epsilon_greedy(greedy: Greedy, observation: NDArray[np.float32], actions: int, epsilon: float, draw: float) -> int:
    """A random action with the chance ε. On either side of ε the draw is still uniform, so it serves again."""
    if draw < epsilon:
        return min(int(draw / epsilon * actions), actions - 1)
    action = greedy(observation, (draw - epsilon) / (1 - epsilon))
    if action == NOT_FINITE:
        raise NonFiniteError("A Q-value is NaN or infinite. Lower lr, or scale the observations and rewards.")
    return action
