"""A batch as arrays, and the two kernels through which Python draws one and hands back its TD errors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel
from dqn.replay.sampler import Sampler, draw, reprioritize
from dqn.replay.storage import Storage

ACCEPTED, BAD_ERROR, BAD_SLOT = range(3)


class Batch(NamedTuple):
    """Sampled transitions, one a row. The TD target of each is `reward + discount * V(next_observation)`."""

    observation: NDArray[np.float32]
    action: NDArray[np.int64]
    reward: NDArray[np.float32]
    discount: NDArray[np.float32]
    next_observation: NDArray[np.float32]
    weight: NDArray[np.float32]
    slot: NDArray[np.int64]


def empty_batch(size: int, features: int) -> Batch:
    new, shape, number = np.empty, (size, features), np.float32
    starts, ends = new(shape, number), new(shape, number)
    return Batch(
        starts, new(size, np.int64), new(size, number), new(size, number), ends, new(size, number), new(size, np.int64)
    )


@kernel
def fill(storage: Storage, sampler: Sampler, added: int, draws: NDArray[np.float64], beta: float, batch: Batch) -> None:
    draw(sampler, added, draws, beta, batch.slot, batch.weight)
    for i, slot in enumerate(batch.slot):
        outcome = storage.outcomes[slot]
        batch.action[i], batch.reward[i], batch.discount[i] = outcome.action, outcome.reward, outcome.discount
    for i, slot in enumerate(batch.slot):
        for feature in range(batch.observation.shape[1]):
            batch.observation[i, feature] = storage.observations[slot, 0, feature]
            batch.next_observation[i, feature] = storage.observations[slot, 1, feature]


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
