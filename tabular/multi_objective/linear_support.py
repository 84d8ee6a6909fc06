"""The convex coverage set by linear support (Cheng, 1988; Roijers et al., 2015): a best policy for any weights.

The best weighted value is convex in the weights. So if the policies found so far fall short anywhere, they do most at
a corner of their own envelope, and only those corners need solving for.
"""

import warnings

import numpy as np

from tabular.arrays.tables import Floats
from tabular.arrays.validation import LARGEST_REWARD
from tabular.bellman_operators.monitor import Progress
from tabular.bellman_operators.pruning import prune
from tabular.bellman_operators.solution import Solution
from tabular.errors import NotConvergedWarning, UnboundedError, number_between, whole_number
from tabular.model.mdp import MDP
from tabular.multi_objective.front import Front
from tabular.multi_objective.momdp import MOMDP, require_momdp
from tabular.multi_objective.policy import Point
from tabular.planners.solve import solve

_UNPROVED = "tol could not be proved, because of rounding or, with gamma=1, a loop that is free in some objective."
_TIE_BREAKING_WEIGHT = 1e-6
_DECIMALS = 11


def solved(mdp: MDP, tol: float) -> Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotConvergedWarning)  # its bound goes into the front's
        return solve(mdp, tol=tol)


def linear_support(
    momdp: MOMDP, *, tol: float = 1e-6, max_iterations: int = 10_000, progress: Progress | None = None
) -> Front:
    """Find the convex coverage set of a multi-objective MDP: an optimal policy for every linear weighting.

    Each iteration solves one weighted MDP. `error_bound` is the most by which any policy beats these, for non-negative
    weights that sum to 1. Points in a non-convex part of the Pareto front are not found.
    """
    require_momdp(momdp)
    tol = number_between("tol", tol, 0, LARGEST_REWARD)
    most = whole_number("max_iterations", max_iterations, 1)
    points = list[Point]()
    gains = list[float]()
    size = len(momdp.objectives)
    optima: dict[bytes, float] = {}  # by weights, an upper bound
    corners = np.eye(size)
    while True:
        waiting = [each for each in corners if _key(each) not in optima]
        if not waiting or len(gains) == most:
            break
        weights = waiting[0]
        point, optima[_key(waiting[0])] = _best(momdp, weights, tol / 4)
        gain = point.values @ weights - max((each.values @ weights for each in points), default=0)
        if not points or gain > max(tol / 4, 1e-12 * np.abs(point.values).max()):
            points.append(point)
            corners = _corners(np.array([each.values for each in points]))
        gains.append(float(abs(gain)))
        if progress:
            progress(len(gains), gains[-1], None)
    values = np.array([point.values for point in points])
    kept, loss = prune(values, max(tol / 8, 1e-12 * np.abs(values).max()))
    bound = loss + max(0, *(optima.get(_key(each), np.inf) - (values @ each).max() for each in corners))
    why = f"Stopped at max_iterations={most}, so points may be missing." if waiting else _UNPROVED
    note = ""
    if bound > tol:
        note = why
        warnings.warn(note, NotConvergedWarning, stacklevel=2)
    proved = {"error_bound": float(bound) if bound < np.inf else None, "converged": not note, "note": note}
    return Front.of(momdp, [points[each] for each in kept], gains, method="linear support", **proved)


def _best(momdp: MOMDP, weights: Floats, tol: float) -> tuple[Point, float]:
    solution = solved(momdp.weighted(weights), tol)
    at_most = solution.start_value + (np.inf if solution.error_bound is None else solution.error_bound)
    try:
        return Point(momdp.value(solution.policy), solution.policy), at_most
    except UnboundedError:  # it loops at a cost in an objective that has no weight
        policy = solved(momdp.weighted(weights + _TIE_BREAKING_WEIGHT), tol * _TIE_BREAKING_WEIGHT).policy
        return Point(momdp.value(policy), policy), at_most


def _corners(values: Floats) -> Floats:
    """Return the corner weights: the vertices of {(w, u): u ≥ w · v for every v}, where the weights sum to 1."""
    from scipy.spatial import HalfspaceIntersection

    count, size = values.shape
    values = values - values.max(axis=0)  # the same vector off each moves no corner
    values = values / max(-values.min(), 1e-300)
    halfspaces = np.vstack(
        [
            np.column_stack([values[:, :-1] - values[:, -1:], np.full(count, -1), values[:, -1]]),
            -np.eye(size - 1, size + 1),
            [[1] * (size - 1) + [0, -1], [0] * (size - 1) + [1, -2]],  # the last weight, and a lid at u = 2
        ]
    )
    vertices = HalfspaceIntersection(
        halfspaces, np.array([1 / size] * (size - 1) + [1]), qhull_options="Qx Q12"
    ).intersections
    weights = vertices[vertices[:, -1] < 1, :-1]
    weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
    return np.where(weights < 1e-13, 0, weights)


def _key(weights: Floats) -> bytes:
    return weights.round(_DECIMALS).tobytes()
