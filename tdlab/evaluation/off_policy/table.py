"""Fitted Q evaluation where observations repeat: with one value for each, its fixed point solves a linear system.

V(s) is the mean of r + γ V(s′) over the rows that have s and the policy's action. Where there is no such row, the mean
is over all the rows of s, and a state without rows has the mean value of all rows' states.
"""

from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.problem import Floats, Indices, Problem, Support, Values

_ROWS_FOR_A_STATE, _MOST_STATES = 4, 50_000
_MOST_DENSE = 300
_LARGEST_GAMMA, _LONGEST_HORIZON = 1 - 1e-9, 1e7
_FEW_ROWS, _SMALL_SHARE = 5, 0.1


class TableFit:
    name = "table"
    resamples = 200

    @classmethod
    def if_possible(cls, problem: Problem) -> Self | None:
        """None unless there are several rows for each distinct observation."""
        log, most = problem.log, min(len(problem.log) // _ROWS_FOR_A_STATE + 1, _MOST_STATES)
        following = np.flatnonzero(~log.terminated)
        states = np.zeros(len(log) + len(following) + len(problem.starts), np.int64)
        pairs = zip(log.features, problem.starts.features, strict=True)
        columns = (np.concatenate([own.values, own.next_values[following], start.values]) for own, start in pairs)
        for column in columns:
            distinct, positions = np.unique(column, return_inverse=True)
            distinct, states = np.unique(states * len(distinct) + positions, return_inverse=True)
            if len(distinct) > most:
                return None
        # Masks may give one observation several actions.
        choices = np.concatenate([problem.choice, problem.next_choice[following], problem.start_choice])
        states = np.unique(states * (choices.max() + 1) + choices, return_inverse=True)[1]
        state, after, start = np.split(states, [len(log), len(log) + len(following)])
        next_state = np.zeros(len(log), np.int64)
        next_state[following] = after
        return cls(problem, state, next_state, start)

    def __init__(self, problem: Problem, state: Indices, next_state: Indices, start: Indices) -> None:
        self._problem, self._state, self._next_state, self._start = problem, state, next_state, start
        self._size = size = int(max(state.max(), next_state.max(), start.max())) + 1
        # A pair is a state, and whether the policy's action was taken. An edge adds the next state, or `size` for none.
        pair = 2 * state + problem.follows
        edges, edge = np.unique(
            pair * (size + 1) + np.where(problem.log.terminated, size, next_state), return_inverse=True
        )
        self._edge_pair, self._edge_end = np.divmod(edges, size + 1)
        units = int(problem.units[-1]) + 1
        self._edge_counts = sparse.csr_array((np.ones(len(edge)), (edge, problem.units)), (len(edges), units))
        self._reward_sums = sparse.csr_array((problem.log.reward, (pair, problem.units)), (2 * size, units))
        self._matrix, self._rewards, self._counts = self._system(np.ones(units))
        arrivals = np.bincount(start, minlength=size + 1) / len(start)
        self._visits = np.maximum(_solve(self._matrix.T, arrivals)[:-1], 0)  # discounted, under the policy
        if not self._visits.sum() < _LONGEST_HORIZON:
            raise TdlabError("In this log the policy's episodes don't end, so it has no value at gamma=1. Lower gamma.")

    def values(self, unit_counts: Indices | None = None, seed: int = 0) -> Values:
        """From the log itself, or from a sample that has each unit that many times."""
        matrix, rewards = (self._matrix, self._rewards) if unit_counts is None else self._system(unit_counts)[:2]
        values = _solve(matrix, rewards)
        if unit_counts is not None:
            return Values(values[:0], values[:0], values[self._start])
        return Values(values[self._state], values[self._next_state], values[self._start])

    def _system(self, unit_counts: NDArray) -> tuple[sparse.csr_array, Floats, NDArray]:
        """I − γP, r, and the rows of each pair. The last state stands for a state without rows."""
        size, edge_counts = self._size, self._edge_counts @ unit_counts
        counts = np.bincount(self._edge_pair, edge_counts, 2 * size).reshape(size, 2)
        used = np.arange(0, 2 * size, 2) + (counts[:, 1] > 0)
        weight = np.zeros(2 * size)
        weight[used] = 1 / np.maximum(counts.ravel()[used], 1)
        rewards = np.append((self._reward_sums @ unit_counts * weight)[used], 0)
        goes_on, unseen = self._edge_end < size, np.flatnonzero(counts.sum(axis=1) == 0)
        gamma = min(self._problem.gamma, _LARGEST_GAMMA)
        parts = [
            (
                self._edge_pair[goes_on] // 2,
                self._edge_end[goes_on],
                gamma * (edge_counts * weight[self._edge_pair])[goes_on],
            ),
            (unseen, np.full(len(unseen), size), np.ones(len(unseen))),
            (np.full(size, size), np.arange(size), counts.sum(axis=1) / counts.sum()),
        ]
        rows, columns, probabilities = map(np.concatenate, zip(*parts, strict=True))
        moves = sparse.csr_array((probabilities, (rows, columns)), (size + 1, size + 1))
        return sparse.eye_array(size + 1, format="csr") - moves, rewards, counts

    @property
    def guessed_share(self) -> float:
        """Of the policy's discounted visits, those to states where the log never has its action."""
        return float(self._visits[self._counts[:, 1] == 0].sum() / self._visits.sum())

    def support(self) -> Support:
        """A row weighs as the policy's share of visits to its state, divided among that state's matching rows."""
        share, matching = self._visits / self._visits.sum(), self._counts[:, 1]
        is_rare = (matching < _FEW_ROWS) & (matching <= _SMALL_SHARE * self._counts.sum(axis=1))
        known = share[matching > 0]
        squares = (known**2 / matching[matching > 0]).sum()
        return Support(float(share[is_rare].sum()), float(known.sum() ** 2 / squares) if squares else 0.0)


def _solve(matrix: sparse.sparray, right: Floats) -> Floats:
    if len(right) <= _MOST_DENSE:
        return np.asarray(np.linalg.solve(matrix.toarray(), right))
    unit = np.abs(right).max() or 1.0
    with np.errstate(all="ignore"):
        solution, _ = linalg.bicgstab(matrix, right / unit, rtol=1e-10, maxiter=1_000)
    has_converged = np.abs(matrix @ solution - right / unit).max() < 1e-7
    return np.asarray(solution * unit if has_converged else linalg.spsolve(matrix.tocsc(), right))
