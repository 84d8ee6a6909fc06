"""Dividing a log into parts that are as good as independent: for a held-out share, and for intervals."""

import numpy as np
from numpy.typing import NDArray

from dqn.logs.dataset import Dataset, Flags

LEAST_EPISODES, _LEAST_SUBJECTS, _STRETCHES = 20, 5, 50


def units_of(log: Dataset) -> NDArray[np.intp]:
    """The number of each row's subject or episode or, where those are few or one has most rows, of its stretch."""
    if log.subject is not None:
        subjects = np.unique(log.subject, return_inverse=True)[1]
        if subjects.max() + 1 >= _LEAST_SUBJECTS:
            return subjects
    episodes = np.cumsum(log.first) - log.first[0]
    if episodes[-1] + 1 >= LEAST_EPISODES and np.bincount(episodes).max() <= len(episodes) / 4:
        return np.asarray(episodes)
    return np.arange(len(log)) * min(_STRETCHES, len(log)) // len(log)


def held_out_rows(dataset: Dataset, share: float) -> Flags:
    """The choice doesn't depend on a run's seed, so the runs of a sweep are compared on the same rows."""
    units = units_of(dataset)
    count = int(units.max()) + 1
    chosen = np.random.default_rng(0).permutation(count)[: min(max(round(share * count), 1), count - 1) if share else 0]
    return np.isin(units, chosen)
