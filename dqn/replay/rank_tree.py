"""An order-statistic tree: finds the slot with the k-th highest priority, and changes a priority, in O(log n).

It is a treap (Seidel and Aragon, 1996): a search tree by priority, and a heap by a fixed scramble of the slot, which
keeps it shallow. Ranks are exact at all times. Slot s is node s + 1. Node 0 stands for "no node", and its `higher`
link holds the root.
"""

import numpy as np
from numpy.typing import NDArray

from dqn.jit import subroutine

NODE = np.dtype([("priority", np.float64), ("size", np.int64), ("child", np.int64, (2,))], align=True)
HIGHER, LOWER = 0, 1


def empty_rank_tree(slots: int) -> NDArray:
    return np.zeros(slots + 1, dtype=NODE)


@subroutine
def _height(node: int) -> np.uint64:
    """SplitMix64's one-to-one scramble."""
    bits = np.uint64(node)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@subroutine
def _side(tree: NDArray, node: int, other: int) -> int:
    """On which side of `other` does `node` belong? Among equal priorities, the later slot ranks higher."""
    mine, theirs = tree[node].priority, tree[other].priority
    return HIGHER if mine > theirs or (mine == theirs and node > other) else LOWER


@subroutine
def _remove(tree: NDArray, node: int) -> None:
    parent, side, at = 0, HIGHER, tree[0].child[HIGHER]
    while at != node:
        tree[at].size -= 1
        parent, side = at, _side(tree, node, at)
        at = tree[at].child[side]

    high, low = tree[node].child[HIGHER], tree[node].child[LOWER]
    while high and low:  # zip the two subtrees together in its place
        size = tree[high].size + tree[low].size
        if _height(high) > _height(low):
            tree[parent].child[side] = high
            parent, side, high = high, LOWER, tree[high].child[LOWER]
        else:
            tree[parent].child[side] = low
            parent, side, low = low, HIGHER, tree[low].child[HIGHER]
        tree[parent].size = size
    tree[parent].child[side] = high + low  # at most one is left


@subroutine
def _count_higher(tree: NDArray, node: int, at: int) -> int:
    """How many nodes of the subtree `at` rank above `node`."""
    count = 0
    while at:
        side = _side(tree, node, at)
        if side == LOWER:
            count += tree[tree[at].child[HIGHER]].size + 1
        at = tree[at].child[side]
    return count


@subroutine
def _insert(tree: NDArray, node: int) -> None:
    parent, side, at = 0, HIGHER, tree[0].child[HIGHER]
    while at and _height(at) > _height(node):
        tree[at].size += 1
        parent, side = at, _side(tree, node, at)
        at = tree[at].child[side]
    tree[parent].child[side] = node
    tree[node].size = tree[at].size + 1

    higher = _count_higher(tree, node, at)
    lower = tree[at].size - higher
    high, high_side, low, low_side = node, HIGHER, node, LOWER
    while at:  # unzip the subtree that it displaced into its two children
        if _side(tree, node, at) == LOWER:
            tree[high].child[high_side], tree[at].size = at, higher
            higher -= tree[tree[at].child[HIGHER]].size + 1
            high, high_side, at = at, LOWER, tree[at].child[LOWER]
        else:
            tree[low].child[low_side], tree[at].size = at, lower
            lower -= tree[tree[at].child[LOWER]].size + 1
            low, low_side, at = at, HIGHER, tree[at].child[HIGHER]
    tree[high].child[high_side] = tree[low].child[low_side] = 0


@subroutine
def set_priority(tree: NDArray, slot: int, priority: float) -> None:
    if tree[slot + 1].size:
        _remove(tree, slot + 1)
    tree[slot + 1].priority = priority
    _insert(tree, slot + 1)


@subroutine
def slot_at(tree: NDArray, rank: int) -> int:
    """The slot that has `rank` others above it."""
    at: int = tree[0].child[HIGHER]
    while True:
        above = tree[tree[at].child[HIGHER]].size
        if rank == above:
            return at - 1
        if rank < above:
            at = tree[at].child[HIGHER]
        else:
            rank, at = rank - above - 1, tree[at].child[LOWER]
