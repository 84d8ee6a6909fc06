"""Hidden Markov models with categorical emissions."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from tabular.arrays.names import as_names, names_at, names_for, positions_of
from tabular.arrays.sequences import aligned, is_pandas
from tabular.arrays.tables import Floats, Indices, offsets, owner
from tabular.arrays.validation import as_matrix, first_true, stochastic
from tabular.chains import trellis
from tabular.chains.markov_chain import MarkovChain, as_sequences
from tabular.chains.sampling import draw_rows, generator, no_shifts, sample_path
from tabular.errors import ModelError, number_between, whole_number
from tabular.jit import worth_compiling
from tabular.memory import require_memory


class BestPath(NamedTuple):
    """The most likely sequence of hidden states."""

    states: list[Any]
    log_probability: float  # of these states together with the symbols


class Fit(NamedTuple):
    """The result of Baum–Welch: the fitted model, and the log-likelihood at each iteration."""

    model: "HMM"
    log_likelihoods: Floats  # before each iteration, and last that of `model`
    converged: bool


class _Filtered(NamedTuple):
    belief: Floats
    scale: Floats
    in_logs: bool
    impossible: int  # the first step that is, or −1

    @property
    def log_likelihood(self) -> float:
        return -math.inf if self.impossible >= 0 else float(np.sum(self.scale if self.in_logs else np.log(self.scale)))


class HMM:
    """A hidden Markov model with categorical emissions.

    `P[i, j]` is the probability of going from state i to state j, and `emissions[i, k]` is the probability that state i
    emits symbol k. The first state emits a symbol too. Arrays are indexed by position in `states` and `symbols`. A
    sequence holds names, as a list, a pandas Series, or an array or DataFrame of one column.
    """

    def __init__(
        self,
        P: Any,
        emissions: Any,
        *,
        start: Any = None,
        states: Iterable[Hashable] | None = None,
        symbols: Iterable[Hashable] | None = None,
    ) -> None:
        self.chain = MarkovChain(P, start=start, states=states)
        symbols = None if symbols is None else as_names("symbol", symbols)
        rows = P.index.tolist() if states is None and is_pandas(P) else self.chain.states
        matrix = as_matrix("emissions", aligned("emissions", emissions, rows, symbols))
        self.states, self.start = self.chain.states, self.chain.start
        if matrix.shape[0] != len(self.states):
            raise ModelError(f"emissions needs a row for each of {len(self.states):,} states, not {matrix.shape[0]:,}.")
        self.symbols = names_for("symbol", symbols, matrix.shape[1], "emissions")
        self._sparse_emissions = stochastic(matrix, lambda row: f"the symbols of state {self.states[row]!r}")
        require_memory(0, 40 * len(self.states) * (len(self.states) + len(self.symbols)))
        self.transitions: Floats = self.chain.matrix.toarray()
        self.emissions: Floats = self._sparse_emissions.toarray()
        self._emissions_by_symbol = np.ascontiguousarray(self.emissions.T)

    @classmethod
    def random(cls, states: int | Iterable[Hashable], symbols: int | Iterable[Hashable], *, seed: int = 0) -> Self:
        """Return a random model to start `fit` from. Give the names of the states and symbols, or their numbers."""
        names = {
            what: as_names(what, given)
            if isinstance(given, Iterable)
            else range(whole_number(f"{what}s", given, 1, 10**7))
            for what, given in [("state", states), ("symbol", symbols)]
        }
        rng = generator(seed)
        count = len(names["state"])
        require_memory(0, 40 * count * (count + len(names["symbol"])))
        transitions, emissions = (rng.dirichlet(np.full(len(each), 2.0), count) for each in names.values())
        return cls(transitions, emissions, states=names["state"], symbols=names["symbol"])

    def log_likelihood(self, sequence: Iterable[Hashable]) -> float:
        """Return the natural logarithm of the sequence's probability, or −inf if it is impossible."""
        return self._forward(*self._encoded([sequence]), keep=False).log_likelihood

    def filter(self, sequence: Iterable[Hashable]) -> Floats:
        """Return each state's probability at each step, given the symbols up to that step (the forward algorithm)."""
        filtered = self._possible(*self._encoded([sequence]))
        return np.exp(filtered.belief) if filtered.in_logs else filtered.belief

    def smooth(self, sequence: Iterable[Hashable]) -> Floats:
        """Return each state's probability at each step, given all the symbols (the forward–backward algorithm)."""
        symbols, first = self._encoded([sequence])
        filtered = self._possible(symbols, first)
        self._backward(symbols, first, filtered, counting=False)
        return filtered.belief

    def viterbi(self, sequence: Iterable[Hashable]) -> BestPath:
        """Return the most likely sequence of states, with its log-probability (the Viterbi algorithm)."""
        symbols, first = self._encoded([sequence])
        if not len(symbols):
            return BestPath([], 0.0)
        best = self._by_step(len(symbols))
        path = np.empty(len(symbols), np.int32)
        self._run(trellis.viterbi, symbols)(*self._logs, symbols, best, path)
        if best[-1].max() == -math.inf:
            raise self._impossible(symbols, first, first_true(best.max(axis=1) == -math.inf) or 0)
        return BestPath(names_at(self.states, path), float(best[-1].max()))

    def fit(self, sequences: Iterable[Iterable[Hashable]], *, max_iterations: int = 100, tol: float = 1e-4) -> Fit:
        """Fit a new model to a list of sequences by Baum–Welch, starting from this one.

        It stops when the log-likelihood improves by less than `tol`, at a local maximum, or after `max_iterations`.
        """
        most = whole_number("max_iterations", max_iterations, 1)
        tol = number_between("tol", tol, -math.inf, math.inf)
        symbols, first = self._encoded(as_sequences(sequences, "symbol", self.symbols))
        model = self
        history = list[float]()
        while True:
            filtered = model._possible(symbols, first, keep=len(history) < most)
            history.append(filtered.log_likelihood)
            converged = len(history) > 1 and history[-1] - history[-2] < tol
            if converged or len(history) > most:
                return Fit(model, np.array(history), converged)
            model = model._reestimated(symbols, first, filtered)

    def simulate(self, steps: int, *, seed: int | None = None) -> tuple[list[Any], list[Any]]:
        """Sample that many steps, and return the list of states and the list of symbols."""
        rng = generator(seed)
        path = sample_path(self.chain.matrix, self.start, no_shifts(whole_number("steps", steps, 1) - 1), rng)
        return names_at(self.states, path), names_at(self.symbols, draw_rows(self._sparse_emissions, path, rng))

    def _reestimated(self, symbols: Indices, first: Indices, filtered: _Filtered) -> Self:
        moves = self._backward(symbols, first, filtered, counting=True)
        emission_counts = np.zeros_like(self._emissions_by_symbol)
        self._run(trellis.count_symbols, symbols)(symbols, filtered.belief, emission_counts)
        rows = _normalized(moves, self.transitions), _normalized(emission_counts.T, self.emissions)
        start = filtered.belief[first[:-1]].sum(axis=0)
        return type(self)(*rows, start=start / start.sum(), states=self.states, symbols=self.symbols)

    def _forward(self, symbols: Indices, first: Indices, *, keep: bool) -> _Filtered:
        out = self._by_step(len(symbols) if keep else 1), np.empty(len(symbols)), np.empty(len(self.states))
        exact_zeros = bool(self.chain.matrix.data.min() * self._sparse_emissions.data.min() >= trellis.SAFE_FACTOR)
        model = self.start, self.transitions, self._emissions_by_symbol
        if self._run(trellis.forward, symbols)(*model, symbols, first, exact_zeros, *out):
            return _Filtered(*out[:2], False, -1)
        return _Filtered(*out[:2], True, self._run(trellis.forward_in_logs, symbols)(*self._logs, symbols, first, *out))

    def _possible(self, symbols: Indices, first: Indices, *, keep: bool = True) -> _Filtered:
        filtered = self._forward(symbols, first, keep=keep)
        if filtered.impossible >= 0:
            raise self._impossible(symbols, first, filtered.impossible)
        return filtered

    def _backward(self, symbols: Indices, first: Indices, filtered: _Filtered, *, counting: bool) -> Floats:
        """Smooths the belief in place. With `counting`, it returns the expected transitions."""
        moves = np.zeros_like(self.transitions)
        work = np.empty((2, len(self.states)))
        if filtered.in_logs:
            self._run(trellis.backward_in_logs, symbols)(self._logs[1], first, filtered.belief, work[0], moves)
            return moves
        if len(symbols):
            back = np.ascontiguousarray(self.transitions.T)
            self._run(trellis.backward, symbols)(
                back, self._emissions_by_symbol, symbols, first, counting, *filtered[:2], work, moves
            )
        return moves * self.transitions

    def _encoded(self, sequences: list[Any]) -> tuple[Indices, Indices]:
        parts = [positions_of("symbol", self.symbols, each) for each in sequences]
        return np.concatenate(parts) if len(parts) > 1 else parts[0], offsets([len(part) for part in parts])

    def _by_step(self, steps: int) -> Floats:
        require_memory(0, 8 * steps * len(self.states), "A row for each step")
        return np.empty((steps, len(self.states)))

    def _run(self, loop: Any, symbols: Indices) -> Any:
        return worth_compiling(loop, len(symbols) * (10 + len(self.states) ** 2))

    @cached_property
    def _logs(self) -> tuple[Floats, Floats, Floats]:
        with np.errstate(divide="ignore"):
            return np.log(self.start), np.log(self.transitions), np.log(self._emissions_by_symbol)

    def _impossible(self, symbols: Indices, first: Indices, step: int) -> ModelError:
        sequence = owner(first, step)
        where = f"position {step - first[sequence]:,}"
        if len(first) > 2:
            where += f" of sequence {sequence:,}"
        return ModelError(
            f"the symbol {self.symbols[symbols[step]]!r} at {where} is impossible: no state that the model can be in"
            " there emits it. Give it a small probability."
        )

    def __repr__(self) -> str:
        return f"HMM({len(self.states):,} states, {len(self.symbols):,} symbols)"


def _normalized(counts: Floats, otherwise: Floats) -> Floats:
    """Normalize each row of counts. A state that the data never visit keeps its row of `otherwise`."""
    sums = counts.sum(axis=1, keepdims=True)
    return np.asarray(np.divide(counts, sums, out=otherwise.copy(), where=sums > 0))
