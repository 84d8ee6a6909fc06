"""A policy's decisions in some states, and the ways in which a tree can learn from them."""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tdlab.exports.actions import Actions
from tdlab.exports.inputs import Floats


class Visits(NamedTuple):
    """States, with the policy's values and choice in each. `legal` is None if there was no mask."""

    vectors: Floats
    q: NDArray[np.floating]
    choices: NDArray[np.integer]
    legal: NDArray[np.bool_] | None

    def __add__(self, other: Self) -> "Visits":  # type: ignore[override]
        flags = [np.ones(each.q.shape, bool) if each.legal is None else each.legal for each in (self, other)]
        legal = None if self.legal is None and other.legal is None else np.vstack(flags)
        arrays: Any = map(np.vstack, zip(self[:3], other[:3], strict=True))
        return Visits._make([*arrays, legal])

    def take(self, rows: Any) -> "Visits":
        return Visits(
            self.vectors[rows], self.q[rows], self.choices[rows], None if self.legal is None else self.legal[rows]
        )

    def regrets(self, bounds: list[int]) -> Floats:
        """What each action loses by the policy's own values, and NaN where it is not legal."""
        q = np.where(np.isfinite(self.q) & (True if self.legal is None else self.legal), self.q, np.nan)
        best = np.fmax.reduceat(q, bounds[:-1], axis=1).repeat(np.diff(bounds), axis=1)
        return np.asarray(best - q, float)


class Lesson(NamedTuple):
    """What a tree is to predict, how much each row counts, and each row's score for each action, or NaN."""

    targets: Floats
    weights: Floats
    scores: Floats
    leans_on_masks: bool = True  # a leaf is right if its first legal action is


def lessons_from(visits: Visits, actions: Actions) -> list[Lesson]:
    """VIPER's weighted labels (Bastani et al., 2018), the plain labels, the regrets, and any ordered entries."""
    regrets, taken = visits.regrets(actions.bounds), np.zeros(visits.q.shape)
    np.put_along_axis(taken, visits.choices, 1, axis=1)
    stakes = np.nan_to_num(np.fmax.reduceat(regrets, actions.bounds[:-1], axis=1)).mean(axis=1)
    stakes, ones, used = stakes / (stakes.mean() or 1) + 1e-3, np.ones(len(taken)), taken.any(axis=0)
    votes = np.where(np.isnan(regrets), np.nan, taken)
    filled = np.where(np.isnan(regrets), mean_scores(regrets, ones)[None], regrets)[:, used]
    lessons = [Lesson(taken[:, used], stakes, votes), Lesson(taken[:, used], ones, taken, leans_on_masks=False)]
    lessons.append(Lesson(np.nan_to_num(filled - filled.mean(axis=1, keepdims=True)), ones, -regrets))
    if max(actions.sizes) > 2 and not actions.labels:
        if actions.is_factored:
            entries = visits.choices / np.array(actions.sizes)
            points = [np.arange(first, end) / (end - first) for first, end in pairwise(actions.bounds)]
            distances = np.hstack([(own[:, None] - each) ** 2 for own, each in zip(entries.T, points, strict=True)])
        else:
            grid = np.indices(actions.sizes).reshape(len(actions.sizes), -1).T / np.array(actions.sizes)
            entries = grid[visits.choices[:, 0]]
            distances = (entries**2).sum(axis=1, keepdims=True) - 2 * entries @ grid.T + (grid**2).sum(axis=1)
        lessons.append(Lesson(entries, stakes, np.where(np.isnan(regrets), np.nan, -distances)))
    return lessons


def mean_scores(scores: Floats, weights: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ np.nan_to_num(scores) / (weights @ ~np.isnan(scores)))
