"""Reading rewards, and bounding the returns that they can add up to."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.errors import NonFiniteError
from dqn.jit import subroutine

_LARGEST = float(np.finfo(np.float32).max)
_MARGIN = 1.5  # room for returns beyond those that were seen
WENT_ON, ENDED, SUMS, LENGTHS = range(4)  # the rows of `RewardRange.extremes`


def as_reward(given: Any) -> float:
    reward = float(given.item() if isinstance(given, np.ndarray) else given)
    if not abs(reward) <= _LARGEST:
        raise NonFiniteError(f"The reward {reward} is NaN, infinite or beyond float32.")
    return reward


def as_rewards(given: Any, count: int) -> NDArray[np.float64]:
    """`as_reward` for a vector environment. If it raises ValueError, that may say why."""
    rewards = np.asarray(given, float).reshape(count)
    if not np.abs(rewards).max() <= _LARGEST:
        raise ValueError("A reward is not finite in float32.")
    return rewards


@subroutine
def widen(extremes: NDArray[np.float64], row: int, value: float) -> None:
    extremes[row, 0], extremes[row, 1] = min(extremes[row, 0], value), max(extremes[row, 1], value)


class RewardRange:
    """The lowest and the highest so far, 0 included, of four things, which a kernel keeps up to date by `widen`.

    They are the rewards after which an episode went on, those that ended one, the discounted sums of an episode's
    rewards so far, and the lengths of episodes.
    """

    def __init__(self) -> None:
        self.extremes = np.zeros((4, 2))
        self.extremes[LENGTHS, 1] = 1

    @property
    def longest(self) -> int:
        """The steps of the longest episode."""
        return int(self.extremes.item(LENGTHS, 1))

    @property
    def largest_return(self) -> float:
        """The size of the largest discounted sum of an episode's rewards so far."""
        return float(np.abs(self.extremes[:LENGTHS]).max())

    def likely_returns(self, gamma: float) -> tuple[float, float]:
        """The range of the discounted sums that occurred, with a margin. A rare large reward counts only once in it."""
        (low, high), (last_low, last_high), sums, _ = self.extremes.tolist()
        least, most = self.possible_returns(gamma)
        return (
            max(least, _MARGIN * min(sums[0], low, last_low)),
            min(most, _MARGIN * max(sums[1], high, last_high)),
        )

    def possible_returns(self, gamma: float) -> tuple[float, float]:
        """With γ < 1, k rewards r and a last one e return (1 − γ^k) r / (1 − γ) + γ^k e, which lies between the two."""
        (low, high), (last_low, last_high), _, _ = self.extremes.tolist()
        if gamma == 1:
            return low * self.longest + last_low, high * self.longest + last_high
        return min(low / (1 - gamma), last_low), max(high / (1 - gamma), last_high)

    def state_dict(self) -> dict[str, Any]:
        went_on, ended, sums, _ = self.extremes.tolist()
        return {"extremes": [went_on, ended], "longest": self.longest, "sums": sums}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.extremes[...] = [*state["extremes"], state["sums"], (0, state["longest"])]
