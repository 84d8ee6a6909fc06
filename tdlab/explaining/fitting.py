"""Fitting a tree. scikit-learn grows it greedily, and each split is then chosen again for the subtrees that it has."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.tree import DecisionTreeRegressor

from tdlab.explaining.lessons import Lesson, Visits, mean_scores
from tdlab.explaining.tree import Leaf, Split, Tree, choices_of
from tdlab.explaining.view import View
from tdlab.exports.inputs import Floats
from tdlab.trees.conditions import round_threshold

_MOST_TARGETS, _MOST_LABELS, _MOST_DEPTH, _BINS, _PASSES = 32, 30, 40, 256, 3
_LEAST_SHARE, _SLACK = 0.001, 0.004  # of the rows: those of a leaf, and those that rounding a threshold may move

Rows = NDArray[np.intp]


class Fitter:
    """A test is a feature with an order, or one value of a category. `_bins` has each row's rank under each test."""

    def __init__(self, visits: Visits, view: View, bounds: list[int]) -> None:
        self._visits, self._bounds, self._tests = visits, bounds, _tests(visits.vectors, view)
        self._bins = np.empty((len(visits.q), len(self._tests)), np.intp, order="F")
        for at, (feature, value) in enumerate(self._tests):
            cells = visits.vectors[:, feature]
            edges = np.unique(cells)
            edges = edges if len(edges) <= _BINS else np.unique(np.sort(cells)[:: len(cells) // _BINS + 1])
            self._bins[:, at] = edges.searchsorted(cells) if value is None else cells != value

    def grown(self, lesson: Lesson, leaves: int, rng: np.random.Generator, **options: Any) -> Tree:
        """On one-hot labels, a regression tree splits by the Gini impurity. `options` are scikit-learn's."""
        targets, everything = lesson.targets, np.arange(len(self._bins))
        if leaves < 2 or not self._tests:
            return self._leaf(lesson, everything)
        if targets.shape[1] > _MOST_TARGETS:
            targets = targets @ rng.standard_normal((targets.shape[1], _MOST_TARGETS))
        limits = {"max_leaf_nodes": leaves, "max_depth": _MOST_DEPTH, "min_samples_leaf": _LEAST_SHARE}
        model = DecisionTreeRegressor(random_state=int(rng.integers(2**31)), **limits | options)
        found = model.fit(self._bins, targets / (targets.std() or 1), lesson.weights).tree_

        def node(at: int, rows: Rows) -> Tree:
            if found.children_left[at] < 0:
                return self._leaf(lesson, rows)
            is_yes = self._bins[rows, found.feature[at]] <= found.threshold[at]
            yes, no = node(found.children_left[at], rows[is_yes]), node(found.children_right[at], rows[~is_yes])
            return self._split(found.feature[at], rows, is_yes, yes, no)

        return node(0, everything)

    def refined(self, tree: Tree, lesson: Lesson) -> Tree:
        """By tree alternating optimization (Carreira-Perpiñán and Tavallali, 2018), for the lesson's scores."""
        for _ in range(_PASSES):
            tree = self._refined(tree, lesson, np.arange(len(self._bins)))
        return tree

    def _refined(self, node: Tree, lesson: Lesson, rows: Rows) -> Tree:
        if isinstance(node, Leaf):
            return self._leaf(lesson, rows)
        vectors, legal = self._visits.vectors[rows], self._visits.legal
        legal = legal[rows] if legal is not None and lesson.leans_on_masks else None
        sides = [lesson.scores[rows[:, None], choices_of(each, vectors, legal, self._bounds)] for each in node[3:]]
        gains = lesson.weights[rows] * np.nan_to_num(sides[0] - sides[1]).sum(axis=1)
        sums = np.array([np.bincount(each[rows], gains, _BINS + 1).cumsum() for each in self._bins.T])
        either = np.array([sums, sums[:, -1:] - sums])  # the second has the subtrees change places
        is_swapped, test, last = np.unravel_index(either.argmax(), either.shape)
        is_yes, (yes, no) = self._bins[rows, test] <= last, node[3:][:: -1 if is_swapped else 1]
        if is_yes.all() or not is_yes.any():
            return self._refined(yes if is_yes.all() else no, lesson, rows)
        yes, no = self._refined(yes, lesson, rows[is_yes]), self._refined(no, lesson, rows[~is_yes])
        return self._split(int(test), rows, is_yes, yes, no)

    def _split(self, test: int, rows: Rows, is_yes: NDArray[np.bool_], yes: Tree, no: Tree) -> Tree:
        """Two leaves are one if the order of the one only goes on from that of the other."""
        if isinstance(yes, Leaf) and isinstance(no, Leaf) and all(map(int.__eq__, yes.order, no.order)):
            return max(yes, no, key=lambda each: len(each.order))
        feature, value = self._tests[test]
        own = _threshold(self._visits.vectors[rows, feature], int(is_yes.sum())) if value is None else value
        return Split(feature, own, value is not None, yes, no)

    def _leaf(self, lesson: Lesson, rows: Rows) -> Leaf:
        means = np.nan_to_num(mean_scores(lesson.scores[rows], lesson.weights[rows]), nan=-np.inf)
        return _leaf(means, None if self._visits.legal is None else self._visits.legal[rows], self._bounds)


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
