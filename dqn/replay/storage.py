"""Transitions in preallocated arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import inlined
from dqn.memory import aligned_zeros

# One `discount` stands for γ^k and the done flag: it is 0 where the episode terminated.
OUTCOME = np.dtype([("action", np.int64), ("reward", np.float32), ("discount", np.float32)], align=True)


class Storage(NamedTuple):
    """A ring of transitions. What one update reads lies side by side, so a sample costs few cache misses."""

    observations: NDArray[np.float32]  # (slots, 2, features): where a transition starts, and where it ends
    outcomes: NDArray  # (slots,) of OUTCOME


@inlined
def observation_at(storage: Storage, slot: int, which: int) -> NDArray[np.float32]:
    """The stored observation at which a transition starts (0) or ends (1)."""
    row: NDArray[np.float32] = storage.observations[slot, which]
    return row


def empty_storage(slots: int, features: int) -> Storage:
    return Storage(aligned_zeros(slots, 2, features), aligned_zeros(slots, dtype=OUTCOME))


def storage_bytes(slots: int, features: int) -> int:
    return slots * (2 * 4 * features + OUTCOME.itemsize)
