"""Pruning the vectors that are optimal for no weights: alpha vectors over beliefs, or values by objective."""

from typing import Any

import numpy as np
from scipy import sparse

from tabular.arrays.tables import Floats
from tabular.errors import ModelError

_ENTRIES_AT_ONCE = 40_000  # of linear programs that are solved as one, since starting the solver is most of the cost
_PROBES = 200


def prune(vectors: Floats, tol: float, most: float = np.inf) -> tuple[Any, float]:
    """Return the rows to keep, and a proved bound of about `tol` on what the pruned ones could have added.

    This is Lark's filter: wherever a linear program finds a witness point at which the kept vectors are beaten, it
    keeps the best vector at that point.
    """
    order = np.lexsort(vectors.T)[::-1]  # so that of equals at a point, the first is not beaten everywhere else
    vectors, size = vectors[order], vectors.shape[1]
    points = np.vstack([np.eye(min(size, _PROBES), size), np.random.default_rng(0).dirichlet([0.5] * size, _PROBES)])
    kept = [int(vectors.sum(axis=1).argmax())]
    unsure = np.arange(len(vectors))
    loss = 0.0
    while len(unsure):
        for point in points:
            values = vectors[unsure] @ point
            best = values.argmax()
            if values[best] > (vectors[kept] @ point).max() + tol:
                kept.append(int(unsure[best]))
        if len(kept) > most:
            raise OverflowError
        for row in kept:
            unsure = unsure[(vectors[unsure] > vectors[row]).any(axis=1)]
        points, at_most = _witness_points(vectors[unsure], vectors[kept])
        winning = (vectors[unsure] * points).sum(axis=1) > (points @ vectors[kept].T).max(axis=1) + 2 * tol
        loss = at_most[~winning].max(initial=loss)
        unsure = unsure[winning]
        points = points[winning]
    return np.sort(order[kept]), float(loss)


def _witness_points(vectors: Floats, rivals: Floats) -> tuple[Floats, Floats]:
    """For each vector, find the point where it beats all rivals by most, and bound that margin by the dual."""
    from scipy.optimize import linprog

    points = np.zeros(vectors.shape)
    bounds = np.zeros(len(vectors))
    size = vectors.shape[1]
    step = max(1, _ENTRIES_AT_ONCE // rivals.size)
    for first in range(0, len(vectors), step):
        part = slice(first, first + step)
        behind = rivals - vectors[part, None]  # by vector, rival and entry
        count = len(behind)
        scale = np.abs(behind).max(axis=2, keepdims=True).clip(1e-300)
        blocks = np.concatenate([behind / scale, scale.min(axis=1, keepdims=True) / scale], axis=2)
        solved = linprog(
            np.tile([0.0] * size + [-1], count),
            sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr(),
            np.zeros(count * len(rivals)),
            sparse.kron(sparse.eye_array(count), [[1.0] * size + [0]], "csr"),
            np.ones(count),
            np.tile([(0, 1)] * size + [(-np.inf, np.inf)], (count, 1)),
            options={"presolve": False},
        )
        if not solved.success:
            raise ModelError(f"a linear program failed while pruning ({solved.message}). Use a larger tol.")
        found = solved.x.reshape(count, -1)[:, :size].clip(0)
        shares = (-solved.ineqlin.marginals.reshape(scale.shape) / scale).clip(1e-300)
        points[part] = found / found.sum(axis=1, keepdims=True)
        bounds[part] = -((shares * behind).sum(axis=1) / shares.sum(axis=1)).min(axis=1)
    return points, bounds
