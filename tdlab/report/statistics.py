"""Estimates over seeds, with percentile bootstrap intervals (Agarwal et al., 2021). Their draws are seeded."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

CONFIDENCE = 0.95
LEAST_FOR_INTERVAL = 3  # seeds
LEAST_TO_TELL = 5
_RESAMPLES = 2_000

Array = NDArray[np.float64]


class Estimate(NamedTuple):
    value: float
    low: float | None = None
    high: float | None = None


def interquartile_mean(scores: ArrayLike) -> Array:
    """The mean over the last axis without the lowest and the highest quarter of the scores, rounded down."""
    ordered = np.sort(np.asarray(scores, float), axis=-1)
    cut = ordered.shape[-1] // 4
    return np.asarray(ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1))


def iqm_interval(scores: Array) -> Array:
    """The two ends of the bootstrap interval of the interquartile mean."""
    count = len(scores)
    return _ends(interquartile_mean(scores[np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))]))


def iqm(scores: ArrayLike) -> Estimate:
    values = np.sort(np.asarray(scores, float))
    interval = iqm_interval(values).tolist() if len(values) >= LEAST_FOR_INTERVAL else ()
    return Estimate(float(interquartile_mean(values)), *interval)


def improvement(scores: ArrayLike, others: ArrayLike, within: float = 0) -> Estimate:
    """The probability that a run of `scores` beats one of `others`. A difference up to `within` is half a win."""
    mine, theirs = np.sort(scores)[:, None], np.sort(others)[None]
    wins, rng = np.where(np.isclose(mine, theirs, 1e-12, within), 0.5, mine > theirs), np.random.default_rng(0)
    if min(wins.shape) < LEAST_FOR_INTERVAL:
        return Estimate(float(wins.mean()))
    rows, columns = (rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES) / count for count in wins.shape)
    return Estimate(float(wins.mean()), *_ends(((rows @ wins) * columns).sum(axis=1)).round(12).tolist())


def _ends(resampled: Array) -> Array:
    return np.asarray(np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], method="nearest"))
