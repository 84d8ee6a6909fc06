"""What a transition matrix does in the long run."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from tabular.bellman_operators.linear import totals
from tabular.chains.elimination import Elimination
from tabular.errors import ModelError
from tabular.model.tables import Floats, owners

_MOST_STEPS = 1e10
_SCOUTING_STEPS = 200


def communicating(matrix: sparse.csr_array) -> list[tuple[Any, bool, int]]:
    """Each class's states, whether it is closed, and its period."""
    count, label = connected_components(matrix, connection="strong")
    source, target = owners(matrix.indptr), matrix.indices
    inside = label[source] == label[target]
    closed, firsts = ~np.isin(np.arange(count), label[source[~inside]]), np.unique(label, return_index=True)[1]
    source, target = source[inside], target[inside].astype(np.int32)
    within = sparse.csr_array((np.ones(len(source)), (source, target)), shape=matrix.shape)
    # The period divides the length of every cycle, and so what any step adds to the shortest way to its target.
    depth, period = dijkstra(within, indices=firsts, min_only=True).astype(np.int64), np.zeros(count, np.int64)
    np.gcd.at(period, label[source], depth[source] + 1 - depth[target])
    members = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return [(members[each], bool(closed[each]), int(period[each])) for each in np.argsort(firsts)]


def stationary(matrix: sparse.csr_array) -> Floats:
    """Of a chain that is one class."""
    elimination = Elimination(matrix)
    weights = _finite(elimination.stationary()) if elimination.affordable else _by_visits(matrix)
    return np.asarray(weights / weights.sum())


def absorption(matrix: sparse.csr_array, closed: list[Any]) -> tuple[Floats, Floats]:
    """By state: the chance of each closed class, and the steps until one."""
    chances, steps = np.zeros((matrix.shape[0], len(closed))), np.zeros(matrix.shape[0])
    for column, members in enumerate(closed):
        chances[members, column] = 1
    if len(passing := np.flatnonzero(~chances.any(axis=1))):
        gains = np.column_stack([matrix[passing] @ chances, np.ones(len(passing))])
        elimination = Elimination(within := matrix[passing][:, passing])
        solved = _finite(elimination.totals(gains)) if elimination.affordable else _by_linear_solves(within, gains)
        chances[passing], steps[passing] = solved[:, :-1].clip(0, 1), solved[:, -1]
    return chances, steps


def _by_visits(matrix: sparse.csr_array) -> Floats:
    """The visits to each state between two to a likely one."""
    backwards, chances = matrix.T.tocsr(), np.ones(matrix.shape[0])
    for _ in range(_SCOUTING_STEPS):
        chances = (chances + backwards @ chances) / 2
    home = int(chances.argmax())
    others = np.delete(np.arange(len(chances)), home)
    _by_linear_solves(matrix[others][:, others], np.ones((len(others), 1)))
    visits = totals(backwards[others][:, others], backwards[others][:, [home]].toarray())
    return np.insert(visits[:, 0].clip(0), home, 1)


def _by_linear_solves(matrix: sparse.csr_array, gains: Floats) -> Floats:
    """The last column counts steps, which is also how many times the solves magnify their rounding."""
    with suppress(ModelError):
        if 0.5 < (solved := totals(matrix, gains))[:, -1].min() <= solved[:, -1].max() < _MOST_STEPS:
            return solved
    raise ModelError(
        f"the chain takes over {_MOST_STEPS:g} steps to cross, which float64 can't follow in one this large and"
        " tangled. Merge some states, or treat its rarest transitions as absent."
    )


def _finite(numbers: Floats) -> Floats:
    if not np.isfinite(numbers).all():
        raise ModelError("the chain takes more steps to cross than float64 can count. Treat its rarest ones as absent.")
    return numbers
