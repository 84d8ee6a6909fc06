"""Value iteration in which one player maximizes and the other minimizes (Shapley, 1953)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tabular.arrays.tables import Flags, Floats
from tabular.model.mdp import MDP

Progress = Callable[[int, float, float | None], object]
TIE = 1e-12  # of the largest value, within which moves count as equal


class Iterated(NamedTuple):
    values: Floats  # of the first player, by state
    q: Floats  # of the player who moves, by pair
    pairs: NDArray[np.intp]  # each state's choice
    residuals: list[float]
    error_bound: float | None


def minimax(
    mdp: MDP,
    signs: Floats,
    tol: float,
    max_iterations: int,
    *,
    allowed: Flags | None = None,
    following: tuple[Flags, Floats] | None = None,
    progress: Progress | None = None,
) -> Iterated:
    """`signs` is 1 in the first player's states and −1 in the other's, and a player chooses among `allowed` pairs.

    `following` marks states in which no one chooses, and gives the probability of each pair there. A state keeps its
    choice until another is better. So a won position takes the first win that was found, and never goes in circles.
    """
    firsts, owner = mdp.first_pair[:-1], mdp.state_of
    values, pairs, residuals = np.zeros(mdp.n_states), firsts.astype(np.intp), list[float]()
    closed, numbers = 0.0 if allowed is None else np.where(allowed, 0, -np.inf), np.arange(len(owner))
    while True:
        returns = mdp.reward + mdp.gamma * (mdp.matrix @ values)
        q = signs[owner] * returns
        best = np.maximum.reduceat(q + closed, firsts)
        is_best = q + closed >= (best - TIE * np.abs(returns).max())[owner]
        pairs = np.where(is_best[pairs], pairs, np.minimum.reduceat(np.where(is_best, numbers, len(owner)), firsts))
        earlier, values = values, signs * best + 0.0
        if following:
            values = np.where(following[0], np.add.reduceat(following[1] * returns, firsts), values)
        residuals.append(residual := float(np.abs(values - earlier).max()))
        bound = mdp.gamma * residual / (1 - mdp.gamma) if mdp.gamma < 1 else None if residual else 0.0
        if progress:
            progress(len(residuals), residual, bound)
        if (residual * 1e3 if bound is None else bound) <= tol or len(residuals) == max_iterations:
            return Iterated(values, q, pairs, residuals, bound)


def has_cycles(mdp: MDP) -> bool:
    """Return whether a position can come again in one game."""
    moves = mdp.matrix.tocoo()
    taken = moves.data > 0
    sources, targets = mdp.state_of[moves.row[taken]], moves.col[taken]
    graph = csr_array((np.ones(len(sources)), (sources, targets)), shape=(mdp.n_states,) * 2)
    return bool((sources == targets).any() or connected_components(graph, connection="strong")[0] < mdp.n_states)
