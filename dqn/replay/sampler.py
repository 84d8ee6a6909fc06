"""Which stored transitions make a batch. Both engines draw through these kernels, so they see the same batches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel, subroutine
from dqn.replay import prioritized
from dqn.replay.rank_tree import NODE, empty_rank_tree, set_priority
from dqn.replay.sum_tree import SumTree, empty_sum_tree, set_mass
from dqn.settings import REPLAY_KINDS, Replay

UNIFORM, PROPORTIONAL, RANK, IN_ORDER = map(REPLAY_KINDS.index, ["uniform", "prioritized", "rank", "none"])
_LEAST_MASS = 1e-300  # p^α may underflow, and a slot with no mass could never be drawn again

# `seen` counts the transitions that have had their first priority or, in order, have been handed out.
PROGRESS = np.dtype([("seen", np.int64), ("top_priority", np.float64)], align=True)


class Sampler(NamedTuple):
    """One type for every kind, so that the fused update compiles once. Arrays that a kind doesn't use are empty."""

    kind: int
    capacity: int
    alpha: float
    min_priority: float
    progress: NDArray  # (1,) of PROGRESS
    priorities: NDArray[np.float64]
    sum_tree: SumTree
    rank_tree: NDArray
    rank_mass: NDArray[np.float64]


def empty_sampler(replay: Replay) -> Sampler:
    kind, capacity = REPLAY_KINDS.index(replay.kind), int(replay.capacity)
    return Sampler(
        kind,
        capacity,
        float(replay.alpha),
        float(replay.min_priority),
        progress=np.array([(0, 1.0)], dtype=PROGRESS),
        priorities=np.zeros(capacity if replay.prioritized else 0),
        sum_tree=empty_sum_tree(capacity if kind == PROPORTIONAL else 0),
        rank_tree=empty_rank_tree(capacity if kind == RANK else 0),
        rank_mass=prioritized.cumulative_rank_mass(capacity if kind == RANK else 0, replay.alpha),
    )


def sampler_bytes(replay: Replay) -> int:
    return replay.capacity * {"prioritized": 8 + 10, "rank": 8 + NODE.itemsize + 8}.get(replay.kind, 0)


@subroutine
def _assign(sampler: Sampler, slot: int, priority: float) -> None:
    sampler.priorities[slot] = priority
    if sampler.kind == PROPORTIONAL:
        set_mass(sampler.sum_tree, slot, max(priority**sampler.alpha, _LEAST_MASS))
    else:
        set_priority(sampler.rank_tree, slot, priority)


@kernel
def restore(sampler: Sampler, priorities: NDArray[np.float64]) -> None:
    """Rebuild an empty sampler's tree from the priorities of its first slots."""
    for slot in range(len(priorities)):
        _assign(sampler, slot, priorities[slot])


@kernel
def admit(sampler: Sampler, added: int) -> None:
    """Give the highest priority yet to each transition that has come since the last call."""
    if len(sampler.priorities):
        progress = sampler.progress[0]
        for number in range(max(progress.seen, added - sampler.capacity), added):
            _assign(sampler, number % sampler.capacity, progress.top_priority)
        progress.seen = added


@subroutine
def draw(
    sampler: Sampler,
    added: int,
    draws: NDArray[np.float64],
    beta: float,
    slots: NDArray[np.int64],
    weights: NDArray[np.float32],
) -> None:
    """Turn uniform `draws` (which are used up) into a batch of slots and their importance weights."""
    admit(sampler, added)
    size = min(added, sampler.capacity)
    if sampler.kind == UNIFORM:
        for i in range(len(slots)):
            slots[i], weights[i] = int(draws[i] * size), 1.0
    elif sampler.kind == IN_ORDER:
        first = max(sampler.progress[0].seen, added - size)
        for i in range(len(slots)):
            slots[i], weights[i] = (first + i) % sampler.capacity, 1.0
        sampler.progress[0].seen = first + len(slots)
    else:
        prioritized.stratify(draws)
        if sampler.kind == PROPORTIONAL:
            prioritized.draw_proportional(sampler.sum_tree, draws, slots)
        else:
            prioritized.draw_by_rank(sampler.rank_tree, sampler.rank_mass[:size], sampler.alpha, draws, slots)
        prioritized.importance_weights(draws, beta, weights)


@subroutine
def reprioritize(sampler: Sampler, added: int, slots: NDArray[np.int64], errors: NDArray[np.float32]) -> None:
    """p_i = |δ_i| + a small constant. The errors must be finite."""
    admit(sampler, added)
    if len(sampler.priorities):
        progress = sampler.progress[0]
        for i in range(len(slots)):
            priority = abs(errors[i]) + sampler.min_priority
            progress.top_priority = max(progress.top_priority, priority)
            _assign(sampler, slots[i], priority)
