"""Prioritized replay (Schaul et al., 2016): P(i) = m_i / Σ m, with the mass m in two variants.

Proportional: m_i = p_i^α, with p_i = |TD error| + a small constant. Rank-based: m_i = rank(p_i)^−α.
"""

import numpy as np
from numpy.typing import NDArray

from dqn.jit import subroutine
from dqn.replay.rank_tree import slot_at
from dqn.replay.sum_tree import SumTree, find


def cumulative_rank_mass(slots: int, alpha: float) -> NDArray[np.float64]:
    mass = np.arange(1.0, slots + 1)
    return np.cumsum(np.power(mass, -alpha, out=mass), out=mass)


@subroutine
def stratify(draws: NDArray[np.float64]) -> None:
    """Move the i-th of k uniform draws into the i-th of k equal parts of [0, 1), which lowers a batch's variance."""
    for i in range(len(draws)):
        draws[i] = (i + draws[i]) / len(draws)


@subroutine
def draw_proportional(tree: SumTree, draws: NDArray[np.float64], slots: NDArray[np.int64]) -> None:
    """Fill `slots`, and replace each draw with the mass of its slot."""
    find(tree, draws, slots)
    for i in range(len(slots)):
        draws[i] = tree.sums[tree.first_leaf + slots[i]]


@subroutine
def draw_by_rank(
    tree: NDArray, cumulative: NDArray[np.float64], alpha: float, draws: NDArray[np.float64], slots: NDArray[np.int64]
) -> None:
    """Fill `slots`, and replace each draw with the mass of its slot. `cumulative` has one entry a stored transition."""
    for i in range(len(slots)):
        rank, last = 0, len(cumulative) - 1
        while rank < last:
            middle = (rank + last) // 2
            if cumulative[middle] <= draws[i] * cumulative[-1]:
                rank = middle + 1
            else:
                last = middle
        slots[i] = slot_at(tree, rank)
        draws[i] = (rank + 1.0) ** -alpha


@subroutine
def importance_weights(masses: NDArray[np.float64], beta: float, weights: NDArray[np.float32]) -> None:
    """w_i = (N P(i))^−β / max w, the maximum taken over the batch. N and Σ m cancel."""
    least = masses[0]
    for mass in masses:
        least = min(least, mass)
    for i in range(len(masses)):
        weights[i] = (least / masses[i]) ** beta
