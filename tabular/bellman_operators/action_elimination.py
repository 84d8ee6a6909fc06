"""Value iteration with action elimination (Hastings, 1976), which `solve` uses on large models that mix fast."""

import numpy as np

from tabular.arrays.tables import Floats
from tabular.bellman_operators.kernels import (
    BestActions,
    back_up_with_elimination,
)
from tabular.jit import in_parallel, thread_count
from tabular.model.dynamics import Dynamics


class ActionElimination:
    """Synchronous backups that skip the actions which provably can't be optimal in this sweep."""

    def __init__(self, model: Dynamics, threads: int | None) -> None:
        self._model, self._drift, size = model, 0.0, model.n_states
        self._cuts = np.linspace(0, size, thread_count(threads, model.matrix.nnz) + 1).astype(int).tolist()
        self.policy = np.zeros(size, np.int32)
        self._best_actions = BestActions(self.policy, *np.zeros((2, size)), *np.zeros((2, size), np.uint32))

    def improve(self, values: Floats) -> Floats:
        """Apply the Bellman optimality operator. Here and in `evaluate`, `values` must be the previous result."""
        return self._sweep(values, self._drift)

    def evaluate(self, values: Floats) -> Floats:
        """Apply the Bellman operator of the policy from the last improvement."""
        return self._sweep(values, -np.inf)

    def _sweep(self, values: Floats, drift: float) -> Floats:
        model = self._model
        cuts = self._cuts
        out = np.empty_like(values)
        flat = not model.can_end and not self._drift and values.min() == values.max()

        def work(part: int) -> None:
            back_up_with_elimination(
                model.arrays, cuts[part], cuts[part + 1], values, out, self._best_actions, drift, flat
            )

        in_parallel(work, len(cuts) - 1)
        change = out - values
        span = max(change.max(), 0) - min(change.min(), 0) if model.can_end else np.ptp(change)
        self._drift += model.gamma * float(span) + 4 * model.rounding(values, out)
        return out
