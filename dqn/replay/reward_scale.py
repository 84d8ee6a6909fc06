"""Dividing rewards by their root mean square, so that learning doesn't depend on their unit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dqn.jit import subroutine

_LEAST_UNIT = 1e-20  # a first reward that is a rounding error must not push the later ones beyond float32
_NEVER = -1.0
_SEEN = np.dtype([("unit", np.float64), ("count", np.int64), ("squares", np.float64)])


class RewardScale:
    """Converts rewards in two stages: to the unit in which they are stored, and from there to the network's.

    The stored unit is the size of the first reward that isn't 0. It never changes, so stored rewards stay valid, and
    they are the same float32 numbers in any unit of the environment. The network's unit is their root mean square.
    That follows the rewards until half of the run that was left at the first one is over. Then it stays, so that the
    network settles on the values of one scale. If it isn't `adaptive`, both units are the environment's own.
    """

    def __init__(self, *, adaptive: bool) -> None:
        self.factor = np.ones(1, np.float32)  # from stored rewards to the network's; an array, for a kernel to hold
        self.seen = np.array([(0.0 if adaptive else 1.0, 0, 0.0)], _SEEN)  # for `in_stored_unit`
        self._adapts_until: float | None = None if adaptive else _NEVER  # a share of the run, once a reward has come

    @property
    def value_scale(self) -> float:
        """What a value of 1 in the network is worth in the environment."""
        return (float(self.seen["unit"][0]) or 1.0) / float(self.factor[0])

    @property
    def is_on(self) -> bool:
        return self._adapts_until != _NEVER or self.value_scale != 1

    def adapt(self, progress: float) -> None:
        """Follow the rewards so far, if it is still time to. `progress` is the share of the run that is done."""
        _, count, squares = self.seen.item(0)
        if not squares:
            return
        if self._adapts_until is None:
            self._adapts_until = max(progress, (1 + progress) / 2)
        if progress <= self._adapts_until:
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
def in_stored_unit(seen: np.record, reward: float) -> float:
    """Count a reward in a `RewardScale`'s `seen`, and return it in the stored unit."""
    seen.count += 1
    if reward:
        seen.unit = seen.unit or max(abs(reward), _LEAST_UNIT)
        reward /= seen.unit
        seen.squares += reward * reward
    return reward
