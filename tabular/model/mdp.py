"""The finite Markov decision process."""

import dataclasses
import os
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from tabular.arrays.from_arrays import tables_from_arrays
from tabular.arrays.from_rows import rows_of_function, tables_from_rows
from tabular.arrays.names import as_names, numbering, terminal_values
from tabular.arrays.tables import NO_ACTION, Flags, Floats, Tables, table_of_pairs
from tabular.arrays.validation import EPSILON, row_sums, start_distribution
from tabular.errors import ModelError, number_between, require_type, whole_number
from tabular.files.formats import read_model, write_model
from tabular.model.dynamics import Dynamics
from tabular.model.from_gymnasium import compare_with_steps, tables_from_env

DEFAULT_GAMMA = 0.99
MAX_HORIZON = 10**9
_SAME: Any = object()


_OTHER_MODELS = (
    "A POMDP has point_based and POMDPEnv, a MOMDP pareto and weighted(weights), and a Game its own solve()."
)


class Outcome(NamedTuple):
    """One possible result of taking an action."""

    probability: float
    next_state: Any
    reward: float
    done: bool


class MDP(Dynamics):
    """A finite Markov decision process, stored sparsely and validated. Build one with a `from_` method or `load`.

    `states` and `actions` list the names, which may be anything hashable. Arrays are indexed by a name's position in
    those lists. `gamma` is the discount factor.

    The builders share three arguments. `start` is a state, a dict of states to probabilities, or a list with every
    state's probability; by default, episodes start uniformly in the non-terminal states. `horizon` ends an episode
    after that many steps. `terminal` is a state, a list of states, or a dict of states to their values.
    """

    def __init__(
        self, tables: Tables, gamma: float | None = None, horizon: int | None = None, start: Any = None
    ) -> None:
        gamma = next(each for each in (gamma, tables.gamma, DEFAULT_GAMMA) if each is not None)
        horizon = tables.horizon if horizon is None else horizon
        self.actions = tables.actions
        self.horizon = None if horizon is None else whole_number("horizon", horizon, 1, MAX_HORIZON)
        self.tables = tables = dataclasses.replace(
            tables,
            gamma=number_between("gamma", gamma, 0, 1),
            horizon=self.horizon,
            start=tables.start if start is None else start_distribution(start, tables.states),
        )
        weight, ends = tables.probability, tables.action == NO_ACTION
        if tables.done is not None:
            weight = np.where(tables.done, 0, weight)
            ends |= row_sums(tables.first_outcome, tables.probability - weight) > 0
        shape = len(tables.action), len(tables.states)
        matrix = sparse.csr_array((weight, tables.next_state, tables.first_outcome), shape=shape)
        terms = int(np.diff(tables.first_outcome).max())
        rewards = [each for each in (tables.reward, tables.outcome_reward) if each is not None and len(each)]
        largest = float(sum(max(each.max(), -each.min()) for each in rewards))
        pairs = tables.first_pair, tables.action, _expected_rewards(tables, terms), ends
        super().__init__(tables.states, float(gamma), *pairs, matrix, terms, largest)

    @classmethod
    def from_arrays(
        cls,
        P: Any,
        R: Any,
        gamma: float = DEFAULT_GAMMA,
        *,
        horizon: int | None = None,
        start: Any = None,
        terminal: Any = (),
        legal: Any = None,
        states: Iterable[Hashable] | None = None,
        actions: Iterable[Hashable] | None = None,
        layout: str | None = None,
    ) -> Self:
        """Build an MDP from arrays of transition probabilities and rewards.

        `P` has the shape (A, S, S), or is a list of A sparse matrices. Pass `layout="SAS"` for QuantEcon's (S, A, S),
        or `layout="SSA"` for (S, S, A). If S = A and no `layout` is given, a warning says that P was read as "ASS".
        `R` has the shape (S,), (S, A) or that of P, or is a list of A vectors of length S, as in pymdptoolbox.

        An action is illegal in a state where `legal` (S, A) is false or R (S, A) is −inf. `terminal` may also be a
        boolean mask. Unless it gives their values, terminal states are worth R(s) if R is (S,), and otherwise 0.
        """
        tables = tables_from_arrays(P, R, layout=layout, states=states, actions=actions, legal=legal, terminal=terminal)
        return cls(tables, gamma, horizon, start)

    @classmethod
    def from_transitions(
        cls,
        transitions: Iterable[Sequence[Any]],
        gamma: float = DEFAULT_GAMMA,
        *,
        horizon: int | None = None,
        start: Any = None,
        terminal: Any = (),
        states: Iterable[Hashable] | None = None,
        actions: Iterable[Hashable] | None = None,
    ) -> Self:
        """Build an MDP from rows of (state, action, next_state, probability, reward), and optionally done.

        The rows may be a DataFrame with those columns. A state with no rows is terminal. `states` and `actions` fix
        the order of the names, and refuse any other name.
        """
        tables = tables_from_rows(transitions, states=states, actions=actions, terminal=terminal)
        return cls(tables, gamma, horizon, start)

    @classmethod
    def from_function(
        cls,
        outcomes: Callable[[Any, Any], Iterable[Sequence[Any]]],
        states: Iterable[Hashable],
        actions: Iterable[Hashable] | Callable[[Any], Iterable[Hashable]],
        gamma: float = DEFAULT_GAMMA,
        *,
        horizon: int | None = None,
        start: Any = None,
        terminal: Any = (),
    ) -> Self:
        """Build an MDP by calling `outcomes(state, action)` for every state and action.

        The function returns tuples of (probability, next_state, reward), and optionally done. It returns none for an
        illegal action. `actions` may be a function from a state to its actions. Neither function is called for a
        `terminal` state.
        """
        names = as_names("state", states)
        everywhere = None if callable(actions) else as_names("action", actions)
        values = terminal_values(terminal)
        live = (state for state in names if state not in values)
        rows = rows_of_function(outcomes, live, actions if callable(actions) else lambda _: everywhere or ())
        return cls(tables_from_rows(rows, states=names, actions=everywhere, terminal=values), gamma, horizon, start)

    @classmethod
    def from_env(cls, env: Any, gamma: float | None = None, *, horizon: int | None = None) -> Self:
        """Return the model of an `MDPEnv`, or of a Gymnasium environment with a transition table `P`.

        A wrapper that may change the rewards, observations, actions or endings is refused with `ModelError`. To plan
        on what lies under it, pass `env.unwrapped`. A time limit is ignored, so pass it as `horizon` if it matters.
        If the environment has a `step` of its own, the model is compared with some steps of a copy.
        """
        mdp = cls(tables_from_env(env), gamma, horizon)
        compare_with_steps(env.unwrapped, mdp)
        return mdp

    @classmethod
    def load(cls, path: str | os.PathLike[str], gamma: float | None = None, *, encoding: str | None = None) -> Self:
        """Read a model file, in the format that its suffix names.

        `gamma` overrides the file's discount factor. The formats are .csv, .tsv, .yaml, .json, .npz, .map, .txt and
        .mdp.
        """
        return cls(read_model(path, encoding), gamma)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as .npz, .json, .yaml, .csv or .tsv. The last two don't store gamma or the horizon."""
        write_model(self.tables, path)

    def replace(self, *, gamma: float | None = None, horizon: int | None = _SAME, start: Any = None) -> Self:
        """Return a model with another discount factor, horizon or start. It shares this one's transition arrays."""
        tables = self.tables if horizon is _SAME else dataclasses.replace(self.tables, horizon=horizon)
        return type(self)(tables, gamma, start=start)

    @property
    def n_actions(self) -> int:
        """The number of distinct actions."""
        return len(self.actions)

    @cached_property
    def start(self) -> Floats:
        """The initial state distribution."""
        if self.tables.start is not None:
            return self.tables.start
        live = self.terminal if self.terminal.all() else ~self.terminal
        return live / np.count_nonzero(live)

    @cached_property
    def legal(self) -> Flags:
        """A boolean array of states by actions, which marks the actions that each state has."""
        legal: Flags = self.by_action(self.action != NO_ACTION, False)
        return legal

    @property
    def nbytes(self) -> int:
        """The memory that the model's arrays take, in bytes."""
        arrays = [*vars(self.tables).values(), self.reward, self.ends, self.matrix.data]
        return sum({each.ctypes.data: each.nbytes for each in arrays if isinstance(each, np.ndarray)}.values())

    @cached_property
    def state_index(self) -> Callable[[Any], int]:
        """A function from a state's name to its position in `states`."""
        return numbering("state", self.states)

    @cached_property
    def action_index(self) -> Callable[[Any], int]:
        """A function from an action's name to its position in `actions`."""
        return numbering("action", self.actions)

    def outcomes(self, state: Hashable, action: Hashable) -> list[Outcome]:
        """List the possible results of an action in a state. States and actions are given by name."""
        pair = self.find_pair(self.state_index(state), self.action_index(action))
        if pair is None:
            raise ModelError(f"state {state!r} has no action {action!r}.")
        listed = (self.outcome(pair, each) for each in range(*self.tables.first_outcome[pair : pair + 2]))
        return [each._replace(next_state=self.states[each.next_state]) for each in listed if each.probability]

    def outcome(self, pair: int, number: int) -> Outcome:
        tables = self.tables
        reward = tables.reward[pair] + (0 if tables.outcome_reward is None else tables.outcome_reward[number])
        done = tables.done is not None and bool(tables.done[number])
        return Outcome(float(tables.probability[number]), int(tables.next_state[number]), float(reward), done)

    def find_pair(self, state: int, action: int) -> int | None:
        first, last = self.first_pair[state : state + 2].tolist()
        pair = first + int(self.action[first:last].searchsorted(action))
        return pair if pair < last and self.action[pair] == action else None

    def by_action(self, by_pair: Any, otherwise: Any) -> Any:
        """Spread numbers by pair into a table of states by actions. A state without actions fills its whole row."""
        return table_of_pairs(self.first_pair, self.action, self.n_actions, by_pair, otherwise)

    def __repr__(self) -> str:
        horizon = f", horizon={self.horizon}" if self.horizon else ""
        return f"MDP({self.n_states:,} states, {self.n_actions:,} actions, gamma={self.gamma}{horizon})"


def require_mdp(mdp: object) -> None:
    require_type("mdp", mdp, MDP, _OTHER_MODELS)


def _expected_rewards(tables: Tables, terms: int) -> Floats:
    if tables.outcome_reward is None:
        return tables.reward
    shares = tables.probability * tables.outcome_reward
    expected = tables.reward + row_sums(tables.first_outcome, shares)
    # A fair bet must pay exactly 0, or repeating it without discount would be worth ±∞.
    expected[np.abs(expected) <= terms * EPSILON * row_sums(tables.first_outcome, np.abs(shares, out=shares))] = 0
    return expected
