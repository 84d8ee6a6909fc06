"""The first layer of many networks on one batch. If the batch is sparse, as one-hot states are, that is found once.

Normalization gives each feature a usual value other than 0, so x = usual + the few differences from it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.products import Workspace, matmul
from dqn.jit import subroutine
from dqn.memory import aligned_zeros

_CELLS_FOR_A_DIFFERENCE = 24  # with more differences, the dense product is faster
_DIFFERENCE = np.dtype([("feature", np.uint32), ("sample", np.uint32), ("value", np.float32)], align=True)


class SharedInput(NamedTuple):
    values: Array  # (features, batch)
    usual: Array  # (features,)
    differences: NDArray  # of _DIFFERENCE
    found: NDArray[np.int64]  # (1,): the number of those, or −1 if there are too many
    of_usual: Array  # (outputs,): scratch space


def empty_shared_input(features: int, outputs: int, batch_size: int) -> SharedInput:
    differences = np.zeros(features * batch_size // _CELLS_FOR_A_DIFFERENCE, _DIFFERENCE)
    values, usual = aligned_zeros(features, batch_size), aligned_zeros(features)
    return SharedInput(values, usual, differences, np.zeros(1, np.int64), aligned_zeros(outputs))


@subroutine
def find_differences(given: SharedInput) -> None:
    """A feature's usual value is the median of three of its samples."""
    count, last = 0, given.values.shape[1] - 1
    given.found[0] = -1
    for feature in range(len(given.values)):
        row = given.values[feature]
        given.usual[feature] = usual = max(min(row[0], row[last]), min(max(row[0], row[last]), row[last // 2]))
        for i in range(len(row)):
            if row[i] != usual:
                if count == len(given.differences):
                    return
                found = given.differences[count]
                found.feature, found.sample, found.value = feature, i, row[i] - usual
                count += 1
    given.found[0] = count


@subroutine
def first_product(given: SharedInput, weights: Array, z: Array, workspace: Workspace) -> None:
    """z = weights @ x."""
    if given.found[0] < 0:
        matmul(weights, given.values, z, workspace)
        return
    matvec(weights, given.usual, given.of_usual)
    for unit in range(len(z)):
        row, own = z[unit], weights[unit]
        for i in range(len(row)):
            row[i] = given.of_usual[unit]
        for found in given.differences[: given.found[0]]:
            row[found.sample] += own[found.feature] * found.value


@subroutine
def first_product_backward(given: SharedInput, grad: Array, sums: Array, gradient: Array, workspace: Workspace) -> None:
    """gradient = grad @ xᵀ. `sums` has the sum of each row of `grad`."""
    if given.found[0] < 0:
        matmul(grad, given.values.T, gradient, workspace)
        return
    for unit in range(len(grad)):
        row, own, total = grad[unit], gradient[unit], sums[unit]
        for feature in range(len(own)):
            own[feature] = total * given.usual[feature]
        for found in given.differences[: given.found[0]]:
            own[found.feature] += row[found.sample] * found.value
