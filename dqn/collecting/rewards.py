"""Reading rewards, and bounding the returns that they can add up to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dqn.errors import NonFiniteError

_LARGEST = float(np.finfo(np.float32).max)
_MARGIN = 1.5  # room for returns beyond those that were seen


def as_reward(given: Any) -> float:
    reward = float(given.item() if isinstance(given, np.ndarray) else given)
    if not abs(reward) <= _LARGEST:
        raise NonFiniteError(f"The reward {reward} is NaN, infinite or beyond float32.")
    return reward


class RewardRange:
    """The extremes so far, 0 included, of the rewards after which an episode went on and of those that ended one."""

    def __init__(self) -> None:
        self.extremes = [[0.0, 0.0], [0.0, 0.0]]
        self.longest = 1  # steps of the longest episode
        self.sums = [0.0, 0.0]  # the extremes of the discounted sums of an episode's rewards so far

    def see(self, reward: float, terminated: bool, length: int, discounted_sum: float) -> None:
        extremes = self.extremes[terminated]
        if not extremes[0] <= reward <= extremes[1]:
            extremes[reward > 0] = reward
        if length > self.longest:
            self.longest = length
        if not self.sums[0] <= discounted_sum <= self.sums[1]:
            self.see_sum(discounted_sum)

    def see_sum(self, discounted_sum: float) -> None:
        self.sums = [min(self.sums[0], discounted_sum), max(self.sums[1], discounted_sum)]

    def likely_returns(self, gamma: float) -> tuple[float, float]:
        """The range of the discounted sums that occurred, with a margin. A rare large reward counts only once in it."""
        (low, high), (last_low, last_high) = self.extremes
        least, most = self.possible_returns(gamma)
        return (
            max(least, _MARGIN * min(self.sums[0], low, last_low)),
            min(most, _MARGIN * max(self.sums[1], high, last_high)),
        )

    def possible_returns(self, gamma: float) -> tuple[float, float]:
        """With γ < 1, k rewards r and a last one e return (1 − γ^k) r / (1 − γ) + γ^k e, which lies between the two."""
        (low, high), (last_low, last_high) = self.extremes
        if gamma == 1:
            return low * self.longest + last_low, high * self.longest + last_high
        return min(low / (1 - gamma), last_low), max(high / (1 - gamma), last_high)

    def state_dict(self) -> dict[str, Any]:
        return {"extremes": [list(pair) for pair in self.extremes], "longest": self.longest, "sums": list(self.sums)}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.extremes = [list(pair) for pair in state["extremes"]]
        self.longest, self.sums = state["longest"], list(state["sums"])
