"""Comparing the mean returns of two policies. Nothing here depends on the rewards' units."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

ONE_TEST = 3.2  # standard errors; noise exceeds it in one direction less than once in 1,000
MANY_TESTS = 4.0  # the same for the largest of some 30 differences
_ROUNDING = 1e-6  # of a return's size; rewards are often float32


class Sample(NamedTuple):
    mean: float
    std: float
    episodes: int

    @classmethod
    def of(cls, returns: ArrayLike) -> "Sample":
        values = np.asarray(returns, float)
        return cls(float(values.mean()), float(values.std(ddof=1)) if len(values) > 1 else 0.0, len(values))


def margin(first: Sample, second: Sample, *, least_std: float = 0.0, z: float = ONE_TEST) -> float:
    """How far apart the two means can be from noise alone.

    Both are given the larger standard deviation, and at least `least_std`: a small sample may have missed a rare,
    large reward. The factor after `z` is the first Cornish-Fisher term of Student's t quantile.
    """
    std = max(first.std, second.std, least_std)
    freedom = max(first.episodes + second.episodes - 2, 1)
    standard_error = std * math.sqrt(1 / first.episodes + 1 / second.episodes)
    return z * (1 + (z**2 + 1) / (4 * freedom)) * standard_error + _ROUNDING * max(abs(first.mean), abs(second.mean))


def upward_trend(values: Sequence[float]) -> float:
    """The Mann-Kendall statistic in standard deviations, with a continuity correction. Ties only lower it."""
    count, ordered = len(values), np.asarray(values, float)
    rises = np.triu(np.sign(ordered[None, :] - ordered[:, None])).sum()
    return float(rises - 1) / math.sqrt(count * (count - 1) * (2 * count + 5) / 18)
