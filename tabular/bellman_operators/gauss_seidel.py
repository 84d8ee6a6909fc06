"""Gauss–Seidel value iteration, which `solve` uses on large models that mix slowly, such as grids."""

from itertools import pairwise

import numpy as np

from tabular.arrays.tables import Floats
from tabular.bellman_operators.kernels import (
    BLOCK,
    gauss_seidel_sweep,
    list_sources,
)
from tabular.jit import in_parallel, thread_count
from tabular.model.dynamics import Dynamics

_MAX_SOURCES = 12  # of a block; a grid in three dimensions has 11
_MAX_PARTS = 8  # of a sweep in place, each with a copy of the values
_LONGEST_RUN = 4  # of sweeps in one direction


class GaussSeidel:
    """In-place sweeps over the states whose values still change, in the direction that improves them most.

    Starting from a lower bound, one sweep in the right direction propagates an improvement over any distance. Each
    thread takes a contiguous range of states and sees the others' updates one sweep later, so no result depends on
    their timing.
    """

    def __init__(self, model: Dynamics, threads: int | None) -> None:
        self._model = model
        self._parts = min(thread_count(threads, model.matrix.nnz), _MAX_PARTS)
        self._blocks = np.arange(-(-model.n_states // BLOCK), dtype=np.int32)
        self._sources = np.full((len(self._blocks), _MAX_SOURCES), -1, np.int32)
        list_sources(model.arrays, self._sources, np.full(len(self._blocks), -1, np.int32))
        self._values = np.empty((self._parts, model.n_states))
        self._moved_at = np.zeros((self._parts, len(self._blocks)), np.int32)
        self._gains = [np.inf, np.inf]
        self._backward = True
        self._run = 0
        self._sweep = 0

    @property
    def scattered(self) -> bool:
        """Whether most blocks have successors all over the state space, unlike those of a grid or a chain."""
        return bool((self._sources[:, 0] == -2).mean() > 0.5)

    def __call__(self, values: Floats, sweeps: int, least: float) -> Floats:
        """Return the values after that many sweeps, or once none changes by more than `least`."""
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
        values = self._values
        moved_at = self._moved_at
        gains = np.zeros(self._parts)
        moving = np.flatnonzero(moved_at[0] == self._sweep - 1)
        shares = (moving[len(moving) * part // self._parts] for part in range(1, self._parts) if len(moving))
        cuts = [0, *shares, len(self._blocks)]

        def work(part: int) -> None:
            own = self._blocks[cuts[part] : cuts[part + 1]], values[part], self._sources, moved_at[part]
            gains[part] = gauss_seidel_sweep(self._model.arrays, *own, self._sweep, least, self._backward)

        in_parallel(work, len(cuts) - 1)
        for part, (first, last) in enumerate(pairwise(cuts)):
            states = slice(first * BLOCK, last * BLOCK)
            for other in {*range(self._parts)} - {part}:
                values[other, states], moved_at[other, first:last] = values[part, states], moved_at[part, first:last]
        return float(gains.sum())
