"""What an export is written from: how a policy reads, computes and chooses, in no language yet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.networks import operations
from dqn.spaces.sets import RowLayout
from tdlab.exports import steps
from tdlab.exports.actions import Actions
from tdlab.exports.inputs import Feature, Floats, Inputs


class SetReading(NamedTuple):
    """The positions in `Inputs.parts` of the context's parts and of the tables, in the network's order."""

    layout: RowLayout
    context: list[int]
    tables: list[int]
    extra: int  # rows of the tables that belong to the context: the first so many, or if negative the last


class Value(NamedTuple):
    """An input, or the result of a step. `example` is as large as it can be."""

    name: str
    example: Any


class Step(NamedTuple):
    result: Value
    function: str
    arguments: list[Any]  # values, plain numbers, and the names of constants


class Trace:
    """It stands in for the modules of steps, and notes each call."""

    def __init__(self, constants: Mapping[str, NDArray]) -> None:
        self.steps, self._constants = list[Step](), constants
        self._names = {id(array): name for name, array in constants.items()}

    def __getattr__(self, function: str) -> Callable[..., Value]:
        return partial(self._call, function)

    def _call(self, function: str, *arguments: Any) -> Value:
        compute = getattr(operations, function, None) or getattr(steps, function)
        with np.errstate(all="ignore"):
            example = compute(*(each.example if isinstance(each, Value) else each for each in arguments))
        noted = [self._names[id(each)] if isinstance(each, np.ndarray) else each for each in arguments]
        self.steps.append(Step(Value(f"v{len(self.steps) + 1}", example), function, noted))
        return self.steps[-1].result


@dataclass(frozen=True)
class Program:
    """`compute(ops, features, rows, state, step)` gives the values of the actions, and the core's next state.

    For a set, the features are those of the context. With a `scale`, the values times it, plus `offset`, are the
    policy's Q-values, and otherwise they only rank the actions. `draw` gives random vectors to try it on.
    """

    inputs: Inputs
    actions: Actions
    constants: Mapping[str, NDArray]
    compute: Callable[..., tuple[Any, Any]]
    draw: Callable[[int, np.random.Generator], Floats]
    reads_mask: bool = False  # from the observation, where that has one
    scale: float | None = None
    offset: float = 0.0
    state_size: int = 0
    horizon: int = 0
    set: SetReading | None = None
    warn_of_float32: Callable[[str], None] = field(default=lambda export: None)

    @property
    def own_actions(self) -> int:
        """Those that choose no row."""
        return self.actions.count - (self.set.layout.capacity if self.set and self.set.layout.chosen else 0)

    @property
    def chooses_rows(self) -> bool:
        return bool(self.set and self.set.layout.chosen)

    @cached_property
    def places(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Where the flat vector has the features that `compute` takes, and those of each row."""
        if self.set is None:
            return np.arange(len(self.inputs.features)), np.zeros((0, 0), np.intp)
        context, tables = ([self.inputs.places[at] for at in each] for each in (self.set.context, self.set.tables))
        return steps.split_set(context, tables, self.set.extra)

    def features_at(self, places: NDArray[np.intp]) -> list[Feature]:
        return [self.inputs.features[place] for place in places.tolist()]

    @cached_property
    def traced(self) -> tuple[list[Step], Value, Value | None]:
        """The steps, the values and the next state."""
        vector, trace = self.draw(1, np.random.default_rng(0))[0], Trace(self.constants)
        features, rows = (vector[each] for each in self.places)
        examples = {"features": features, "rows": rows, "state": np.zeros(self.state_size, np.float32), "step": 0}
        values, after = self.compute(trace, *(Value(*each) for each in examples.items()))
        return trace.steps, values, after

    @property
    def used_constants(self) -> dict[str, NDArray]:
        used = {each for step in self.traced[0] for each in step.arguments if isinstance(each, str)}
        return {name: array for name, array in self.constants.items() if name in used}


def ranges_of(features: list[Feature]) -> NDArray[np.float64]:
    """The lowest value of each category, and then the highest. For a number, the first is above the second."""
    ends = [(each.values[0], each.values[-1]) if each.values else (1, 0) for each in features]
    return np.array(ends, float).reshape(-1, 2).T
