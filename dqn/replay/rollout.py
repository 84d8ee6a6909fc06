"""Learning from the latest steps alone, on Q(λ) returns, as PQN does (Gallici et al., 2025)."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.jit import kernel
from dqn.replay.batch import Batch
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.n_step import Steps, Streams
from dqn.settings import Replay
from dqn.spaces.observations import Vector

_VALUED_AT_ONCE = 256  # observations
_NONE = -1


@kernel
def lambda_returns(
    reward: Vector, discount: Vector, next_value: Vector, follower: NDArray[np.int64], lam: float
) -> None:
    """G = r + discount · ((1 − λ) V′ + λ G′) in place of r. Where no step follows in the episode, G′ is V′."""
    for step in range(len(reward) - 1, -1, -1):
        later = next_value[step] if follower[step] == _NONE else reward[follower[step]]
        reward[step] += discount[step] * ((1 - lam) * next_value[step] + lam * later)


@kernel
def _link(follower: NDArray[np.int64], latest: NDArray[np.int64], slot: int, steps: NDArray, streams: Streams) -> int:
    """Make each step the follower of its episode's step before, unless it cuts the trace. Returns the next slot."""
    for stream in streams:
        if slot == 0:
            for links in follower, latest:
                for i in range(len(links)):
                    links[i] = _NONE
        step = steps[stream]
        if latest[stream] != _NONE and not step.cut:
            follower[latest[stream]] = slot
        latest[stream] = _NONE if step.terminated or step.truncated else slot
        slot = (slot + 1) % len(follower)
    return slot


class Rollout:
    """A store of the last `steps` steps, which hands them out `epochs` times with λ-returns as their rewards.

    Their discounts are then 0, since nothing is left to bootstrap. A burst of updates must come every `steps` steps.
    """

    def __init__(
        self,
        features: int,
        steps: int,
        *,
        q_lambda: float,
        epochs: int = 1,
        gamma: float = 0.99,
        streams: int = 1,
        seed: int | np.random.SeedSequence = 0,
    ) -> None:
        self._buffer = ReplayBuffer(features, Replay("none", steps), gamma=gamma, streams=streams, seed=seed)
        self.ring, self._lambda, self._epochs = self._buffer.ring, float(q_lambda), epochs
        self._follower = np.full(steps, _NONE)  # for each slot, the slot of its episode's next step
        self._latest = np.full(streams, _NONE)  # for each stream, the slot of its episode's latest step
        self._slot = 0

    def add_steps(self, steps: Steps, streams: Streams) -> None:
        self._slot = _link(self._follower, self._latest, self._slot, steps.outcomes, streams)
        self._buffer.add_steps(steps, streams)

    def drop_unfinished(self, *, stream: int = 0) -> None:
        self._latest[stream] = _NONE

    def passes(self, batch_size: int, updates: int, best_values: Callable[[Vector], Vector]) -> Iterator[int]:
        self.compute_returns(best_values)
        for _ in range(self._epochs):
            self.ring.reshuffle()
            yield len(self.ring) // batch_size

    def compute_returns(self, best_values: Callable[[Vector], Vector]) -> None:
        """Replace each reward with its λ-return, and each discount with 0."""
        observations, outcomes = self.ring.storage
        firsts = range(0, len(outcomes), _VALUED_AT_ONCE)
        values = [best_values(observations[first : first + _VALUED_AT_ONCE, 1].copy()) for first in firsts]
        lambda_returns(outcomes["reward"], outcomes["discount"], np.concatenate(values), self._follower, self._lambda)
        outcomes["discount"] = 0

    def sample(self, batch_size: int, *, beta: float = 1.0) -> Batch:
        return self._buffer.sample(batch_size, beta=beta)

    def update_priorities(self, slots: ArrayLike, errors: ArrayLike) -> None:
        """A rollout is read in order, so it has no priorities."""

    def state_dict(self) -> dict[str, Any]:
        links = {"follower": self._follower.copy(), "latest": self._latest.copy(), "slot": self._slot}
        return self._buffer.state_dict() | {"rollout": links}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._buffer.load_state_dict(state)
        links = state["rollout"]
        self._follower[:], self._latest[:], self._slot = links["follower"], links["latest"], int(links["slot"])
