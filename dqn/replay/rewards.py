"""What the store knows of its rewards: their scale, and the range of the returns that they add up to."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.jit import subroutine

_LEAST_UNIT = 1e-20  # a first reward that is a rounding error must not push the later ones beyond float32
_NEVER = -1.0
_SEEN = np.dtype([("unit", np.float64), ("count", np.int64), ("squares", np.float64)])
_MARGIN = 1.5  # room for returns beyond those that were seen
WENT_ON, ENDED, SUMS, LENGTHS = range(4)  # the rows of `RewardRange.extremes`


class RewardScale:
    """Divides rewards by their root mean square, so that learning doesn't depend on their unit. It has two stages.

    Returns are folded in the `unit` of the first reward that isn't 0. It never changes, so they stay valid, and they
    are the same float32 numbers in any unit of the environment. The network's unit is their root mean square.
    That follows the rewards until half of the run that was left at the first one is over. Then it stays, so that the
    network settles on the values of one scale. Until `switch_on`, both units are the environment's own.
    """

    def __init__(self) -> None:
        self.factor = np.ones(1, np.float32)  # from folded returns to the network's; an array, for a kernel to hold
        self.seen = np.array([(1.0, 0, 0.0)], _SEEN)  # for `count_reward`
        self._adapts_until: float | None = _NEVER  # a share of the run, once a reward has come

    def switch_on(self) -> None:
        """It is too late once a reward was counted."""
        if not self.seen["count"][0] and not self.is_on:
            self.seen["unit"], self._adapts_until = 0.0, None

    @property
    def unit(self) -> float:
        return float(self.seen["unit"][0]) or 1.0

    @property
    def value_scale(self) -> float:
        """What a value of 1 in the network is worth in the environment."""
        return self.unit / float(self.factor[0])

    @property
    def typical(self) -> float:
        """The root mean square of the rewards so far, in the network's unit. Before any reward, it is 1."""
        _, count, squares = self.seen.item(0)
        return math.sqrt(squares / count) * float(self.factor[0]) if squares else 1.0

    @property
    def is_on(self) -> bool:
        return self._adapts_until != _NEVER or self.value_scale != 1

    def adapt(self, progress: float) -> None:
        """Follow the rewards so far, if it is still time to. `progress` is the share of the run that is done."""
        if self._adapts_until is not None and progress > self._adapts_until:
            return
        _, count, squares = self.seen.item(0)
        if squares:
            if self._adapts_until is None:
                self._adapts_until = max(progress, (1 + progress) / 2)
            self.factor[0] = min(math.sqrt(count / squares), 1 / _LEAST_UNIT)

    def cover(self, largest_return: float) -> None:
        """In place of `adapt`: make that return the network's unit. It only grows, so it settles by itself."""
        if largest_return and self._adapts_until != _NEVER:
            self.factor[0] = self.seen["unit"][0] / max(largest_return, _LEAST_UNIT)

    def fix(self, value_scale: float) -> None:
        """Take over the scale of a network that was trained elsewhere, and keep it."""
        if not self.seen["squares"][0]:
            self.seen["unit"] = value_scale
        self.factor[0], self._adapts_until = self.seen["unit"][0] / value_scale, _NEVER

    def state_dict(self) -> dict[str, Any]:
        (unit, count, squares), factor = self.seen.item(0), float(self.factor[0])
        return {"unit": unit, "factor": factor, "adapts_until": self._adapts_until, "count": count, "squares": squares}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.factor[0], self._adapts_until = state["factor"], state["adapts_until"]
        self.seen[0] = state["unit"], state["count"], state["squares"]


@subroutine
def count_reward(seen: np.record, reward: float) -> None:
    """In a `RewardScale`'s `seen`."""
    seen.count += 1
    if reward:
        seen.unit = seen.unit or max(abs(reward), _LEAST_UNIT)
        reward /= seen.unit
        seen.squares += reward * reward


@subroutine
def widen(extremes: NDArray[np.float64], row: int, value: float) -> None:
    extremes[row, 0], extremes[row, 1] = min(extremes[row, 0], value), max(extremes[row, 1], value)


class RewardRange:
    """The lowest and the highest so far, 0 included, of four things, which a kernel keeps up to date by `widen`.

    They are the rewards after which an episode went on, those that ended one, the discounted sums of an episode's
    rewards so far, and the lengths of episodes. In a game it `is_two_sided`: one player's return is the other's loss.
    """

    def __init__(self) -> None:
        self.extremes, self.is_two_sided = np.zeros((4, 2)), False
        self.extremes[LENGTHS, 1] = 1

    @property
    def longest(self) -> int:
        """The steps of the longest episode."""
        return int(self.extremes.item(LENGTHS, 1))

    @property
    def largest_return(self) -> float:
        """The size of the largest discounted sum of an episode's rewards so far."""
        return float(np.abs(self.extremes[:LENGTHS]).max())

    def _ranges(self) -> list[list[float]]:
        ranges: list[list[float]] = self.extremes[:LENGTHS].tolist()
        return [[min(low, -high), max(high, -low)] for low, high in ranges] if self.is_two_sided else ranges

    def likely_returns(self, gamma: float) -> tuple[float, float]:
        """The range of the discounted sums that occurred, with a margin. A rare large reward counts only once in it."""
        (low, high), (last_low, last_high), sums = self._ranges()
        least, most = self.possible_returns(gamma)
        return (
            max(least, _MARGIN * min(sums[0], low, last_low)),
            min(most, _MARGIN * max(sums[1], high, last_high)),
        )

    def possible_returns(self, gamma: float) -> tuple[float, float]:
        """With γ < 1, k rewards r and a last one e return (1 − γ^k) r / (1 − γ) + γ^k e, which lies between the two."""
        (low, high), (last_low, last_high), _ = self._ranges()
        if gamma == 1:
            return low * self.longest + last_low, high * self.longest + last_high
        return min(low / (1 - gamma), last_low), max(high / (1 - gamma), last_high)

    def state_dict(self) -> dict[str, Any]:
        went_on, ended, sums, _ = self.extremes.tolist()
        return {"extremes": [went_on, ended], "longest": self.longest, "sums": sums}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.extremes[...] = [*state["extremes"], state["sums"], (0, state["longest"])]
