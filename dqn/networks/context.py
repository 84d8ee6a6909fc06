"""What an episode's Q-values depend on beside the observation: a recurrent state, and the member of an ensemble."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dqn.networks.architecture import Architecture


class Stepping(Protocol):
    """A `QNetwork`, or a policy's network."""

    architecture: Architecture

    def member_values(
        self, arrays: Sequence[NDArray], state: NDArray[np.float32] | None = None, member: int | None = None
    ) -> tuple[NDArray[np.float32], NDArray[np.float32] | None]:
        """Q of shape (members, batch, actions), and the core's part of the next state."""


class Context:
    """It has an entry for each stream. With `rng`, one member plays each episode, and otherwise their mean does.

    That makes an ensemble's exploration deep (Osband et al., 2016).

    Attributes:
        states: The recurrent state with which each stream came to its current observation.
        fields: What a store is to keep of this with each step.
        sees_every_step: Whether `q_values` must be called even where the action will be random.
    """

    def __init__(self, network: Stepping, streams: int, rng: np.random.Generator | None = None) -> None:
        self._network, self._own = network, network.architecture
        self._rng = rng if self._own.members > 1 else None
        self._members = np.zeros(streams, np.int64)
        self.states, self._after = np.zeros((2, streams, self._own.state_size), np.float32)
        self.sees_every_step = bool(self._own.recurrent)
        self.fields = {"state": self.states} if self._own.recurrent else {}

    def begin(self, streams: NDArray[np.int64]) -> None:
        """These streams start an episode."""
        if self._own.recurrent:
            self.states[streams] = 0
        if self._rng:
            self._members[streams] = self._rng.integers(self._own.members, size=len(streams))

    def member_values(
        self, arrays: Sequence[NDArray], streams: slice, member: int | None = None
    ) -> NDArray[np.float32]:
        """For the current observations of these streams, of shape (members, streams, actions)."""
        q, after = self._network.member_values(arrays, self.states[streams], member)
        if after is not None:
            self._after[streams, self._own.actions :] = after
        return q

    def q_values(self, arrays: Sequence[NDArray], streams: slice) -> NDArray[np.float32]:
        members = self._members[streams]
        if self._rng is None:
            q = self.member_values(arrays, streams)
            return np.asarray(q[0] if len(q) == 1 else q.mean(axis=0))
        if len(members) == 1:
            return np.asarray(self.member_values(arrays, streams, members.item())[0])
        return self.member_values(arrays, streams)[members, np.arange(len(members))]

    def took(self, streams: NDArray[np.int64], actions: NDArray[np.int64]) -> None:
        """These streams move on to their next observation. `actions` has a row of entries for every stream."""
        if not self._own.recurrent:
            return
        if len(streams) == actions.shape[1] == 1:  # the same, at a quarter of the cost
            stream = streams.item()
            self.states[stream] = self._after[stream]
            self.states[stream, actions.item(stream, 0)] = 1
        else:
            self.states[streams] = self._after[streams]
            self.states[streams[:, None], actions[streams]] = 1

    def moved_to(self, network: Stepping) -> "Context":
        """The same states, for this network with room for another number of rows."""
        other = Context(network, len(self.states))
        kept = ([*each.own_slices, slice(each.actions, None)] for each in (self._own, network.architecture))
        for source, target in zip(*kept, strict=True):
            other.states[:, target] = self.states[:, source]
        return other

    def state_dict(self) -> dict[str, NDArray]:
        """Its arrays themselves."""
        memory = {"states": self.states, "after": self._after} if self._own.recurrent else {}
        return memory | ({"members": self._members} if self._rng else {})
