"""Fitted Q evaluation in which a state's value is a mean over the rows that share a cell with it (Gordon, 1995).

The cells are distinct states, or the leaves of trees. With the rows' targets y = r + γ V(s′), the cells' values θ solve
the linear system θ = M y. Its transpose gives each row's weight in the estimate, which is how often the policy would
come there over how often the log did. The error is then the weighted sum of the TD errors (Kallus and Uehara, 2022).
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from dqn.logs.dataset import Flags
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.problem import Fitted, Floats, Indices, Problem, Value, effective_size, sums_ahead

_LONGEST_HORIZON, _MOST_SWEEPS, _TOLERANCE = 1e6, 20_000, 1e-11


class Partition(NamedTuple):
    cells: Indices  # of each of the problem's points
    fills: Flags  # the rows whose targets count in their cells


class Averager:
    """A point has the mean of its cells' values. If all of them are empty, it has the mean of every row that counts.

    Where a row has a `link` above 0, its target takes that share from the next row's own target, as a λ-return does.
    """

    def __init__(self, problem: Problem, partitions: Sequence[Partition], links: Floats | None = None) -> None:
        self._problem, rows = problem, len(problem.log)
        self._counted = np.logical_or.reduce([each.fills for each in partitions])
        firsts = np.cumsum([0, *(each.cells.max() + 1 for each in partitions)])
        cells = np.column_stack([each.cells + first for each, first in zip(partitions, firsts, strict=False)])
        cells = np.column_stack([cells, np.full(len(cells), firsts[-1])])
        fills = np.column_stack([*(each.fills for each in partitions), self._counted])
        sizes = np.bincount(cells[:rows][fills], minlength=firsts[-1] + 1)
        is_used = sizes[cells] > 0
        is_used[:, -1] = ~is_used[:, :-1].any(axis=1)
        of_rows = fills / np.maximum(sizes[cells[:rows]], 1)
        of_points = is_used / is_used.sum(axis=1, keepdims=True)
        self._means, points = _matrix(of_rows, cells[:rows], len(sizes)).T, _matrix(of_points, cells, len(sizes))
        self._here, self._next, self._starts = points[:rows], points[rows : 2 * rows], points[2 * rows :]
        self._own_share = (of_rows * of_points[:rows]).sum(axis=1)
        self._links = None if links is None else links * problem.discount
        self._bootstraps = problem.discount - (0 if self._links is None else self._links)

    def _ahead(self, terms: Floats, *, backwards: bool = False) -> Floats:
        return terms if self._links is None else sums_ahead(terms, self._links, backwards=backwards)

    @cached_property
    def _theta(self) -> Floats:
        def backup(theta: Floats) -> Floats:
            return np.asarray(self._means @ self._ahead(self._bootstraps * (self._next @ theta)))

        return _fixed_point(backup, self._means @ self._ahead(self._problem.log.reward))

    @cached_property
    def fitted(self) -> Fitted:
        return Fitted(*(points @ self._theta for points in (self._here, self._next, self._starts)))

    @cached_property
    def targets(self) -> Floats:
        return self._ahead(self._problem.log.reward + self._bootstraps * self.fitted.following)

    def weights(self, of_starts: Floats, of_next_states: Floats | None = None) -> Floats:
        """Of each row's target, in a sum of the values of those points."""

        def visit(cells: Floats) -> Floats:
            return np.asarray(self._next.T @ (self._bootstraps * self._ahead(self._means.T @ cells, backwards=True)))

        arrivals = self._starts.T @ of_starts + (0 if of_next_states is None else self._next.T @ of_next_states)
        weights = np.maximum(self._means.T @ _fixed_point(visit, arrivals), 0)
        if not weights.sum() < _LONGEST_HORIZON:
            raise TdlabError("In this log the policy's episodes don't end, so it has no value at gamma=1. Lower gamma.")
        return np.asarray(weights)

    def visits(self, weights: Floats) -> Floats:
        """How often, with discount, the policy comes to each row's reward."""
        return self._ahead(weights, backwards=True)

    def error_of(self, weights: Floats) -> tuple[Floats, float]:
        """Each row's term in the error, and the variance that they can't show.

        A cell with few rows may never have had an outcome that is common elsewhere, so each gets one more row with the
        pooled variance. And one more row somewhere may have had a reward from the other end of their range.
        """
        errors, left = self.targets - self.fitted.here, np.maximum(1 - self._own_share, 1e-9)
        pooled = (errors[self._counted] ** 2).sum() / max(left[self._counted].sum(), 1)
        typical = weights @ weights / max(weights.sum(), 1e-300)
        unseen = pooled * (weights**2 @ self._own_share) + (typical * self._problem.reward_range) ** 2
        return weights * errors / np.sqrt(left), float(unseen)

    def value(self, method: str) -> tuple[Value, Floats]:
        """That of the start states, and the `visits` on the way."""
        starts = self.fitted.starts
        weights = self.weights(np.full(len(starts), 1 / len(starts)))
        terms, unseen = self.error_of(weights)
        influence, visits = self._problem.by_unit(terms, (starts - starts.mean()) / len(starts)), self.visits(weights)
        size = effective_size(visits)
        return Value(float(starts.mean()), influence, unseen, 0, 0, 0, size, method, self.fitted), visits


def _matrix(weights: Floats, cells: Indices, width: int) -> sparse.csr_array:
    is_kept = weights > 0
    ends = np.append(0, np.cumsum(is_kept.sum(axis=1)))
    return sparse.csr_array((weights[is_kept], cells[is_kept], ends), (len(weights), width))


def _fixed_point(step: Callable[[Floats], Floats], constant: Floats) -> Floats:
    """x = constant + step(x), for a linear step. Plain sweeps are slow, but never break down."""
    unit, size = np.abs(constant).max() or 1.0, len(constant)
    system = linalg.LinearOperator((size, size), lambda x: x - step(x), dtype=float)
    with np.errstate(all="ignore"):
        found = linalg.bicgstab(system, constant / unit, rtol=_TOLERANCE, maxiter=500)[0]
        if np.abs(system @ found - constant / unit).max() < 1e3 * _TOLERANCE:
            return np.asarray(found * unit)
    found = change = constant / unit
    for _ in range(_MOST_SWEEPS):
        change = step(change)
        found = found + change
        if np.abs(change).max() < _TOLERANCE:
            return np.asarray(found * unit)
    raise TdlabError("In this log the policy's episodes hardly end, so its value doesn't converge. Lower gamma.")
