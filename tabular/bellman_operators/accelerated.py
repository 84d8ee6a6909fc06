"""The two sweeps that `solve` uses on large models: one for chains that mix fast, and one for those that don't."""

from itertools import pairwise

import numpy as np

from tabular.bellman_operators.kernels import BLOCK, Held, back_up_if_contested, list_sources, relax
from tabular.jit import in_parallel, thread_count
from tabular.model.dynamics import Dynamics
from tabular.model.tables import Floats

_MOST_SOURCES = 12  # of a block; a grid in three dimensions has 11
_MOST_PARTS = 8  # of a sweep in place, each with a copy of the values
_LONGEST_RUN = 4  # of sweeps in one direction


class Eliminating:
    """Synchronous backups that pass over the actions which can't have caught up with a state's best one."""

    def __init__(self, model: Dynamics, threads: int | None) -> None:
        self._model, self._drift, size = model, 0.0, model.n_states
        self._cuts = np.linspace(0, size, thread_count(threads, model.matrix.nnz) + 1).astype(int).tolist()
        self.policy = np.zeros(size, np.int32)
        self._held = Held(self.policy, *np.zeros((2, size)), *np.zeros((2, size), np.uint32))

    def improve(self, values: Floats) -> Floats:
        """What `bellman` gives. Here and in `evaluate`, `values` must be the last result, if there was one."""
        return self._sweep(values, self._drift)

    def evaluate(self, values: Floats) -> Floats:
        """What `policy_bellman` gives for the last improvement's policy."""
        return self._sweep(values, -np.inf)

    def _sweep(self, values: Floats, drift: float) -> Floats:
        model, cuts, out = self._model, self._cuts, np.empty_like(values)
        flat = not model.can_end and not self._drift and values.min() == values.max()

        def work(part: int) -> None:
            back_up_if_contested(model.arrays, cuts[part], cuts[part + 1], values, out, self._held, drift, flat)

        in_parallel(work, len(cuts) - 1)
        change = out - values
        span = max(change.max(), 0) - min(change.min(), 0) if model.can_end else np.ptp(change)
        self._drift += model.gamma * float(span) + 4 * model.rounding(values, out)
        return out


class Relaxing:
    """Sweeps in place over the states that still move, in the direction that gains the most.

    From values that are too low, a gain travels any distance in one sweep that runs with it. Threads take a stretch of
    states each, and see the others' gains one sweep later, so that no result depends on their timing.
    """

    def __init__(self, model: Dynamics, threads: int | None) -> None:
        self._model, self._parts = model, min(thread_count(threads, model.matrix.nnz), _MOST_PARTS)
        self._blocks = np.arange(-(-model.n_states // BLOCK), dtype=np.int32)
        self._sources = np.full((len(self._blocks), _MOST_SOURCES), -1, np.int32)
        list_sources(model.arrays, self._sources, np.full(len(self._blocks), -1, np.int32))
        self._values = np.empty((self._parts, model.n_states))
        self._moved_at = np.zeros((self._parts, len(self._blocks)), np.int32)
        self._gains, self._backward, self._run, self._sweep = [np.inf, np.inf], True, 0, 0

    @property
    def scattered(self) -> bool:
        """Whether most blocks read from all over, unlike those of a grid or a chain."""
        return bool((self._sources[:, 0] == -2).mean() > 0.5)

    def __call__(self, values: Floats, sweeps: int, least: float) -> Floats:
        """After that many sweeps, or once no value moves by more than `least`."""
        self._values[:], self._moved_at[:] = values, self._sweep
        for _ in range(sweeps):
            self._sweep += 1
            self._gains[self._backward] = gain = self._sweep_once(least)
            if not gain:
                break
            self._run += 1
            if self._gains[not self._backward] > gain or self._run == _LONGEST_RUN:
                self._backward, self._run = not self._backward, 0
        return np.array(self._values[0])

    def _sweep_once(self, least: float) -> float:
        values, moved_at, gains = self._values, self._moved_at, np.zeros(self._parts)
        moving = np.flatnonzero(moved_at[0] == self._sweep - 1)
        shares = (moving[len(moving) * part // self._parts] for part in range(1, self._parts) if len(moving))
        cuts = [0, *shares, len(self._blocks)]

        def work(part: int) -> None:
            own = self._blocks[cuts[part] : cuts[part + 1]], values[part], self._sources, moved_at[part]
            gains[part] = relax(self._model.arrays, *own, self._sweep, least, self._backward)

        in_parallel(work, len(cuts) - 1)
        for part, (first, last) in enumerate(pairwise(cuts)):
            states = slice(first * BLOCK, last * BLOCK)
            for other in {*range(self._parts)} - {part}:
                values[other, states], moved_at[other, first:last] = values[part, states], moved_at[part, first:last]
        return float(gains.sum())
