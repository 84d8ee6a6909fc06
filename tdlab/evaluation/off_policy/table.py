"""Fitted Q evaluation where observations repeat, with a value for each distinct one.

It is the mean target of the rows that have the state and the policy's action. Where there is no such row, the mean is
over all the rows of the state, which is a guess.
"""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dqn.logs.dataset import Flags
from tdlab.evaluation.off_policy.averager import Averager, Partition
from tdlab.evaluation.off_policy.problem import Indices, Problem, Value, distinct_states

ROWS_FOR_A_STATE = 4
_FEW_ROWS, _SMALL_SHARE = 5, 0.2  # the latter of the rows that a uniformly random policy would give an action
_ROWS_OF_A_TRUE_LOOP = 30


class Table:
    def __init__(self, problem: Problem, states: Indices) -> None:
        self._problem, self._states, rows = problem, states, len(problem.log)
        self._here, self._next, self._size = states[:rows], states[rows : 2 * rows], int(states.max()) + 1

    @classmethod
    def if_possible(cls, problem: Problem) -> Self | None:
        """None unless there are several rows for each distinct observation, or it is a lone category."""
        is_a_name = len(problem.points) == 1 and problem.points[0].categories
        states = distinct_states(problem.points, np.inf if is_a_name else len(problem.log) / ROWS_FOR_A_STATE + 1)
        return None if states is None else cls(problem, states)

    def averager(self, follows: Flags) -> Averager:
        return Averager(self._problem, [Partition(self._states, self._fills(follows)[0])])

    def value(self, follows: Flags) -> Value:
        """A guess may be off by as much as the policy's action differs from the mean where that is known."""
        (fills, is_guessed), here, size = self._fills(follows), self._here, self._size
        averager = Averager(self._problem, [Partition(self._states, fills)])
        (value, visits), problem = averager.value("table"), self._problem
        at = np.bincount(self._states[len(here) :], problem.arrivals(visits), size)
        rows, matching = np.bincount(here, minlength=size), np.bincount(here, follows, size)
        leads = np.bincount(here, averager.targets * (fills / np.maximum(matching, 1)[here] - 1 / rows[here]), size)
        lead = np.sqrt(np.average(leads**2, weights=at * ~is_guessed + 1e-300))
        is_rare = (matching < _FEW_ROWS) & (matching + 1 < _SMALL_SHARE * rows / problem.log.actions["n"])
        shares = (float(at[each].sum() / at.sum()) for each in (is_rare, is_guessed))
        return value._replace(
            bias=float(lead * at[is_guessed].sum()), rare_share=next(shares), guessed_share=next(shares)
        )

    def _fills(self, follows: Flags) -> tuple[Flags, Flags]:
        """The rows that count, and the states whose value is a guess."""
        is_guessed = np.bincount(self._here, follows, self._size) == 0
        fills = follows | is_guessed[self._here]
        if self._problem.gamma < 1 and not self._is_random:
            return fills, is_guessed
        for substitute in True, False:  # a few rows that only lead to each other are chance, and no endless loop
            is_closed = self._never_end(fills)
            if 0 < (fills & is_closed[self._here]).sum() < _ROWS_OF_A_TRUE_LOOP * is_closed.sum():
                fills, is_guessed = np.where(is_closed[self._here], substitute, fills), is_guessed | is_closed
        return fills, is_guessed

    @cached_property
    def _is_random(self) -> bool:
        """Whether episodes end, and the same state and action mostly lead to different states."""
        log = self._problem.log
        pairs = self._here.astype(np.int64) * log.actions["n"] + log.action
        order = np.argsort(pairs, kind="stable")
        differs = (np.diff(self._next[order]) != 0)[np.diff(pairs[order]) == 0]
        return bool(log.terminated.any() and 2 * differs.sum() > len(differs))

    def _never_end(self, fills: Flags) -> Flags:
        """The states among which those rows stay for ever. One without rows has the mean of all, so it is a way out."""
        size, source = self._size, self._here[fills]
        target = np.where(self._problem.log.terminated, size, self._next)[fills]
        graph = sparse.csr_array((np.ones(len(source)), (source, target)), (size + 1, size + 1))
        count, classes = csgraph.connected_components(graph, connection="strong")
        has_exit = np.bincount(classes[source], classes[source] != classes[target], count) > 0
        return np.asarray(~has_exit[classes[:size]] & (np.bincount(source, minlength=size) > 0))
