"""Dividing a log into parts that are as good as independent: for a held-out share, and for the bootstrap."""

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Dataset, Flags

LEAST_EPISODES, _STRETCHES = 20, 50


def units_of(first: Flags) -> NDArray[np.intp]:
    """The number of each row's episode or, where episodes are few or one has most rows, of its stretch of rows."""
    episodes = np.cumsum(first) - first[0]
    if _are_many(episodes):
        return np.asarray(episodes)
    return np.arange(len(first)) * min(_STRETCHES, len(first)) // len(first)


def _are_many(episodes: NDArray[np.intp]) -> bool:
    return bool(episodes[-1] + 1 >= LEAST_EPISODES and np.bincount(episodes).max() <= len(episodes) / 4)


def held_out_rows(dataset: Dataset, share: float) -> Flags:
    """The choice doesn't depend on a run's seed, so the runs of a sweep are compared on the same rows."""
    units = units_of(dataset.first)
    count = int(units[-1]) + 1
    chosen = np.random.default_rng(0).permutation(count)[: min(max(round(share * count), 1), count - 1) if share else 0]
    return np.isin(units, chosen)
