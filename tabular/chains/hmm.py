"""Hidden Markov models with categorical emissions."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from tabular.chains import trellis
from tabular.chains.chain import MarkovChain, several
from tabular.chains.walking import draw_rows, generator, no_shifts, walk
from tabular.errors import ModelError, between, whole
from tabular.jit import worth_compiling
from tabular.model.names import as_names, names_at, names_for, positions_of
from tabular.model.tables import Floats, Indices, offsets, owner, require_room
from tabular.model.validation import as_matrix, first_true, stochastic


class BestPath(NamedTuple):
    states: list[Any]
    log_probability: float  # of these states together with the symbols


class Fit(NamedTuple):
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
    """A Markov chain `P`, seen only through symbols: `emissions[i, k]` is the chance that state i shows symbol k.

    Arrays are by position in `states` and `symbols`, and sequences hold names. The first state shows a symbol too.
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
        self.chain, matrix = MarkovChain(P, start=start, states=states), as_matrix("emissions", emissions)
        self.states, self.start = self.chain.states, self.chain.start
        if matrix.shape[0] != len(self.states):
            raise ModelError(f"emissions needs a row for each of {len(self.states):,} states, not {matrix.shape[0]:,}.")
        self.symbols = names_for("symbol", symbols, matrix.shape[1], "emissions")
        self._showing = stochastic(matrix, lambda row: f"the symbols of state {self.states[row]!r}")
        require_room(0, 40 * len(self.states) * (len(self.states) + len(self.symbols)))
        self.transitions: Floats = self.chain.matrix.toarray()
        self.emissions: Floats = self._showing.toarray()
        self._emit = np.ascontiguousarray(self.emissions.T)

    @classmethod
    def random(cls, states: int | Iterable[Hashable], symbols: int | Iterable[Hashable], *, seed: int = 0) -> Self:
        """A model to start `fit` from. Give the names, or how many there are."""
        names = {
            what: as_names(what, given) if isinstance(given, Iterable) else range(whole(f"{what}s", given, 1, 10**7))
            for what, given in [("state", states), ("symbol", symbols)]
        }
        rng, count = generator(seed), len(names["state"])
        require_room(0, 40 * count * (count + len(names["symbol"])))
        move, emit = (rng.dirichlet(np.full(len(each), 2.0), count) for each in names.values())
        return cls(move, emit, states=names["state"], symbols=names["symbol"])

    def log_likelihood(self, sequence: Iterable[Hashable]) -> float:
        """The natural logarithm of the sequence's probability, or −inf if it is impossible."""
        return self._forward(*self._encoded([sequence]), keep=False).log_likelihood

    def filter(self, sequence: Iterable[Hashable]) -> Floats:
        """By step, the chance of each state given the symbols up to it."""
        filtered = self._possible(*self._encoded([sequence]))
        return np.exp(filtered.belief) if filtered.in_logs else filtered.belief

    def smooth(self, sequence: Iterable[Hashable]) -> Floats:
        """By step, the chance of each state given all the symbols."""
        symbols, first = self._encoded([sequence])
        self._backward(symbols, first, filtered := self._possible(symbols, first), counting=False)
        return filtered.belief

    def viterbi(self, sequence: Iterable[Hashable]) -> BestPath:
        """The likeliest sequence of states."""
        symbols, first = self._encoded([sequence])
        if not len(symbols):
            return BestPath([], 0.0)
        best, path = self._by_step(len(symbols)), np.empty(len(symbols), np.int32)
        self._run(trellis.viterbi, symbols)(*self._logs, symbols, best, path)
        if best[-1].max() == -math.inf:
            raise self._impossible(symbols, first, first_true(best.max(axis=1) == -math.inf) or 0)
        return BestPath(names_at(self.states, path), float(best[-1].max()))

    def fit(self, sequences: Iterable[Iterable[Hashable]], *, max_iterations: int = 100, tol: float = 1e-4) -> Fit:
        """Baum–Welch from this model, until the log-likelihood gains less than `tol`. It finds a local maximum."""
        most, tol = whole("max_iterations", max_iterations, 1), between("tol", tol, -math.inf, math.inf)
        (symbols, first), model, history = (
            self._encoded(several(sequences, "symbol", self.symbols)),
            self,
            list[float](),
        )
        while True:
            history.append((filtered := model._possible(symbols, first, keep=len(history) < most)).log_likelihood)
            converged = len(history) > 1 and history[-1] - history[-2] < tol
            if converged or len(history) > most:
                return Fit(model, np.array(history), converged)
            model = model._improved(symbols, first, filtered)

    def simulate(self, steps: int, *, seed: int | None = None) -> tuple[list[Any], list[Any]]:
        """That many states, and their symbols."""
        rng = generator(seed)
        path = walk(self.chain.matrix, self.start, no_shifts(whole("steps", steps, 1) - 1), rng)
        return names_at(self.states, path), names_at(self.symbols, draw_rows(self._showing, path, rng))

    def _improved(self, symbols: Indices, first: Indices, filtered: _Filtered) -> Self:
        moves, shown = self._backward(symbols, first, filtered, counting=True), np.zeros_like(self._emit)
        self._run(trellis.count_symbols, symbols)(symbols, filtered.belief, shown)
        rows = _shares(moves, self.transitions), _shares(shown.T, self.emissions)
        start = filtered.belief[first[:-1]].sum(axis=0)
        return type(self)(*rows, start=start / start.sum(), states=self.states, symbols=self.symbols)

    def _forward(self, symbols: Indices, first: Indices, *, keep: bool) -> _Filtered:
        out = self._by_step(len(symbols) if keep else 1), np.empty(len(symbols)), np.empty(len(self.states))
        exact_zeros = bool(self.chain.matrix.data.min() * self._showing.data.min() >= trellis.SAFE_FACTOR)
        model = self.start, self.transitions, self._emit
        if self._run(trellis.forward, symbols)(*model, symbols, first, exact_zeros, *out):
            return _Filtered(*out[:2], False, -1)
        return _Filtered(*out[:2], True, self._run(trellis.forward_in_logs, symbols)(*self._logs, symbols, first, *out))

    def _possible(self, symbols: Indices, first: Indices, *, keep: bool = True) -> _Filtered:
        if (filtered := self._forward(symbols, first, keep=keep)).impossible >= 0:
            raise self._impossible(symbols, first, filtered.impossible)
        return filtered

    def _backward(self, symbols: Indices, first: Indices, filtered: _Filtered, *, counting: bool) -> Floats:
        """Smooths the belief in place. With `counting`, it returns the expected transitions."""
        moves, work = np.zeros_like(self.transitions), np.empty((2, len(self.states)))
        if filtered.in_logs:
            self._run(trellis.backward_in_logs, symbols)(self._logs[1], first, filtered.belief, work[0], moves)
            return moves
        if len(symbols):
            back = np.ascontiguousarray(self.transitions.T)
            self._run(trellis.backward, symbols)(back, self._emit, symbols, first, counting, *filtered[:2], work, moves)
        return moves * self.transitions

    def _encoded(self, sequences: list[Any]) -> tuple[Indices, Indices]:
        parts = [positions_of("symbol", self.symbols, each) for each in sequences]
        return np.concatenate(parts) if len(parts) > 1 else parts[0], offsets([len(part) for part in parts])

    def _by_step(self, steps: int) -> Floats:
        require_room(0, 8 * steps * len(self.states), "A row for each step")
        return np.empty((steps, len(self.states)))

    def _run(self, loop: Any, symbols: Indices) -> Any:
        return worth_compiling(loop, len(symbols) * (10 + len(self.states) ** 2))

    @cached_property
    def _logs(self) -> tuple[Floats, Floats, Floats]:
        with np.errstate(divide="ignore"):
            return np.log(self.start), np.log(self.transitions), np.log(self._emit)

    def _impossible(self, symbols: Indices, first: Indices, step: int) -> ModelError:
        sequence = owner(first, step)
        where = f"position {step - first[sequence]:,}" + f" of sequence {sequence:,}" * (len(first) > 2)
        return ModelError(
            f"the symbol {self.symbols[symbols[step]]!r} at {where} is impossible: no state that the model can be in"
            " there shows it. Give it a small probability."
        )

    def __repr__(self) -> str:
        return f"HMM({len(self.states):,} states, {len(self.symbols):,} symbols)"


def _shares(counts: Floats, otherwise: Floats) -> Floats:
    """A state that the data never visit keeps its row."""
    sums = counts.sum(axis=1, keepdims=True)
    return np.asarray(np.divide(counts, sums, out=otherwise.copy(), where=sums > 0))
