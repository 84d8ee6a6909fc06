"""Exact value iteration for a finite horizon, by incremental pruning (Cassandra, Littman and Zhang, 1997)."""

from typing import Any

import numpy as np

from tabular.arrays.tables import Floats
from tabular.arrays.validation import LARGEST_REWARD
from tabular.bellman_operators.monitor import Progress
from tabular.bellman_operators.pruning import prune
from tabular.errors import ModelError, number_between, whole_number
from tabular.pomdp.initial_bounds import rounding
from tabular.pomdp.policy import AlphaVectors, BeliefPolicy
from tabular.pomdp.pomdp import POMDP, require_pomdp
from tabular.pomdp.solution import BeliefSolution

MAX_HORIZON = 100_000
_MAX_ENTRIES = 10_000_000  # of the sums of two sets of vectors


class _Backup:
    def __init__(self, pomdp: POMDP, tol: float, most: int) -> None:
        self._pomdp, self._tol, self._most = pomdp, tol, most

    def __call__(self, later: Floats) -> tuple[AlphaVectors, float]:
        """Return the alpha vectors for one more step, and a bound on what pruning lost."""
        sets, losses = zip(*(self._starting_with(each, later) for each in range(len(self._pomdp.actions))), strict=True)
        vectors = np.vstack(sets)
        actions = np.repeat(np.arange(len(sets), dtype=np.int32), list(map(len, sets)))
        kept, loss = prune(vectors, self._tol, self._most)
        return AlphaVectors(np.arange(later.shape[1], dtype=np.int32), vectors[kept], actions[kept]), max(losses) + loss

    def _starting_with(self, action: int, later: Floats) -> tuple[Floats, float]:
        """Compute r + γ times the cross-sum over observations, pruning after each observation."""
        pomdp = self._pomdp
        rows = slice(action, None, len(self._pomdp.actions))
        lost = 0.0
        moves = pomdp.moves[rows]
        seen = pomdp.sensor.matrix[rows].T.tocsr()
        vectors = pomdp.rewards[:, action][None]
        for observation in np.flatnonzero(np.diff(seen.indptr)):
            continuations, loss = self._pruned(pomdp.gamma * (moves @ (later * seen[[observation]].toarray()).T).T)
            if len(vectors) * continuations.size > _MAX_ENTRIES:
                raise OverflowError
            sums = (vectors[:, None] + continuations).reshape(-1, later.shape[1])
            vectors, more = (sums, 0) if 1 in (len(vectors), len(continuations)) else self._pruned(sums)
            lost += loss + more
        return vectors, lost

    def _pruned(self, vectors: Any) -> tuple[Floats, float]:
        kept, loss = prune(vectors, self._tol, self._most)
        return vectors[kept], loss


def incremental_pruning(
    pomdp: POMDP, horizon: int, *, tol: float = 1e-6, max_vectors: int = 1_000, progress: Progress | None = None
) -> BeliefSolution:
    """Solve a POMDP exactly for a finite `horizon`, from every belief, by incremental pruning.

    Alpha vectors that add less than `tol` in total are pruned. `ModelError` is raised if a step needs more than
    `max_vectors`.
    """
    require_pomdp(pomdp)
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    most = whole_number("max_vectors", max_vectors, 1)
    tol = number_between("tol", tol, 0, LARGEST_REWARD)
    steps = float(np.sum(pomdp.gamma ** np.arange(horizon)))
    noise = rounding(pomdp, steps)
    prunings = 2 * len(pomdp.observations) * steps
    backup = _Backup(pomdp, max(tol / prunings / 4, noise / steps), most)
    by_step = list[list[AlphaVectors]]()
    later = np.zeros((1, len(pomdp.states)))
    lost = 0.0
    residuals = list[float]()
    for step in range(1, horizon + 1):
        try:
            plans, loss = backup(later)
        except OverflowError:
            raise ModelError(
                f"max_vectors is {most:,}, and {step:,} steps need more, or more than can be combined. Use a shorter"
                " horizon or a larger tol, or point_based, which suits larger models."
            ) from None
        residuals.append(abs(float((plans.values @ pomdp.start).max() - (later @ pomdp.start).max())))
        later = plans.values
        lost = pomdp.gamma * lost + loss
        by_step.append([plans])
        if progress:
            progress(step, residuals[-1], None)
    value = float((later @ pomdp.start).max())
    bound = lost + 2 * noise
    note = ""
    if bound > tol:
        note = f"The linear programs' rounding lets no error below {bound:.2g} be proved."
    return BeliefSolution(
        pomdp=pomdp,
        method="incremental pruning",
        policy=BeliefPolicy(pomdp, by_step[::-1], endless=False),
        start_value=value,
        lower_bound=value - noise,
        upper_bound=value + lost + noise,
        converged=bound <= tol,
        residuals=np.array(residuals),
        note=note,
    )
