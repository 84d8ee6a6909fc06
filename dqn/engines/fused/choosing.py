"""The best action, and the outputs of a given one: for whole actions, and for those that are chosen entry by entry."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused.blas import Array
from dqn.engines.fused.heads.interface import Samples
from dqn.jit import by_type, implementation, subroutine
from dqn.replay.n_step import START, Transitions


class Whole(NamedTuple):
    """An action is one output."""

    unused: bool = False


class Factors(NamedTuple):
    """An action is one output of each axis, and its estimate is their mean."""

    bounds: NDArray[np.int64]  # of the axes, among the outputs
    entries: NDArray[np.int32]  # the store's field
    places: NDArray[np.int64]  # (axes, batch): those of the best action or of the taken one


@by_type
def choose_best(actions: Any, batch: Samples) -> None:
    """By `batch.q`."""


@by_type
def pick_best(actions: Any, outputs: Array, batch: Samples) -> None:
    """Fill `batch.estimate` with the outputs for the action that was chosen."""


@by_type
def pick_taken(actions: Any, outputs: Array, transitions: Transitions, batch: Samples) -> None:
    """Fill it with those for the stored action."""


@by_type
def pick_taken_backward(actions: Any, batch: Samples, grads: Array) -> None:
    """From the gradient in `batch.estimate` to that of all the outputs."""


@subroutine
def _argmax(q: Array, first: Any, last: int, choices: NDArray[np.int64]) -> None:
    """As in torch, the first of equals wins and so does a NaN."""
    for i in range(len(choices)):
        best = first
        for action in range(first + 1, last):
            best = action if (q[action, i] > q[best, i]) | np.isnan(q[action, i]) else best
        choices[i] = best


@subroutine
def _pick(outputs: Array, actions: NDArray[np.int64], estimate: Array) -> None:
    for atom in range(len(estimate)):
        for i in range(len(actions)):
            estimate[atom, i] = outputs[np.uintp(actions[i]), atom, i]


@implementation(choose_best, Whole)
def _choose_whole(actions: Whole, batch: Samples) -> None:
    _argmax(batch.q, np.int64(0), len(batch.q), batch.choices)


@implementation(pick_best, Whole)
def _pick_best_whole(actions: Whole, outputs: Array, batch: Samples) -> None:
    _pick(outputs, batch.choices, batch.estimate)


@implementation(pick_taken, Whole)
def _pick_taken_whole(actions: Whole, outputs: Array, transitions: Transitions, batch: Samples) -> None:
    _pick(outputs, batch.actions, batch.estimate)


@implementation(pick_taken_backward, Whole)
def _whole_backward(actions: Whole, batch: Samples, grads: Array) -> None:
    grad, taken = batch.estimate, batch.actions
    for action in range(len(grads)):
        for atom in range(len(grad)):
            for i in range(len(taken)):
                grads[action, atom, i] = grad[atom, i] if taken[i] == action else np.float32(0)


@implementation(choose_best, Factors)
def _choose_entries(actions: Factors, batch: Samples) -> None:
    for axis in range(len(actions.places)):
        _argmax(batch.q, actions.bounds[axis], actions.bounds[axis + 1], actions.places[axis])


@implementation(pick_best, Factors)
def _pick_mean(actions: Factors, outputs: Array, batch: Samples) -> None:
    for i in range(len(batch.slots)):
        total = np.float32(0)
        for axis in range(len(actions.places)):
            total += outputs[actions.places[axis, i], 0, i]
        batch.estimate[0, i] = total / np.float32(len(actions.places))


@implementation(pick_taken, Factors)
def _pick_taken_entries(actions: Factors, outputs: Array, transitions: Transitions, batch: Samples) -> None:
    for i in range(len(batch.slots)):
        for axis in range(len(actions.places)):
            actions.places[axis, i] = actions.entries[transitions.outcomes[batch.slots[i]].rows[START], axis]
    pick_best(actions, outputs, batch)


@implementation(pick_taken_backward, Factors)
def _entries_backward(actions: Factors, batch: Samples, grads: Array) -> None:
    share = np.float32(1 / len(actions.places))
    for axis in range(len(actions.places)):
        for place in range(actions.bounds[axis], actions.bounds[axis + 1]):
            for i in range(len(batch.slots)):
                grads[place, 0, i] = share * batch.estimate[0, i] if actions.places[axis, i] == place else np.float32(0)
