"""Counts of what followed each action, and the maximum-likelihood model that they give."""

import os
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tabular.arrays.names import Names
from tabular.arrays.tables import NO_ACTION, Flags, Floats, Tables, offsets
from tabular.arrays.validation import validate
from tabular.errors import ModelError, number_between, one_of
from tabular.files.transition_log import Log, write_log
from tabular.model.dynamics import Dynamics
from tabular.model.mdp import DEFAULT_GAMMA, MDP

MAX_UNIFORM_OUTCOMES = 50_000_000


class Counts(NamedTuple):
    """One row for each distinct outcome, sorted by its key."""

    key: NDArray[np.int64]  # numbers the state, the action, the next state and done, the last one fastest
    times: Floats
    reward: Floats  # summed


class Experience:
    """Counts and rewards of observed transitions, from which `mdp` estimates a model.

    Get one from a log with `Experience.load`, or from `ModelBased.experience`. A state is terminal if it was only ever
    entered by transitions that ended the episode.
    """

    def __init__(self, states: Names, actions: Names, counts: Counts | None = None, legal: Flags | None = None) -> None:
        self.states, self.actions, self.legal = (
            states,
            actions,
            legal,
        )  # `legal` is known only if the environment had masks
        self._shape = len(states), len(actions), len(states), 2
        if len(states) ** 2 * len(actions) >= 2**62:
            raise ModelError(f"{len(states):,} states and {len(actions):,} actions are too many to count outcomes for.")
        self.counts = counts or Counts(np.empty(0, np.int64), np.empty(0), np.empty(0))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, encoding: str | None = None, **keys: Any) -> Self:
        """Read a log with the columns state, action, next_state and reward, in any of the formats of a log.

        The columns done, truncated and count are optional, and common synonyms such as D4RL's are understood. An
        `UnusedInputWarning` names any other column. Without done, a next state with no rows of its own is terminal.
        Without a state column, a state is the tuple of the features. `keys` are the `data.*` keys that say how to read
        a log, as in `action="offer"`.
        """
        from tabular.logs.finite import read_finite  # Arrow is slow to import
        from tabular.logs.options import Options

        states, actions, log = read_finite(path, Options(encoding, **keys))
        return cls(states, actions).plus(log)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a log that `load` reads, with one row and a count for each distinct outcome."""
        write_log(path, self.states, self.actions, self._log())

    def plus(self, log: Log) -> Self:
        """Return these counts with a log's transitions added."""
        added = np.ravel_multi_index((log.state, log.action, log.next_state, log.done), self._shape)
        key, row = np.unique(np.concatenate([self.counts.key, added]), return_inverse=True)
        count = np.bincount(row, np.concatenate([self.counts.times, log.times]))
        reward = np.bincount(row, np.concatenate([self.counts.reward, log.reward * log.times]))
        return type(self)(self.states, self.actions, Counts(key, count.astype(float), reward.astype(float)), self.legal)

    def _log(self) -> Log:
        state, action, next_state, done = np.unravel_index(self.counts.key, self._shape)
        return Log(state, action, next_state, self.counts.reward / self.counts.times, done > 0, self.counts.times)

    @property
    def visits(self) -> Floats:
        """The visit counts, as an array of states by actions."""
        states, actions = self._shape[:2]
        by_pair = np.bincount(self.counts.key // (2 * states), self.counts.times, states * actions)
        return by_pair.astype(float).reshape(states, actions)

    @property
    def terminal(self) -> Flags:
        """Marks the states that were only entered by transitions that ended the episode."""
        log = self._log()
        terminal = np.zeros(len(self.states), bool)
        terminal[log.next_state] = True
        terminal[log.next_state[~log.done]] = terminal[log.state] = False
        return terminal

    def mdp(self, gamma: float = DEFAULT_GAMMA, *, unseen: str = "uniform") -> MDP:
        """Return the maximum-likelihood model.

        `unseen` decides what a state–action pair does if it was never tried. With "uniform" it has the reward 0 and
        leads to every state with equal probability. With "left_out" it is illegal.
        """
        log = self._log()
        visits = self.visits
        states = len(self.states)
        untried = (
            (visits == 0) & ~self.terminal[:, None] & (one_of("unseen", unseen, ("uniform", "left_out")) == "uniform")
        )
        if self.legal is not None:
            untried &= self.legal
        spread = int(untried.sum()) * states
        if spread > MAX_UNIFORM_OUTCOMES:
            raise ModelError(
                f"unseen is uniform, and {untried.sum():,} pairs were never tried: an MDP would list {spread:,}"
                f" transitions for them, and may list {MAX_UNIFORM_OUTCOMES:,}. Set it to left_out."
            )
        kept = np.column_stack([~(visits.any(axis=1) | untried.any(axis=1)), (visits > 0) | untried])  # NO_ACTION first
        lengths = np.zeros(kept.shape, np.int64)
        np.add.at(lengths, (log.state, log.action + 1), 1)
        sizes = (lengths + np.pad(untried, ((0, 0), (1, 0))) * states)[kept]
        seen = np.repeat(lengths[kept] > 0, sizes)

        def column(of_seen: Any, of_unseen: Any) -> Any:
            filled = np.empty(len(seen), of_seen.dtype)
            filled[seen], filled[~seen] = of_seen, of_unseen
            return filled

        pairs: Any = offsets(kept.sum(axis=1)), (kept.nonzero()[1] + NO_ACTION).astype(np.int32), np.zeros(len(sizes))
        next_state = column(log.next_state.astype(np.int32), np.tile(np.arange(states, dtype=np.int32), untried.sum()))
        probability = column(log.times / visits[log.state, log.action], 1 / states)
        outcomes: Any = offsets(sizes), next_state, probability, column(log.reward, 0), column(log.done, False)
        tables = Tables(self.states, self.actions, *pairs, *outcomes)
        tables.observed = True
        return MDP(validate(tables), gamma)

    def dynamics(self, gamma: float, legal: Flags) -> Dynamics:
        """Return the same model as `mdp` on the `legal` pairs, in memory that grows only with what was observed.

        Every untried pair leads to one extra state, the last, whose value is the mean of the others. Its weights are 1
        / (γ S), which cancels the discount of the extra step.
        """
        gamma = number_between("gamma", gamma, 0, 1)
        log = self._log()
        visits = self.visits
        states = len(self.states)
        log = Log._make(column[legal[log.state, log.action]] for column in log)
        number = legal.cumsum().reshape(legal.shape) - 1
        pair = number[log.state, log.action]
        share = log.times / visits[log.state, log.action]
        pairs = int(legal.sum())
        unseen = number[legal & (visits == 0) & ~self.terminal[:, None]]
        rows = np.concatenate([pair[~log.done], unseen, np.full(states, pairs)]).astype(np.int32)
        next_state = np.concatenate(
            [log.next_state[~log.done], np.full(len(unseen), states), np.arange(states)]
        ).astype(np.int32)
        weight = np.concatenate([share[~log.done], np.ones(len(unseen)), np.full(states, 1 / (states * (gamma or 1)))])
        matrix = sparse.csr_array((weight, (rows, next_state)), shape=(pairs + 1, states + 1))
        reward = np.bincount(pair, share * log.reward, pairs + 1).astype(float)
        ends = np.diff(matrix.indptr) == 0
        ends[pair[log.done]] = True
        first_pair = offsets(np.append(legal.sum(axis=1), 1))
        action = np.append(legal.nonzero()[1], 0).astype(np.int32)
        terms = int(np.diff(matrix.indptr).max())
        return Dynamics(range(states + 1), gamma, first_pair, action, reward, ends, matrix, terms, np.abs(reward).max())
