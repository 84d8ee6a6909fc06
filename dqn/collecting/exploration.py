"""Choosing actions from Q-values, with one uniform draw each. A `legal` with no entries allows every action."""

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel, subroutine

NOT_FINITE = -1

Array = NDArray[np.float32]


@subroutine
def _any_best(q: Array, legal: Array, draw: float, by_value: bool) -> int:
    """The legal action of highest value, or any legal one. A `draw` from [0, 1) picks among equals, 0 the first."""
    best, ties = -np.inf, 0
    for action in range(len(q)):
        if len(legal) == 0 or legal[action]:
            value = q[action] if by_value else 0.0
            if not np.isfinite(value):
                return NOT_FINITE
            if value > best:
                best, ties = value, 0
            ties += value == best
    skip = min(int(draw * ties), ties - 1)
    for action in range(len(q)):
        skip -= (len(legal) == 0 or legal[action] != 0) and (q[action] == best or not by_value)
        if skip < 0:
            break
    return action


@kernel
def epsilon_greedy(q: Array, legal: Array, epsilon: float, draws: NDArray[np.float64], out: NDArray[np.int64]) -> None:
    """A random action with probability ε. On either side of ε a draw is still uniform, so it is used twice."""
    for i, draw in enumerate(draws):
        greedy = draw >= epsilon
        out[i] = _any_best(q[i], legal[i], (draw - epsilon) / (1 - epsilon) if greedy else draw / epsilon, greedy)
