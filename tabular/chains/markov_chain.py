"""Markov chains."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import chain as chained
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from tabular.arrays.names import Names, as_names, in_order, names_at, names_for, positions_of
from tabular.arrays.sequences import aligned_square, flattened, is_data_frame
from tabular.arrays.tables import Floats, owners
from tabular.arrays.validation import as_matrix, start_distribution, stochastic
from tabular.chains.long_run import absorption, communicating, stationary
from tabular.chains.sampling import generator, no_shifts, sample_path
from tabular.errors import ModelError, number_between, require_type, whole_number
from tabular.memory import require_memory
from tabular.model.mdp import MDP
from tabular.planners.policy_evaluation import pair_probabilities

END = "end"
MAX_STEPS = 10**14


class CommunicatingClass(NamedTuple):
    """A maximal set of states that can all reach each other."""

    states: list[Any]
    closed: bool  # the chain never leaves it, so its states are recurrent
    period: int  # 0 for a state that can't come back to itself


class Absorption(NamedTuple):
    """The absorption probabilities and expected absorption times of a chain."""

    classes: list[list[Any]]  # the closed ones
    probabilities: Floats  # by state and closed class, of ending up in it
    steps: Floats  # by state, expected until a closed class is reached


class MarkovChain:
    """A finite Markov chain. `P[i, j]`, dense or sparse, is the probability of going from state i to state j.

    Arrays are indexed by position in `states`, and sequences hold names. `start` takes the same forms as an MDP's, and
    is uniform by default.
    """

    def __init__(self, P: Any, *, start: Any = None, states: Iterable[Hashable] | None = None) -> None:
        states = None if states is None else as_names("state", states)
        matrix = as_matrix("P", aligned_square("P", P, states))
        if matrix.shape[0] != matrix.shape[1]:
            raise ModelError(f"P must be square, not of the shape {matrix.shape}.")
        self.states = names_for("state", states, matrix.shape[0])
        self.matrix = stochastic(matrix, lambda row: f"state {self.states[row]!r}")
        self.start: Floats = np.full(len(self.states), 1 / len(self.states))
        self.start = self._start(start)

    @classmethod
    def from_sequences(
        cls, sequences: Iterable[Iterable[Hashable]], *, prior: float = 0, states: Iterable[Hashable] | None = None
    ) -> Self:
        """Estimate a chain from a list of state sequences, by maximum likelihood.

        `prior` is a pseudocount that is added to every count. A state that is never left becomes absorbing.
        """
        declared = None if states is None else as_names("state", states)
        prior = number_between("prior", prior, 0, 1e100)
        listed = as_sequences(sequences, "state", declared)
        names = declared or as_names("state", in_order(chained.from_iterable(listed)))
        paths = [positions_of("state", names, each) for each in listed]
        count = len(names)
        moves = tuple(np.concatenate([path[part] for path in paths]) for part in (slice(-1), slice(1, None)))
        counts = sparse.csr_array((np.ones(len(moves[0])), moves), shape=(count, count))
        if prior:
            require_memory(count**2, 32 * count**2, "With a prior, the chain")
            counts = sparse.csr_array(counts.toarray() + prior)
        counts = counts + sparse.diags_array((counts.sum(axis=1) == 0).astype(float))
        starts = np.bincount([path[0] for path in paths], minlength=count) + prior
        return cls(counts / counts.sum(axis=1)[:, None], start=starts / starts.sum(), states=names)

    @classmethod
    def from_policy(cls, mdp: MDP, policy: Any = "uniform") -> Self:
        """Return the chain that a policy induces in an MDP. `policy` takes the forms of `policy_evaluation`.

        Terminal states are absorbing. If an episode can end elsewhere, that leads to an extra state called "end".
        """
        require_type("mdp", mdp, MDP, "For an environment, use MDP.from_env(env).")
        tables = mdp.tables
        pair = owners(mdp.tables.first_outcome)
        states = mdp.states
        source = mdp.state_of[pair]
        probability = pair_probabilities(mdp, policy)[pair] * tables.probability
        probability[mdp.terminal[source]] = 0
        target = tables.next_state
        absorbing = np.flatnonzero(mdp.terminal)
        start = mdp.start
        cut = ~mdp.terminal[target] & (probability > 0) & (False if tables.done is None else tables.done)
        if cut.any():
            target = np.where(cut, len(states), target)
            absorbing = np.append(absorbing, len(states))
            start = np.append(start, 0)
            states = [*states, END if END not in states else (END,)]
        entries = (
            np.append(probability, np.ones(len(absorbing))),
            (np.append(source, absorbing), np.append(target, absorbing)),
        )
        return cls(sparse.csr_array(entries, shape=(len(states),) * 2), start=start, states=states)

    def after(self, steps: int, start: Any = None) -> Floats:
        """Return the state distribution after that many steps, from `start` or the chain's own."""
        steps = whole_number("steps", steps, 0, MAX_STEPS)
        probabilities = self._start(start)
        count = len(self.states)
        if steps * (self.matrix.nnz + 10_000) > count**3 * steps.bit_length() / 20:  # squaring is quicker
            return probabilities @ self.n_step(steps)
        backwards = self.matrix.T.tocsr()
        for _ in range(steps):
            probabilities = backwards @ probabilities
        return np.asarray(probabilities / probabilities.sum())

    def n_step(self, steps: int) -> Floats:
        """Return the n-step transition matrix Pⁿ, as a dense array."""
        require_memory(0, 24 * len(self.states) ** 2, "The dense matrix")
        power = np.eye(len(self.states))
        square = self.matrix.toarray()
        for digit in reversed(f"{whole_number('steps', steps, 0, MAX_STEPS):b}"):
            power = power @ square if digit == "1" else power
            square = square @ square
            square /= square.sum(axis=1, keepdims=True)  # or each squaring would double the rounding
        return power

    @cached_property
    def classes(self) -> list[CommunicatingClass]:
        """The communicating classes, in the order of their first states."""
        return [CommunicatingClass(names_at(self.states, each[0]), *each[1:]) for each in self._classes]

    def stationary(self) -> Floats:
        """Return the stationary distribution. It raises `ModelError` if there is more than one."""
        if len(self._closed) > 1:
            raise ModelError(
                f"the chain has {len(self._closed):,} closed classes, and so no single stationary distribution."
                " stationary_distributions() gives one for each."
            )
        return np.asarray(self.stationary_distributions()[0])

    def stationary_distributions(self) -> Floats:
        """Return the stationary distribution of each closed class, as rows. All others are mixtures of these."""
        require_memory(0, 8 * len(self._closed) * len(self.states), "A row for each closed class")
        rows = np.zeros((len(self._closed), len(self.states)))
        for row, members in zip(rows, self._closed, strict=True):
            row[members] = stationary(self.matrix[members][:, members])
        return rows

    def absorption(self) -> Absorption:
        """Return each state's probability of ending in each closed class, and its expected steps until then."""
        require_memory(0, 24 * len(self._closed) * len(self.states), "A column for each closed class")
        return Absorption(
            [names_at(self.states, each) for each in self._closed], *absorption(self.matrix, self._closed)
        )

    def simulate(self, steps: int, start: Any = None, *, seed: int | None = None) -> list[Any]:
        """Sample a path, as a list of the first state and the state after each step."""
        shifts = no_shifts(whole_number("steps", steps, 0))
        return names_at(self.states, sample_path(self.matrix, self._start(start), shifts, generator(seed)))

    @cached_property
    def _classes(self) -> list[tuple[Any, bool, int]]:
        return communicating(self.matrix)

    @cached_property
    def _closed(self) -> list[Any]:
        return [members for members, closed, _ in self._classes if closed]

    def _start(self, given: Any) -> Floats:
        start = start_distribution(given, self.states)
        return self.start if start is None else start

    def __repr__(self) -> str:
        return f"MarkovChain({len(self.states):,} states)"


