"""Learning from the latest steps alone, on Q(λ) returns, as PQN does (Gallici et al., 2025)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel
from dqn.replay.buffer import ReplayBuffer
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


class Rollout:
    """Stands before a buffer of one-step transitions that holds just one rollout, and notes which follows which."""

    def __init__(self, replay: ReplayBuffer, steps: int, streams: int) -> None:
        self._replay = replay
        self._follower, self._latest, self._slot = np.full(steps, _NONE), np.full(streams, _NONE), 0

    def add(
        self, start: Vector, action: int, reward: float, end: Vector, terminated: bool, truncated: bool, *, stream: int
    ) -> None:
        if self._slot == 0:
            self._follower[:] = self._latest[:] = _NONE
        if self._latest[stream] != _NONE:
            self._follower[self._latest[stream]] = self._slot
        self._latest[stream] = _NONE if terminated or truncated else self._slot
        self._slot = (self._slot + 1) % len(self._follower)
        self._replay.add(start, action, reward, end, terminated, truncated, stream=stream)

    def drop_unfinished(self, *, stream: int) -> None:
        self._latest[stream] = _NONE

    def close(self, value: Callable[[Vector], Vector], lam: float) -> None:
        """Turn each reward into its whole TD target, so that nothing is left to bootstrap."""
        observations, outcomes = self._replay._storage
        parts = range(0, len(outcomes), _VALUED_AT_ONCE)
        values = np.concatenate([value(observations[first : first + _VALUED_AT_ONCE, 1].copy()) for first in parts])
        lambda_returns(outcomes["reward"], outcomes["discount"], values, self._follower, float(lam))
        outcomes["discount"] = 0

    def state_dict(self) -> dict[str, Any]:
        return {"follower": self._follower.copy(), "latest": self._latest.copy(), "slot": self._slot}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._follower[:], self._latest[:], self._slot = state["follower"], state["latest"], int(state["slot"])
