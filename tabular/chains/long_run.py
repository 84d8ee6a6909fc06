"""The long-run behaviour of a Markov chain: communicating classes, stationary distributions and absorption."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from tabular.arrays.tables import Floats, owners
from tabular.bellman_operators.linear import totals
from tabular.chains.gth_elimination import GTHElimination
from tabular.errors import ModelError

_MAX_STEPS = 1e10
_SCOUTING_STEPS = 200


def communicating(matrix: sparse.csr_array) -> list[tuple[Any, bool, int]]:
    """List each communicating class's states, whether it is closed, and its period."""
    count, label = connected_components(matrix, connection="strong")
    source = owners(matrix.indptr)
    target = matrix.indices
    inside = label[source] == label[target]
    closed = ~np.isin(np.arange(count), label[source[~inside]])
    firsts = np.unique(label, return_index=True)[1]
    source = source[inside]
    target = target[inside].astype(np.int32)
    within = sparse.csr_array((np.ones(len(source)), (source, target)), shape=matrix.shape)
    # The period divides the length of every cycle, and so what any step adds to the shortest way to its target.
    depth = dijkstra(within, indices=firsts, min_only=True).astype(np.int64)
    period = np.zeros(count, np.int64)
    np.gcd.at(period, label[source], depth[source] + 1 - depth[target])
    members = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return [(members[each], bool(closed[each]), int(period[each])) for each in np.argsort(firsts)]


def stationary(matrix: sparse.csr_array) -> Floats:
    """Return the stationary distribution of an irreducible chain."""
    elimination = GTHElimination(matrix)
    weights = _finite(elimination.stationary()) if elimination.affordable else _by_visits(matrix)
    return np.asarray(weights / weights.sum())


def absorption(matrix: sparse.csr_array, closed: list[Any]) -> tuple[Floats, Floats]:
    """Return each state's probability of reaching each closed class, and its expected steps until it does."""
    probabilities = np.zeros((matrix.shape[0], len(closed)))
    steps = np.zeros(matrix.shape[0])
    for column, members in enumerate(closed):
        probabilities[members, column] = 1
    transient = np.flatnonzero(~probabilities.any(axis=1))
    if len(transient):
        gains = np.column_stack([matrix[transient] @ probabilities, np.ones(len(transient))])
        within = matrix[transient][:, transient]
        elimination = GTHElimination(within)
        solved = _finite(elimination.totals(gains)) if elimination.affordable else _by_linear_solves(within, gains)
        probabilities[transient] = solved[:, :-1].clip(0, 1)
        steps[transient] = solved[:, -1]
    return probabilities, steps


def _by_visits(matrix: sparse.csr_array) -> Floats:
    """Return the expected visits to each state between two visits to a likely state."""
    backwards = matrix.T.tocsr()
    probabilities = np.ones(matrix.shape[0])
    for _ in range(_SCOUTING_STEPS):
        probabilities = (probabilities + backwards @ probabilities) / 2
    home = int(probabilities.argmax())
    others = np.delete(np.arange(len(probabilities)), home)
    _by_linear_solves(matrix[others][:, others], np.ones((len(others), 1)))
    visits = totals(backwards[others][:, others], backwards[others][:, [home]].toarray())
    return np.insert(visits[:, 0].clip(0), home, 1)


def _by_linear_solves(matrix: sparse.csr_array, gains: Floats) -> Floats:
    """The last column counts steps, which is also how many times the solves magnify their rounding."""
    with suppress(ModelError):
        solved = totals(matrix, gains)
        if 0.5 < solved[:, -1].min() <= solved[:, -1].max() < _MAX_STEPS:
            return solved
    raise ModelError(
        f"the chain takes over {_MAX_STEPS:g} steps to cross, which float64 can't follow in one this large and"
        " densely connected. Merge some states, or treat its rarest transitions as absent."
    )


def _finite(numbers: Floats) -> Floats:
    if not np.isfinite(numbers).all():
        raise ModelError("the chain takes more steps to cross than float64 can count. Treat its rarest ones as absent.")
    return numbers
