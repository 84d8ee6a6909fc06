"""What the agent asks of an engine."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dqn.collecting.collector import Actor
from dqn.errors import NonFiniteError

STATISTICS = ("loss", "td_error", "q_mean", "grad_norm")


class Engine(Protocol):
    """Built from the agent's weights, head, replay buffer, rows and settings. It keeps no state that a run needs."""

    name: str
    actor: Actor

    def update(self, count: int, *, lr: float, beta: float, totals: NDArray[np.float64]) -> None:
        """Make `count` updates, and add each one's STATISTICS to `totals`, at the latest in `settle`."""

    def settle(self, totals: NDArray[np.float64]) -> None:
        """Wait for the updates so far."""


def divergence() -> NonFiniteError:
    return NonFiniteError(
        "The loss or its gradient is NaN or infinite. Lower lr, set max_grad_norm, or scale the observations and"
        " rewards."
    )
