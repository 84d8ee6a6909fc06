"""Fitting a tree to a policy's decisions, with scikit-learn's splits."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.tree import DecisionTreeRegressor

from tdlab.explaining.tree import Leaf, Split, Tree
from tdlab.explaining.view import View
from tdlab.exports.actions import Actions
from tdlab.exports.inputs import Floats
from tdlab.trees.conditions import round_threshold

_MOST_TARGETS, _MOST_LABELS, _MOST_DEPTH = 32, 30, 40
_LEAST_SHARE, _SLACK = 0.001, 0.004  # of the rows: those of a leaf, and those that rounding a threshold may move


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


def lessons_from(visits: Visits, actions: Actions) -> list[Lesson]:
    """VIPER's weighted labels (Bastani et al., 2018), the plain labels, the regrets, and any ordered entries."""
    regrets, taken = visits.regrets(actions.bounds), np.zeros(visits.q.shape)
    np.put_along_axis(taken, visits.choices, 1, axis=1)
    stakes = np.nan_to_num(np.fmax.reduceat(regrets, actions.bounds[:-1], axis=1)).mean(axis=1)
    stakes, ones, used = stakes / (stakes.mean() or 1) + 1e-3, np.ones(len(taken)), taken.any(axis=0)
    votes = np.where(np.isnan(regrets), np.nan, taken)
    filled = np.where(np.isnan(regrets), _means(regrets, ones)[None], regrets)[:, used]
    lessons = [Lesson(taken[:, used], stakes, votes), Lesson(taken[:, used], ones, votes)]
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


def _means(scores: Floats, weights: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ np.nan_to_num(scores) / (weights @ ~np.isnan(scores)))


def fitted(
    visits: Visits, lesson: Lesson, view: View, bounds: list[int], leaves: int, rng: np.random.Generator, **options: Any
) -> Tree:
    """On one-hot labels, a regression tree's splits are those of the Gini impurity. `options` are scikit-learn's."""
    vectors, (targets, weights, scores), tests = visits.vectors, lesson, _tests(visits.vectors, view)
    if targets.shape[1] > _MOST_TARGETS:
        targets = targets @ rng.standard_normal((targets.shape[1], _MOST_TARGETS))

    def leaf(rows: Any) -> Leaf:
        means = np.nan_to_num(_means(scores[rows], weights[rows]), nan=-np.inf)
        return _leaf(means, None if visits.legal is None else visits.legal[rows], bounds)

    if leaves < 2 or not tests:
        return leaf(slice(None))
    centred = vectors - np.median(vectors, axis=0)  # since the trees work in float32
    points = np.column_stack([centred[:, at] if value is None else vectors[:, at] != value for at, value in tests])
    limits = {"max_leaf_nodes": leaves, "max_depth": _MOST_DEPTH, "min_samples_leaf": _LEAST_SHARE}
    model = DecisionTreeRegressor(random_state=int(rng.integers(2**31)), **limits | options)
    found = model.fit(points, targets / (targets.std() or 1), weights).tree_

    def node(at: int, rows: NDArray[np.intp]) -> Tree:
        if found.children_left[at] < 0:
            return leaf(rows)
        (feature, value), is_left = (
            tests[found.feature[at]],
            points[rows, found.feature[at]].astype(np.float32) <= found.threshold[at],
        )
        yes, no = node(found.children_left[at], rows[is_left]), node(found.children_right[at], rows[~is_left])
        if (
            isinstance(yes, Leaf)
            and isinstance(no, Leaf)
            and yes.choice == no.choice
            and (yes == no or min(len(yes.order), len(no.order)) == len(yes.choice))
        ):
            return max(yes, no, key=lambda each: len(each.order))
        own = _threshold(vectors[rows, feature], int(is_left.sum())) if value is None else value
        return Split(feature, own, value is not None, yes, no)

    return node(0, np.arange(len(vectors)))


def _tests(vectors: Floats, view: View) -> list[tuple[int, float | None]]:
    """Each feature that has an order, and each frequent value of a category."""
    tests: list[tuple[int, float | None]] = []
    for at in (int(places[0]) for places in view.groups.values() if np.ptp(vectors[:, places[0]])):
        feature = view.features[at]
        tests += [] if feature.labels else [(at, None)]
        if feature.values:
            values, counts = np.unique(vectors[:, at], return_counts=True)
            usual = values[np.argsort(-counts, kind="stable")[:_MOST_LABELS]].tolist()
            low, high = (-1, np.inf) if feature.labels else (values[0], values[-1])  # an end is a threshold's already
            tests += [(at, each) for each in usual if low < each < high]
    return tests


def _threshold(cells: Floats, count: int) -> float:
    """A number with few digits that has about the lowest `count` of the cells at or below it."""
    ordered, slack = np.sort(cells), int(_SLACK * len(cells))
    below, above = ordered[count - 1], ordered[count]
    if (ordered == np.floor(ordered)).all() and above - below <= 1:
        return float(below)
    near = ordered[max(count - 1 - slack, 0) : count + slack + 1]
    is_dense = len(np.unique(near)) > slack
    low, high = (
        (near[0], near[-1]) if is_dense and slack else (below + (above - below) / 4, above - (above - below) / 4)
    )
    return 0.0 if low <= 0 < high else round_threshold(float(low), float(high))


def _leaf(scores: Floats, legal: Any, bounds: Sequence[int]) -> Leaf:
    """The order goes on for as long as some row has no legal action in it."""
    firsts, rest = [], []
    for first, end in pairwise(bounds):
        ranked = first + np.argsort(-scores[first:end], kind="stable")
        needed = [0] if legal is None else np.unique(legal[:, ranked].argmax(axis=1))
        firsts.append(int(ranked[needed[0]]))
        rest += ranked[needed[1:]].tolist()
    return Leaf(tuple(firsts), (*firsts, *rest))
