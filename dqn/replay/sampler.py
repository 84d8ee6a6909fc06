"""Which stored transitions make a batch. Both engines draw through these kernels, so they see the same batches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel, subroutine
from dqn.replay import prioritized
from dqn.replay.rank_tree import NODE, empty_rank_tree, set_priority
from dqn.replay.sum_tree import SumTree, empty_sum_tree, set_mass
from dqn.settings.groups import REPLAY_KINDS, Replay

UNIFORM, PROPORTIONAL, RANK, IN_ORDER = map(REPLAY_KINDS.index, ["uniform", "prioritized", "rank", "none"])
OWN = len(REPLAY_KINDS)  # a user's sampler has drawn already
DRAWN = OWN + 1  # so has a built-in one, whose weights are for β = 1. The priorities are only noted
_LEAST_MASS = 1e-300  # p^α may underflow, and a slot with no mass could never be drawn again
_BOOTSTRAP_ROWS = 65_521  # slots that are this far apart have the same members
ACCEPTED, BAD_ERROR, BAD_SLOT = range(3)


class Sampler(NamedTuple):
    """One type for every kind, so that the fused update compiles once. Arrays that a kind doesn't use are empty."""

    kind: int
    capacity: int
    alpha: float
    min_priority: float
    seen: NDArray[np.int64]  # (1,): the steps that have had their first priority or, in order, were handed out
    order: NDArray[np.int32]  # the slot that is handed out in the turn of each
    priorities: NDArray[np.float64]
    block_bits: int  # there are about as many blocks of slots as a block has slots
    bounds: NDArray[np.float64]  # for each block, a number that none of its priorities exceeds
    sum_tree: SumTree
    rank_tree: NDArray
    rank_mass: NDArray[np.float64]


def empty_sampler(replay: Replay) -> Sampler:
    kind, capacity = REPLAY_KINDS.index(replay.kind) if replay.sampler is None else OWN, int(replay.capacity)
    block_bits = capacity.bit_length() // 2
    return Sampler(
        kind,
        capacity,
        float(replay.alpha),
        float(replay.min_priority),
        seen=np.zeros(1, np.int64),
        order=np.arange(capacity if kind == IN_ORDER else 0, dtype=np.int32),
        priorities=np.zeros(capacity if replay.prioritized else 0),
        block_bits=block_bits,
        bounds=np.zeros((capacity >> block_bits) + 1),
        sum_tree=empty_sum_tree(capacity if kind == PROPORTIONAL else 0),
        rank_tree=empty_rank_tree(capacity if kind == RANK else 0),
        rank_mass=prioritized.cumulative_rank_mass(capacity if kind == RANK else 0, replay.alpha),
    )


def sampler_bytes(replay: Replay) -> int:
    return replay.capacity * {"prioritized": 8 + 10, "rank": 8 + NODE.itemsize + 8, "none": 4}.get(replay.kind, 0)


@subroutine
def _assign(sampler: Sampler, slot: int, priority: float) -> None:
    sampler.priorities[slot], block = priority, slot >> sampler.block_bits
    sampler.bounds[block] = max(sampler.bounds[block], priority)
    if sampler.kind == PROPORTIONAL:
        set_mass(sampler.sum_tree, slot, max(priority**sampler.alpha, _LEAST_MASS))
    elif sampler.kind == RANK:
        set_priority(sampler.rank_tree, slot, priority)


@kernel
def restore(sampler: Sampler, priorities: NDArray[np.float64]) -> None:
    """Rebuild an empty sampler's tree from the priorities of its first slots."""
    for slot in range(len(priorities)):
        _assign(sampler, slot, priorities[slot])


@subroutine
def _largest(priorities: NDArray[np.float64], block_bits: int, bounds: NDArray[np.float64]) -> float:
    """Tighten the highest bound until it is the priority of a slot."""
    while True:
        block, bound, largest = 0, 0.0, 0.0
        for other in range(len(bounds)):
            if bounds[other] > bound:
                block, bound = other, bounds[other]
        for priority in priorities[block << block_bits : (block + 1) << block_bits]:
            largest = max(largest, priority)
        if largest >= bound:
            return largest
        bounds[block] = largest


@kernel
def admit(sampler: Sampler, added: int) -> None:
    """Give the largest priority that is now held, or at first 1, to each step that has come since the last call."""
    if len(sampler.priorities) and sampler.seen[0] < added:
        largest = _largest(sampler.priorities, sampler.block_bits, sampler.bounds) or 1.0
        for number in range(max(sampler.seen[0], added - sampler.capacity), added):
            _assign(sampler, number % sampler.capacity, largest)
        sampler.seen[0] = added


@subroutine
def draw(
    sampler: Sampler,
    added: int,
    draws: NDArray[np.float64],
    beta: float,
    slots: NDArray[np.int64],
    weights: NDArray[np.float32],
) -> None:
    """Turn uniform `draws` (which are used up) into a batch of slots and their importance weights.

    Where they are drawn already, they are the slots and then the weights.
    """
    admit(sampler, added)
    size = min(added, sampler.capacity)
    if sampler.kind == UNIFORM:
        for i in range(len(slots)):
            slots[i], weights[i] = int(draws[i] * size), 1.0
    elif sampler.kind >= OWN:
        for i in range(len(slots)):
            slots[i], weights[i] = int(draws[i]), draws[len(slots) + i]
            if sampler.kind == DRAWN and weights[i] != 1:
                weights[i] = draws[len(slots) + i] ** beta
    elif sampler.kind == IN_ORDER:
        first = max(sampler.seen[0], added - size)
        for i in range(len(slots)):
            slots[i], weights[i] = sampler.order[(first + i) % sampler.capacity], 1.0
        sampler.seen[0] = first + len(slots)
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
        for i in range(len(slots)):
            _assign(sampler, slots[i], abs(errors[i]) + sampler.min_priority)


draw_batch = kernel(draw)


@kernel
def take_errors(sampler: Sampler, added: int, slots: NDArray[np.int64], errors: NDArray[np.float32]) -> int:
    """Set the priorities, unless an error is not finite or a slot is out of range."""
    for i in range(len(slots)):
        if not np.isfinite(errors[i]):
            return BAD_ERROR
        if not 0 <= slots[i] < min(added, sampler.capacity):
            return BAD_SLOT
    reprioritize(sampler, added, slots, errors)
    return ACCEPTED


def bootstrap_weights(members: int, share: float) -> NDArray[np.float32]:
    """The row `slot % len(weights)` has 0 for each member whose sample lacks that slot (Osband et al., 2016)."""
    share = share if members > 1 else 1
    draws = np.random.default_rng(0).random((_BOOTSTRAP_ROWS if share < 1 else 1, members), np.float32)
    return np.asarray((draws < share) / np.float32(share), np.float32)
