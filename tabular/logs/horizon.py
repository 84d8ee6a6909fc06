"""Episodes that all terminate at one step. Then the step is part of the state, or else the end is only a time limit."""

import numpy as np
from numpy.typing import NDArray

from tabular.logs.features import Feature
from tabular.logs.texts import Flags
from tabular.logs.transitions import Transitions

_LEAST_EPISODES, _BY_CHANCE, _SAMPLE = 10, 1e-6, 20_000


def has_hidden_horizon(rows: Transitions) -> bool:
    """Whether every episode that gets to the last step terminates there, and no feature shows that it is the last."""
    is_last = rows.step == rows.step.max()
    if rows.doubts or is_last.sum() < _LEAST_EPISODES or is_last.all() or not rows.terminated[is_last].all():
        return False
    before = rows.terminated[rows.step == rows.step[~is_last].max()]
    if ((before.sum() + 1) / (len(before) + 2)) ** is_last.sum() > _BY_CHANCE or rows.terminated.all():
        return False
    ends, others = _sample(is_last), _sample(~rows.terminated)
    return not any(_tells_apart(each, each.values[ends], each.values[others]) for each in rows.features.values())


def _sample(flags: Flags) -> NDArray[np.intp]:
    rows = np.flatnonzero(flags)
    return rows if len(rows) <= _SAMPLE else np.random.default_rng(0).choice(rows, _SAMPLE)


def _tells_apart(feature: Feature, ends: NDArray, others: NDArray) -> bool:
    if not feature.labels and (ends.max() < others.min() or ends.min() > others.max()):
        return True
    distinct = np.unique(ends)
    return len(distinct) <= len(ends) / 5 and not np.isin(others, distinct).any()


def next_steps(step: NDArray[np.float32], goes_on: Flags) -> NDArray[np.float32]:
    return np.where(goes_on, np.roll(step, -1), np.minimum(step + 1, step.max())).astype(np.float32)
