"""Finite state machines, deterministic or probabilistic."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tabular.arrays.names import as_names, in_order, names_at, positions_of, terminal_values
from tabular.arrays.tables import Floats
from tabular.arrays.validation import as_floats, as_matrix, first_true, start_distribution, stochastic
from tabular.chains.sampling import generator, sample_path
from tabular.errors import ModelError, require_type


class MachineRun(NamedTuple):
    """The states and outputs of one run of a state machine, and whether it accepted the inputs."""

    states: list[Any]  # the first, and the one after each input
    outputs: list[Any]  # one for each input, which is None where the machine gives none
    accepted: bool


class StateMachine:
    """A finite state machine, deterministic or probabilistic.

    `transitions[state][input]` is the next state, or a dict of next states to probabilities. `start` is the first state
    listed, by default. `outputs[state]` is the output on entering that state (a Moore machine), or a dict of the
    outputs on leaving it, by input (a Mealy machine).
    """

    def __init__(
        self,
        transitions: Mapping[Any, Mapping[Any, Any]],
        *,
        start: Any = None,
        accepting: Any = (),
        outputs: Mapping[Any, Any] | None = None,
    ) -> None:
        if not (isinstance(transitions, Mapping) and all(isinstance(row, Mapping) for row in transitions.values())):
            raise ModelError('transitions must be a dict of dicts, as in {"even": {0: "even", 1: "odd"}, ...}.')
        if any(isinstance(each, list | set) for row in transitions.values() for each in row.values()):
            raise ModelError('several next states need their probabilities, as in {"a": 0.5, "b": 0.5}.')
        require_type("outputs", outputs or {}, Mapping, "Give them by state.")
        arcs = [
            (state, given, target, probability)
            for state, row in transitions.items()
            for given, targets in row.items()
            for target, probability in (targets if isinstance(targets, Mapping) else {targets: 1}).items()
        ]
        if not arcs:
            raise ModelError("there are no transitions.")
        sources, inputs, targets, probabilities = zip(*arcs, strict=True)
        self.states = as_names("state", in_order([*transitions, *targets]))
        self.inputs = as_names("input", in_order(inputs))
        count = len(self.states)
        rows = self._shifts(inputs) + positions_of("state", self.states, sources)
        entries = as_floats("A probability", probabilities), (rows, positions_of("state", self.states, targets))
        matrix = as_matrix("transitions", sparse.csr_array(entries, shape=(len(self.inputs) * count, count)))
        self._matrix = stochastic(matrix, self._describe, empty=~np.isin(np.arange(matrix.shape[0]), rows))
        self.start = np.asarray(start_distribution(next(iter(transitions)) if start is None else start, self.states))
        one = isinstance(accepting, tuple) and accepting in list(self.states)
        self.accepting = [accepting] if one else list(terminal_values(accepting))
        self._outputs = dict(outputs or {})
        self._accepting = positions_of("accepting state", self.states, self.accepting)
        positions_of("state", self.states, self._outputs)
        self._shifts(given for row in self._outputs.values() if isinstance(row, Mapping) for given in row)

    @property
    def deterministic(self) -> bool:
        """Whether the machine has one start state, and at most one next state for each state and input."""
        return bool(np.diff(self._matrix.indptr).max() == 1 == np.count_nonzero(self.start))

    def run(self, inputs: Iterable[Hashable], *, seed: int | None = None) -> MachineRun:
        """Run the machine on a sequence of inputs. `seed` fixes the random choices of a probabilistic one."""
        shifts = self._shifts(inputs)
        path = sample_path(self._matrix, self.start, shifts, generator(seed))
        step = len(path) - 1
        if step < len(shifts):
            raise self._stuck(step, shifts[step] + path[-1])
        states = names_at(self.states, path)
        given = names_at(self.inputs, shifts // len(self.states))
        return MachineRun(states, list(map(self._output, states, given, states[1:])), path[-1] in self._accepting)

    def distribution(self, inputs: Iterable[Hashable]) -> Floats:
        """Return the probability of each state after these inputs."""
        probabilities = self.start
        count = len(self.states)
        steps = {shift: self._matrix[shift : shift + count].T.tocsr() for shift in self._shifts(self.inputs).tolist()}
        lacking = np.diff(self._matrix.indptr) == 0
        for step, shift in enumerate(self._shifts(inputs).tolist()):
            state = first_true(lacking[shift : shift + count] & (probabilities > 0))
            if state is not None:
                raise self._stuck(step, shift + state)
            probabilities = steps[shift] @ probabilities
        return probabilities

    def acceptance(self, inputs: Iterable[Hashable]) -> float:
        """Return the probability of ending in an accepting state after these inputs."""
        return float(self.distribution(inputs)[self._accepting].sum())

    def _output(self, state: Any, given: Any, target: Any) -> Any:
        leaving = self._outputs.get(state)
        if isinstance(leaving, Mapping):
            return leaving.get(given)
        entering = self._outputs.get(target)
        return None if isinstance(entering, Mapping) else entering

    def _shifts(self, inputs: Iterable[Hashable]) -> Any:
        return positions_of("input", self.inputs, inputs).astype(np.int64) * len(self.states)

    def _describe(self, row: int) -> str:
        given, state = divmod(int(row), len(self.states))
        return f"input {self.inputs[given]!r} in state {self.states[state]!r}"

    def _stuck(self, step: int, row: int) -> ModelError:
        return ModelError(f"at position {step:,}: there is no transition for {self._describe(row)}. Add one.")

    def __repr__(self) -> str:
        return f"StateMachine({len(self.states):,} states, {len(self.inputs):,} inputs)"
