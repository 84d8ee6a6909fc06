"""Solving a chain by taking its states out one by one (Grassmann, Taksar and Heyman, 1985).

The chance of leaving a state is summed from its ways out, and never taken as 1 less the chance of staying. Nothing is
subtracted, so even a chain that takes 10¹⁰⁰ steps to mix keeps its digits.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from tabular.model.tables import Floats

_MOST_OPERATIONS = 4e9
_MOST_ENTRIES = 5e7


class Elimination:
    """The states are put in an order in which each touches only near ones, which is then all that is stored."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # Outwards from one state, so that each still has a neighbour when its turn comes, and no chance underflows.
        self._order = reverse_cuthill_mckee(matrix + matrix.T, symmetric_mode=True)[::-1]
        self._entries, self._count = matrix[self._order][:, self._order].tocoo(), matrix.shape[0]
        self._reach = int(np.abs(self._entries.row - self._entries.col).max(initial=1))
        self.affordable = self._count * self._reach <= min(_MOST_ENTRIES, _MOST_OPERATIONS / self._reach)

    def stationary(self) -> Floats:
        """Of one class, up to a factor."""
        band, leaving = self._eliminate(np.zeros((self._count, 1)))
        logs = np.zeros(self._count)  # since the weights may span more than float64 does
        with np.errstate(divide="ignore", invalid="ignore"):
            for state in range(1, self._count):
                near = self._near(state)
                logs[state] = np.logaddexp.reduce(logs[near] + np.log(band[near, state])) - np.log(leaving[state])
        return np.asarray(np.exp(logs - logs.max())[np.argsort(self._order)])

    def totals(self, gains: Floats) -> Floats:
        """x = gains + matrix · x. All but the last column of `gains` are the chances of leaving these states."""
        band, leaving = self._eliminate(totals := gains[self._order])
        with np.errstate(all="ignore"):
            for state in range(self._count):
                totals[state] += band[state, near := self._near(state)] @ totals[near]
                totals[state] /= leaving[state]
        return np.asarray(totals[np.argsort(self._order)])

    def _eliminate(self, gains: Floats) -> tuple[Floats, Floats]:
        """From the last state down. Whatever led to it then leads where it would go next."""
        width, leaving = 2 * self._reach, np.zeros(self._count)
        band = as_strided(np.zeros(self._count * (width + 1)), (self._count,) * 2, (8 * width, 8))
        band[self._entries.row, self._entries.col] = self._entries.data
        with np.errstate(all="ignore"):
            for state in range(self._count - 1, -1, -1):
                near = self._near(state)
                leaving[state] = band[state, near].sum() + gains[state, :-1].sum()
                band[near, near] += np.outer(band[near, state], band[state, near] / leaving[state])
                gains[near] += np.outer(band[near, state], gains[state] / leaving[state])
        return band, leaving

    def _near(self, state: int) -> slice:
        return slice(max(0, state - self._reach), state)
