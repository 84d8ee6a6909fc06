"""What a transition matrix does in the long run."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from tabular.model.tables import Floats, owners
from tabular.planning.linear import totals

_MOST_STATES_TO_ELIMINATE = 600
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
    weights = _by_elimination(matrix.toarray()) if matrix.shape[0] <= _MOST_STATES_TO_ELIMINATE else _by_visits(matrix)
    return np.asarray(weights / weights.sum())


def _by_elimination(matrix: Floats) -> Floats:
    """Grassmann, Taksar and Heyman's. It never subtracts, so even the rarest state gets all its digits."""
    for last in range(len(matrix) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    weights = np.ones(len(matrix))
    for state in range(1, len(matrix)):
        weights[state] = weights[:state] @ matrix[:state, state]
        weights[: state + 1] /= weights[: state + 1].max()  # they may span more than float64 does
    return weights


def _by_visits(matrix: sparse.csr_array) -> Floats:
    """The visits to each state between two to a likely one. A rare one would make them overflow."""
    backwards, chances = matrix.T.tocsr(), np.ones(matrix.shape[0])
    for _ in range(_SCOUTING_STEPS):
        chances = (chances + backwards @ chances) / 2
    home = int(chances.argmax())
    others = np.delete(np.arange(len(chances)), home)
    visits = totals(backwards[others][:, others], backwards[others][:, [home]].toarray())
    return np.insert(visits[:, 0].clip(0), home, 1)


def absorption(matrix: sparse.csr_array, closed: list[Any]) -> tuple[Floats, Floats]:
    """By state: the chance of each closed class, and the steps until one."""
    chances, steps = np.zeros((matrix.shape[0], len(closed))), np.zeros(matrix.shape[0])
    for column, members in enumerate(closed):
        chances[members, column] = 1
    if len(passing := np.flatnonzero(~chances.any(axis=1))):
        solved = totals(
            matrix[passing][:, passing], np.column_stack([matrix[passing] @ chances, np.ones(len(passing))])
        )
        chances[passing], steps[passing] = solved[:, :-1].clip(0, 1), solved[:, -1]
    return chances, steps
