"""Reading rewards, and bounding the returns that they can add up to."""

from typing import Any

import numpy as np

from dqn.errors import NonFiniteError

_LARGEST = float(np.finfo(np.float32).max)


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

    def see(self, reward: float, terminated: bool, length: int) -> None:
        extremes = self.extremes[terminated]
        if not extremes[0] <= reward <= extremes[1]:
            extremes[reward > 0] = reward
        if length > self.longest:
            self.longest = length

    def returns(self, gamma: float) -> tuple[float, float]:
        """With γ < 1, k rewards r and a last one e return (1 − γ^k) r / (1 − γ) + γ^k e, which lies between the two."""
        (low, high), (last_low, last_high) = self.extremes
        if gamma == 1:
            return low * self.longest + last_low, high * self.longest + last_high
        return min(low / (1 - gamma), last_low), max(high / (1 - gamma), last_high)
