"""A sum tree: draws a slot in proportion to its mass, and changes a mass, in O(log n).

Node i has the children 8i to 8i + 7, which fill one cache line, and the root is node 1. A parent is always summed
anew from its children, so rounding errors can't build up, and the whole tree follows from its leaves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel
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


@kernel
def set_mass(tree: SumTree, slot: int, mass: float) -> None:
    node = tree.first_leaf + slot
    tree.sums[node] = mass
    while node > 1:
        node //= FAN_OUT
        total = 0.0
        for child in range(FAN_OUT):
            total += tree.sums[FAN_OUT * node + child]
        tree.sums[node] = total


@kernel
def find(tree: SumTree, shares: NDArray[np.float64], slots: NDArray[np.int64]) -> None:
    """For each share of the total mass, the slot in which the running sum passes it. Uses up `shares`."""
    for i in range(len(slots)):
        slots[i] = 1
        shares[i] *= tree.sums[1]
    while slots[0] < tree.first_leaf:  # the batch descends a level at a time, so that its cache misses overlap
        for i in range(len(slots)):
            first = FAN_OUT * slots[i]
            chosen, before, running = 0, 0.0, 0.0
            for child in range(FAN_OUT):
                mass = tree.sums[first + child]
                if (mass > 0) & (running <= shares[i]):  # an empty child is never chosen, whatever the rounding
                    chosen, before = child, running
                running += mass
            slots[i] = first + chosen
            shares[i] -= before
    for i in range(len(slots)):
        slots[i] -= tree.first_leaf