def as_sequences(sequences: Any, what: str, names: Names | None) -> list[Any]:
    """List the non-empty sequences. One flat sequence is refused, since it could be read as many short ones."""
    fix = "For a single one, pass [sequence]."
    if is_data_frame(sequences) and np.shape(sequences)[1] > 1:
        raise ModelError(
            "the sequences of a DataFrame could be its rows or its columns. Pass frame.to_numpy() for the rows, or a"
            " list of its columns."
        )
    sequences = flattened(sequences) if is_data_frame(sequences) else sequences
    listed = list(sequences) if isinstance(sequences, Iterable) else [sequences]
    if not all(isinstance(each, Iterable) for each in listed):
        raise ModelError(f"sequences must be a list of sequences of {what}s. {fix}")
    letters = names is not None and all(isinstance(name, str) and len(name) == 1 for name in names)
    if not letters and any(isinstance(each, str) for each in listed):
        raise ModelError(f"a string is a sequence only if the {what}s are given, as single letters. {fix}")
    listed = [each if isinstance(each, np.ndarray | str) else list(each) for each in map(flattened, listed)]
    filled = [each for each in listed if len(each)]
    if max(map(len, filled), default=0) < 2:
        raise ModelError(f"none of the sequences has two {what}s, so there are no transitions to learn from. {fix}")
    return filled
