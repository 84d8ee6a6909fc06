"""A sum tree: draws a slot in proportion to its mass, and changes a mass, in O(log n).

Node i has the children 8i to 8i + 7, which fill one cache line, and the root is node 1. A parent is always summed
anew from its children, so rounding errors can't build up, and the whole tree follows from its leaves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import subroutine
from dqn.memory import aligned_zeros

FAN_OUT = 8


class SumTree(NamedTuple):
    sums: NDArray[np.float64]  # the gaps between levels are never touched, so they take no memory
    first_leaf: int


def empty_sum_tree(slots: int) -> SumTree:
    first_leaf = FAN_OUT
    while first_leaf < slots:
        first_leaf *= FAN_OUT
    return SumTree(aligned_zeros(first_leaf + slots + FAN_OUT, dtype=np.float64), first_leaf)


@subroutine
def set_mass(tree: SumTree, slot: int, mass: float) -> None:
    node = tree.first_leaf + slot
    tree.sums[node] = mass
    while node > 1:
        node //= FAN_OUT
        m = tree.sums[FAN_OUT * node :]
        tree.sums[node] = ((m[0] + m[1]) + (m[2] + m[3])) + ((m[4] + m[5]) + (m[6] + m[7]))  # additions side by side


@subroutine
def _descend(m: NDArray[np.float64], share: float) -> tuple[int, float]:
    """The child in which the running sum of the masses `m` passes `share`, and what is left of the share there."""
    right, share = _halve((m[0] + m[1]) + (m[2] + m[3]), (m[4] + m[5]) + (m[6] + m[7]), share)
    child = 4 * right
    right, share = _halve(m[child] + m[child + 1], m[child + 2] + m[child + 3], share)
    child += 2 * right
    right, share = _halve(m[child], m[child + 1], share)
    return child + right, share


@subroutine
def _halve(left: float, right: float, share: float) -> tuple[int, float]:
    """Whatever the rounding, an empty half is never chosen. There is no branch, which would be mispredicted."""
    go_right = int((share >= left) & (right > 0))
    return go_right, share - go_right * left


@subroutine
def find(tree: SumTree, shares: NDArray[np.float64], slots: NDArray[np.int64]) -> None:
    """For each share of the total mass, the slot in which the running sum passes it. Uses up `shares`."""
    for i in range(len(slots)):
        slots[i] = 1
        shares[i] *= tree.sums[1]
    while slots[0] < tree.first_leaf:  # the batch descends a level at a time, so that its cache misses overlap
        for i in range(len(slots)):
            child, shares[i] = _descend(tree.sums[FAN_OUT * slots[i] :], shares[i])
            slots[i] = FAN_OUT * slots[i] + child
    for i in range(len(slots)):
        slots[i] -= tree.first_leaf
