"""State reduction by the GTH algorithm (Grassmann, Taksar and Heyman, 1985).

The probability of leaving a state is summed from its outgoing transitions, and never computed as 1 minus the
probability of staying. Nothing is subtracted, so even a chain that takes 10¹⁰⁰ steps to mix keeps its precision.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from tabular.arrays.tables import Floats

_MAX_OPERATIONS = 4e9
_MAX_ENTRIES = 5e7


class GTHElimination:
    """Orders the states to reduce the matrix's bandwidth, and stores only the band."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # Breadth first, so that each state still has a neighbour when it is eliminated, and nothing underflows.
        self._order = reverse_cuthill_mckee(matrix + matrix.T, symmetric_mode=True)[::-1]
        self._entries = matrix[self._order][:, self._order].tocoo()
        self._count = matrix.shape[0]
        self._bandwidth = int(np.abs(self._entries.row - self._entries.col).max(initial=1))
        self.affordable = self._count * self._bandwidth <= min(_MAX_ENTRIES, _MAX_OPERATIONS / self._bandwidth)

    def stationary(self) -> Floats:
        """Return the unnormalized stationary distribution of an irreducible chain."""
        band, leaving = self._eliminate(np.zeros((self._count, 1)))
        logs = np.zeros(self._count)  # since the weights may span more than float64 does
        with np.errstate(divide="ignore", invalid="ignore"):
            for state in range(1, self._count):
                near = self._near(state)
                logs[state] = np.logaddexp.reduce(logs[near] + np.log(band[near, state])) - np.log(leaving[state])
        return np.asarray(np.exp(logs - logs.max())[np.argsort(self._order)])

    def totals(self, gains: Floats) -> Floats:
        """x = gains + matrix · x. All but the last column of `gains` are the probabilities of leaving these states."""
        totals = gains[self._order]
        band, leaving = self._eliminate(totals)
        with np.errstate(all="ignore"):
            for state in range(self._count):
                near = self._near(state)
                totals[state] += band[state, near] @ totals[near]
                totals[state] /= leaving[state]
        return np.asarray(totals[np.argsort(self._order)])

    def _eliminate(self, gains: Floats) -> tuple[Floats, Floats]:
        """Eliminate the states from the last to the first, redirecting their incoming transitions."""
        width = 2 * self._bandwidth
        leaving = np.zeros(self._count)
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
        return slice(max(0, state - self._bandwidth), state)
