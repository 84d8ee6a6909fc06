"""What the agent asks of an engine."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dqn.errors import NonFiniteError
from dqn.exploration import Greedy

STATISTICS = ("loss", "td_error", "q_mean", "grad_norm")


class Engine(Protocol):
    """Built from the agent's weights, replay buffer and settings. It keeps no state of its own that a run needs."""

    name: str
    greedy: Greedy

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        """Make `count` updates, and add each one's STATISTICS to `totals`."""


def divergence() -> NonFiniteError:
    return NonFiniteError(
        "The loss or its gradient is NaN or infinite. Lower lr, set max_grad_norm, or scale the observations and"
        " rewards."
    )
