"""Confidence intervals for a mean difference, and a plan of looks at them that keeps the last one valid."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tdlab.evaluation.episodes import CONFIDENCE
from tdlab.evaluation.student import t_quantile

Verdict = Literal["better", "worse", "undecided"]

_ERROR_RATE = 1 - CONFIDENCE
_GROWTH = 4  # of the episodes, from one look to the next


def verdict_of(low: float, high: float) -> Verdict:
    return "better" if low > 0 else "worse" if high < 0 else "undecided"


def looks(first: int, most: int) -> Iterator[tuple[int, float, float]]:
    """For each look, its episodes, its error rate, and that of a last look which comes sooner because time is up.

    The interim looks share half of the 5%, and the last one has all that they have left. By the union bound, the
    intervals of all the looks hold the mean at once with a probability of 95%, so it is valid to stop at any of them.
    """
    interim = [first * _GROWTH**power for power in range(most.bit_length()) if 2 * first * _GROWTH**power <= most]
    left = _ERROR_RATE
    for episodes in interim:
        yield episodes, _ERROR_RATE / 2 / len(interim), left
        left -= _ERROR_RATE / 2 / len(interim)
    yield most, left, left


def reach_of_mean(sample: NDArray[np.float64], error_rate: float, rare: float) -> tuple[float, float]:
    """How far below and above the sample's mean the true one may lie.

    Student's t interval covers too seldom if the distribution is skewed, or has a rare outcome that the sample lacks.
    So the variance counts two more values, at ± `rare` from the mean, and the side of the long tail is widened by
    Hall's (1992) transformation.
    """
    count, deviations = len(sample), sample - sample.mean()
    unit = max(rare, float(np.abs(deviations).max()))
    if not unit:
        return 0.0, 0.0
    deviations, quantile = deviations / unit, t_quantile(count - 1, error_rate)
    squares = float(deviations @ deviations)
    skew = float((deviations**3).sum()) / squares**1.5 if squares > 1e-20 else 0.0  # the skewness over √count
    error = unit * math.sqrt((squares + 2 * (rare / unit) ** 2) / (count - 1) / count)
    below, above = (max(quantile, _unskewed(quantile, side * skew)) * error for side in (1, -1))
    return below, above


def reach_over_seeds(sides: Sequence[NDArray[np.float64]], error_rate: float) -> float:
    """The same for the difference of two means over training seeds, with each side's own t (Banerjee, 1961)."""
    parts = [
        t_quantile(len(means) - 1, error_rate) * float(means.std(ddof=1)) / math.sqrt(len(means))
        for means in sides
        if len(means) > 1
    ]
    return math.hypot(*parts)


def _unskewed(quantile: float, skew: float) -> float:
    """The t at which t + skew · t² / 3 + skew² · t³ / 27 + skew / 6, which is nearly normal, reaches the quantile."""
    if abs(skew) < 1e-6:
        return quantile
    return 3 / skew * (math.cbrt(1 + skew * (quantile - skew / 6)) - 1)
