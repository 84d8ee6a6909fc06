"""The schedule of ε, the probability of a random action."""

from collections.abc import Mapping

import numpy as np

from tabular.arrays.tables import Floats
from tabular.errors import number_between, one_of

DEFAULT_EPSILON = {"start": 1.0, "end": 0.1, "fraction": 0.5}

EpsilonLike = float | Mapping[str, float]


class EpsilonSchedule:
    """A constant ε, or a linear decay from `start` to `end` over the first `fraction` of the steps.

    The keys that a dict leaves out keep their values in `default`.
    """

    def __init__(self, given: EpsilonLike, steps: int, default: Mapping[str, float] = DEFAULT_EPSILON) -> None:
        if not isinstance(given, Mapping):
            given = dict.fromkeys(("start", "end"), number_between("epsilon", given, 0, 1))
        values = dict(default)
        for key, value in given.items():
            values[one_of("a key of epsilon", key, values)] = number_between(f"epsilon.{key}", value, 0, 1)
        self._start = values["start"]
        self._end = values["end"]
        self._steps = values["fraction"] * steps

    def __call__(self, first: int, count: int) -> Floats:
        """Return ε for the next `count` steps, after `first` steps have been taken."""
        if first >= self._steps or self._start == self._end:
            return np.full(count, self._end)
        step = np.arange(first, first + count)
        return np.where(step < self._steps, self._start + (self._end - self._start) * step / self._steps, self._end)

    def __str__(self) -> str:
        if self._start == self._end or not self._steps:
            return "random actions" if self._end == 1 else f"epsilon {self._end:g}"
        return f"epsilon from {self._start:g} to {self._end:g} over {self._steps:,.0f} steps"
