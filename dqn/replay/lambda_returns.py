"""Learning from the latest steps alone, on Q(λ) returns, as PQN does (Gallici et al., 2025)."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from dqn.errors import SettingError
from dqn.jit import kernel
from dqn.replay.buffer import ReplayBuffer
from dqn.spaces.observations import Vector

_LEAST_AT_ONCE, _NUMBERS_AT_ONCE = 256, 2**15  # observations, and the numbers in them if they are small vectors


@kernel
def lambda_returns(
    steps: NDArray, added: int, next_value: Vector, lam: float, gain: float, transitions: NDArray
) -> None:
    """G = r + discount · ((1 − λ) V′ + λ G′) in place of r. Where the return can't go on, G′ is V′."""
    for number in range(added - 1, added - 1 - len(next_value), -1):
        slot = number % len(transitions)
        own = transitions[slot]
        later = transitions[steps[slot].follower].reward if steps[slot].goes_on else next_value[slot]
        own.reward += own.discount * ((1 - lam) * next_value[slot] + lam * later)
        own.reward -= gain
        own.discount = own.steps = 0


class LambdaReturns:
    """During a burst, the buffer hands out all its steps `epochs` times, with λ-returns as rewards and discounts of 0.

    `next_values` gives the greedy value of the observation after each of some transitions. With `in_bulk`, it is
    given many at once, which saves calls.
    """

    def __init__(
        self,
        buffer: ReplayBuffer,
        next_values: Callable[[NDArray], Vector],
        *,
        q_lambda: float,
        epochs: int,
        in_bulk: bool = False,
    ) -> None:
        if buffer.settings.kind != "none" or buffer.store.n_step != 1:
            raise SettingError('q_lambda needs a buffer of single steps in order: Replay("none") and n_step=1.')
        self._buffer, self._next_values, self._lambda, self._epochs = buffer, next_values, float(q_lambda), epochs
        self._at_once = _LEAST_AT_ONCE * max(_NUMBERS_AT_ONCE // (_LEAST_AT_ONCE * buffer.store.features) * in_bulk, 1)

    def passes(self, batch_size: int, updates: int) -> Iterator[int]:
        buffer, size = self._buffer, len(self._buffer)
        if size < batch_size:
            return
        transitions, order = buffer.transitions().outcomes, buffer.sampler.order[:size]
        parts = np.split(transitions[:size], range(self._at_once, size, self._at_once))
        values = np.concatenate(list(map(self._next_values, parts)))
        try:
            store = buffer.store
            lambda_returns(store.tables.steps, store.added, values, self._lambda, store.gain.item(), transitions)
            for _ in range(self._epochs):
                order[:] = order[buffer.rng.permutation(size)]
                buffer.sampler.seen[0] = buffer.store.added - size
                yield size // batch_size
        finally:
            order[:] = np.arange(size)
            buffer.refold()
