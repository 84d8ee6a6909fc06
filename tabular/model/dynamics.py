"""The part of a model that planners need: expected rewards and transition probabilities.

A pair is a state together with one of its actions.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tabular.arrays.names import Names
from tabular.arrays.tables import Flags, Floats, Indices, owners
from tabular.arrays.validation import EPSILON


class Arrays(NamedTuple):
    """A model as kernels take it. The inner loop's indices are unsigned, which spares a check for negative ones."""

    gamma: float
    first_pair: NDArray[np.uint32]
    action: Indices
    reward: Floats
    ends: Flags
    first_outcome: NDArray[np.uint32]
    next_state: NDArray[np.uint32]
    weight: Floats


class Incoming(NamedTuple):
    """The predecessors of each state, in CSR form: the pairs that can lead to it."""

    first: Indices
    pair: Indices
    weight: Floats
    state_of: Indices  # by pair


@dataclass(eq=False, repr=False)
class Dynamics:
    """Expected rewards and a sparse transition matrix, with one row for each legal state–action pair."""

    states: Names
    gamma: float
    first_pair: Indices
    action: Indices  # by pair
    reward: Floats  # by pair, expected
    ends: Flags  # by pair: the episode may end here, so its row of `matrix` sums to less than 1
    matrix: sparse.csr_array  # pairs by states. It may repeat an entry or hold zeros, and is never changed.
    terms: int  # the most roundings in one pair's value
    largest_reward: float

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self.first_pair) - 1

    @cached_property
    def can_end(self) -> bool:
        """Whether any transition ends the episode."""
        return bool(self.ends.any())

    @cached_property
    def arrays(self) -> Arrays:
        first_pair, first_outcome, next_state = (
            indices.astype(np.int32, copy=False).view(np.uint32)
            for indices in (self.first_pair, self.matrix.indptr, self.matrix.indices)
        )
        pairs = first_pair, self.action, self.reward, self.ends
        return Arrays(self.gamma, *pairs, first_outcome, next_state, self.matrix.data)

    @cached_property
    def state_of(self) -> Indices:
        """The state of each pair."""
        return owners(self.first_pair)

    @cached_property
    def incoming(self) -> Incoming:
        reverse = self.matrix.T.tocsr()
        reverse.eliminate_zeros()
        return Incoming(reverse.indptr, reverse.indices, reverse.data, self.state_of)

    @cached_property
    def terminal(self) -> Flags:
        """Marks the terminal states: those without actions, and absorbing states with no reward."""
        idle = np.diff(self.matrix.indptr) == 0
        unpaid = np.logical_and.reduceat(self.reward == 0, self.first_pair[:-1])
        pairs = np.flatnonzero(np.repeat(unpaid, np.diff(self.first_pair)) & ~idle)
        state = self.state_of[pairs] if len(pairs) else pairs
        at = self.matrix.indptr[pairs]
        while len(pairs):  # most drop out at their first outcome
            stays = self.matrix.indices[at] == state
            last = at + 1 == self.matrix.indptr[pairs + 1]
            idle[pairs[stays & last]] = True
            pairs = pairs[stays & ~last]
            state = state[stays & ~last]
            at = at[stays & ~last] + 1
        result: Flags = np.logical_and.reduceat(idle, self.first_pair[:-1])
        return result

    @property
    def terminal_values(self) -> Floats:
        """The value of each terminal state, and 0 for the other states."""
        return np.where(self.terminal, self.reward[self.first_pair[:-1]], 0.0)

    def pair_values(self, values: Floats) -> Floats:
        """Return Q(s, a) = r(s, a) + γ Σ p(s′|s, a) V(s′) for each pair."""
        q: Floats = self.matrix @ values
        q *= self.gamma
        q += self.reward
        return q

    def best(self, by_pair: Floats) -> Floats:
        """Return the maximum over each state's pairs."""
        return np.maximum.reduceat(by_pair, self.first_pair[:-1])

    def pairs_of(self, policy: Indices) -> NDArray[np.intp]:
        """Return the pair that a policy takes in each state where its action is legal."""
        return np.flatnonzero(self.action == np.repeat(policy, np.diff(self.first_pair)))

    def rounding(self, *values: Floats) -> float:
        """Bound the float64 rounding error of one backup of such values, including that of the probabilities."""
        largest = max(max(each.max(), -each.min()) for each in values)
        return float((self.terms + 2) * EPSILON * (self.largest_reward + largest))

    def with_bonus(self, bonus: float) -> "Dynamics":
        """Return this model with `bonus` added to every reward."""
        pairs = self.first_pair, self.action, self.reward + bonus, self.ends
        return Dynamics(self.states, self.gamma, *pairs, self.matrix, self.terms, self.largest_reward + abs(bonus))

    def ending_at(self, states: Flags, values: Floats) -> "Dynamics":
        """Return this model with these states made terminal, at these values."""
        pairs = states[self.state_of]
        matrix = self.matrix.copy()
        matrix.data[np.repeat(pairs, np.diff(matrix.indptr))] = 0
        by_pair = self.first_pair, self.action, np.where(pairs, values[self.state_of], self.reward), self.ends | pairs
        return Dynamics(self.states, self.gamma, *by_pair, matrix, self.terms, self.largest_reward)

    def with_pairs(
        self, states: Names, first_pair: Indices, reward: Floats, ends: Flags, matrix: sparse.csr_array, terms: int = 0
    ) -> "Dynamics":
        """Derive a model whose backups have `terms` more roundings. Each state's actions are numbered from 0."""
        action = np.arange(len(reward), dtype=np.int32) - first_pair[owners(first_pair)]
        return Dynamics(
            states, self.gamma, first_pair, action, reward, ends, matrix, self.terms + terms, self.largest_reward
        )
