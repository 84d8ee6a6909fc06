"""The best action, and the outputs of a given one. Its estimate is the mean over one output of each entry."""

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused.blas import Array
from dqn.engines.fused.heads.interface import Samples
from dqn.jit import subroutine


@subroutine
def choose_best(batch: Samples) -> None:
    """Fill `batch.choices` by `batch.q`. As in torch, the first of equals wins and so does a NaN."""
    q = batch.q
    for entry in range(len(batch.choices)):
        choices, first, last = batch.choices[entry], batch.bounds[entry], batch.bounds[entry + 1]
        for i in range(len(choices)):
            best = first
            for action in range(first + 1, last):
                best = action if (q[action, i] > q[best, i]) | np.isnan(q[action, i]) else best
            choices[i] = best


@subroutine
def pick(outputs: Array, actions: NDArray[np.int64], estimate: Array) -> None:
    """Fill `estimate` with the outputs for `actions`, which has a row for each entry."""
    for atom in range(len(estimate)):
        for i in range(actions.shape[1]):
            estimate[atom, i] = outputs[np.uintp(actions[0, i]), atom, i]
        for entry in range(1, len(actions)):
            for i in range(actions.shape[1]):
                estimate[atom, i] += outputs[np.uintp(actions[entry, i]), atom, i]
        for i in range(actions.shape[1] if len(actions) > 1 else 0):
            estimate[atom, i] /= np.float32(len(actions))


@subroutine
def pick_backward(batch: Samples, grads: Array) -> None:
    """From the gradient in `batch.estimate`, which is for `batch.actions`, to that of all the outputs."""
    grad, share = batch.estimate, np.float32(1 / len(batch.actions))
    for entry, taken in enumerate(batch.actions):
        for action in range(batch.bounds[entry], batch.bounds[entry + 1]):
            for atom in range(len(grad)):
                for i in range(len(taken)):
                    own = share * grad[atom, i]  # read either way, so that the loop has no branch
                    grads[action, atom, i] = own if taken[i] == action else np.float32(0)
