"""Exact value iteration for a finite horizon, by incremental pruning (Cassandra, Littman and Zhang, 1997)."""

from typing import Any

import numpy as np

from tabular.bellman_operators.monitor import Progress
from tabular.bellman_operators.pruning import prune
from tabular.errors import ModelError, between, whole
from tabular.model.tables import Floats
from tabular.model.validation import LARGEST_REWARD
from tabular.pomdp.bounds import rounding
from tabular.pomdp.policy import BeliefPolicy, Plans
from tabular.pomdp.pomdp import POMDP, require_pomdp
from tabular.pomdp.solution import BeliefSolution

MOST_HORIZON = 100_000
_MOST_ENTRIES = 10_000_000  # of the sums of two sets of vectors


class _Backup:
    def __init__(self, pomdp: POMDP, tol: float, most: int) -> None:
        self._pomdp, self._tol, self._most = pomdp, tol, most

    def __call__(self, later: Floats) -> tuple[Plans, float]:
        """The plans that are one step longer, and what pruning may have lost."""
        sets, losses = zip(*(self._starting_with(each, later) for each in range(len(self._pomdp.actions))), strict=True)
        vectors, actions = np.vstack(sets), np.repeat(np.arange(len(sets), dtype=np.int32), list(map(len, sets)))
        kept, loss = prune(vectors, self._tol, self._most)
        return Plans(np.arange(later.shape[1], dtype=np.int32), vectors[kept], actions[kept]), max(losses) + loss

    def _starting_with(self, action: int, later: Floats) -> tuple[Floats, float]:
        """r + γ Σ over observations of one sequel each, pruned after every observation."""
        pomdp, rows, lost = self._pomdp, slice(action, None, len(self._pomdp.actions)), 0.0
        moves, seen, vectors = pomdp.moves[rows], pomdp.sensor.matrix[rows].T.tocsr(), pomdp.rewards[:, action][None]
        for observation in np.flatnonzero(np.diff(seen.indptr)):
            sequels, loss = self._pruned(pomdp.gamma * (moves @ (later * seen[[observation]].toarray()).T).T)
            if len(vectors) * sequels.size > _MOST_ENTRIES:
                raise OverflowError
            sums = (vectors[:, None] + sequels).reshape(-1, later.shape[1])
            vectors, more = (sums, 0) if 1 in (len(vectors), len(sequels)) else self._pruned(sums)
            lost += loss + more
        return vectors, lost

    def _pruned(self, vectors: Any) -> tuple[Floats, float]:
        kept, loss = prune(vectors, self._tol, self._most)
        return vectors[kept], loss


def incremental_pruning(
    pomdp: POMDP, horizon: int, *, tol: float = 1e-6, max_vectors: int = 1_000, progress: Progress | None = None
) -> BeliefSolution:
    """The best plans for that many steps, from every belief. Those that add less than `tol` in all are left out."""
    require_pomdp(pomdp)
    horizon, most = whole("horizon", horizon, 1, MOST_HORIZON), whole("max_vectors", max_vectors, 1)
    tol, steps = between("tol", tol, 0, LARGEST_REWARD), float(np.sum(pomdp.gamma ** np.arange(horizon)))
    noise, prunings = rounding(pomdp, steps), 2 * len(pomdp.observations) * steps
    backup = _Backup(pomdp, max(tol / prunings / 4, noise / steps), most)
    by_step, later, lost, residuals = list[list[Plans]](), np.zeros((1, len(pomdp.states))), 0.0, list[float]()
    for step in range(1, horizon + 1):
        try:
            plans, loss = backup(later)
        except OverflowError:
            raise ModelError(
                f"max_vectors is {most:,}, and {step:,} steps need more, or more than can be combined. Use a shorter"
                " horizon or a larger tol, or point_based, which suits larger models."
            ) from None
        residuals.append(abs(float((plans.values @ pomdp.start).max() - (later @ pomdp.start).max())))
        later, lost = plans.values, pomdp.gamma * lost + loss
        by_step.append([plans])
        if progress:
            progress(step, residuals[-1], None)
    value, bound = float((later @ pomdp.start).max()), lost + 2 * noise
    return BeliefSolution(
        pomdp=pomdp,
        method="incremental pruning",
        policy=BeliefPolicy(pomdp, by_step[::-1], endless=False),
        start_value=value,
        lower_bound=value - noise,
        upper_bound=value + lost + noise,
        converged=bound <= tol,
        residuals=np.array(residuals),
        note=f"The linear programs' rounding lets no error below {bound:.2g} be proved." * (bound > tol),
    )
