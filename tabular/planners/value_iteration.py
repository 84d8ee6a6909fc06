"""Value iteration: V ← max Q(·, a), for all states at once, one after another, or a few at a time."""

import math
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from tabular.bellman_operators.monitor import Monitor, Options
from tabular.bellman_operators.operators import bellman
from tabular.bellman_operators.solution import Solution
from tabular.errors import between, one_of, whole
from tabular.model.mdp import MDP
from tabular.model.tables import Indices

SWEEPS = ("synchronous", "in_place")


def value_iteration(
    mdp: MDP, *, sweep: str = "synchronous", initial: ArrayLike | None = None, **options: Unpack[Options]
) -> Solution:
    """An iteration is one sweep, `synchronous` (Jacobi) or `in_place` (Gauss–Seidel), from `initial` or from 0."""
    in_place = one_of("sweep", sweep, SWEEPS) == "in_place"
    monitor = Monitor(mdp, "value iteration" + ", in place" * in_place, **options)
    values = monitor.start(initial)
    while True:
        before, (values, _) = values, bellman(mdp, values, in_place=in_place, threads=monitor.threads)
        if monitor.finished(before, values, in_place=in_place):
            return monitor.solution()


def async_value_iteration(
    mdp: MDP, *, fraction: float = 0.1, seed: int = 0, initial: ArrayLike | None = None, **options: Unpack[Options]
) -> Solution:
    """Backs up random subsets, each that `fraction` of the states. After a sweep's worth, it measures the error."""
    subsets = RandomSubsets(mdp.n_states, fraction, seed)
    monitor = Monitor(mdp, "asynchronous value iteration", **options)
    values = monitor.start(initial)
    while True:
        for states in subsets.sweeps_worth():
            values, _ = bellman(mdp, values, states=states, threads=monitor.threads)
        if monitor.finished(values, bellman(mdp, values, threads=monitor.threads)[0]):
            return monitor.solution()


class RandomSubsets:
    def __init__(self, states: int, fraction: float, seed: int) -> None:
        self._states, self._size = states, math.ceil(states * between("fraction", fraction, 0.001, 1))
        self._rng = np.random.default_rng(whole("seed", seed, 0, 2**128))

    def sweeps_worth(self) -> list[Indices]:
        count = math.ceil(self._states / self._size)
        return [self._rng.choice(self._states, self._size, replace=False).astype(np.int32) for _ in range(count)]
