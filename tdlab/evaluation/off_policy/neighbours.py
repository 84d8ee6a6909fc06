"""Where a policy would go among states that never repeat: after a logged step, to the nearest rows with its action."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from tdlab.evaluation.off_policy.problem import Floats, Problem

_MOST_ROWS, _MOST_AXES, _NEIGHBOURS = 20_000, 12, 3
_MOST_STEPS, _NEGLIGIBLE = 2_000, 1e-3


def visits(problem: Problem) -> tuple[Floats, Floats]:
    """The share of the policy's discounted visits that each row of a sample of those with its action stands for.

    With it comes, for every row of the log, the share of those visits that comes to a state near that row's.
    """
    log, rng = problem.log, np.random.default_rng(0)
    anywhere, rows = (
        np.sort(rng.permutation(each)[:_MOST_ROWS]) for each in (len(log), np.flatnonzero(problem.follows))
    )
    seen = log.vectors(anywhere, origin=log.origin).astype(float)
    spread = np.where(
        np.repeat([each.categories for each in log.features], [each.categories or 1 for each in log.features]),
        1,
        seen.std(axis=0),
    )
    axes = np.diag(1 / np.where(spread > 0, spread, 1))
    if len(axes) > _MOST_AXES:  # a search in many dimensions is slow, so it goes by the principal ones
        axes = axes @ np.linalg.svd((seen - seen.mean(axis=0))[:2_000] @ axes, full_matrices=False)[2][:_MOST_AXES].T
    ends = log.vectors(rows, following=True, origin=log.origin) @ axes
    starts = problem.starts.vectors(slice(_MOST_ROWS), origin=log.origin) @ axes

    def moves(to: Floats) -> tuple[sparse.csr_array, Floats]:
        """From each of `rows` to its neighbours among the points `to`, and the share of the starts at each of those."""
        count = min(_NEIGHBOURS, len(to))
        # Noise breaks ties, so that the visits to a state that does repeat spread over its rows.
        tree = KDTree(to + rng.normal(0, 1e-6, to.shape))
        after, first = (tree.query(each + rng.normal(0, 1e-6, each.shape), count)[1].ravel() for each in (ends, starts))
        weights, sources = np.repeat(problem.discount[rows] / count, count), np.repeat(np.arange(len(rows)), count)
        matrix = sparse.csr_array((weights, (after, sources)), (len(to), len(rows)))
        return matrix, np.bincount(first, minlength=len(to)) / len(first)

    matrix, now = moves(log.vectors(rows, origin=log.origin) @ axes)
    total = now.copy()
    for _ in range(_MOST_STEPS):
        now = matrix @ now
        total += now
        if now.sum() < _NEGLIGIBLE:
            break
    matrix, first = moves(seen @ axes)
    arrivals = np.zeros(len(log))
    arrivals[anywhere] = first + matrix @ total
    return total / total.sum(), arrivals / arrivals.sum()
