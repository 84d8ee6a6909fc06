"""What an episode's Q-values depend on beside the observation: a recurrent state, or the member of an ensemble."""

from collections.abc import Callable, Sequence
from typing import Protocol, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dqn.devices import to_device
from dqn.networks.ensemble import Ensemble
from dqn.networks.on_arrays import OneMember, RecurrentStep, Unchanged
from dqn.networks.q_network import QNetwork
from dqn.networks.recurrent import RecurrentNetwork
from dqn.replay.n_step import Streams

Array = NDArray[np.float32]


class Context(Protocol):
    """It has an entry for each stream."""

    sees_every_step: bool  # even one with a random action

    def begin(self, streams: Streams) -> None:
        """These streams start an episode."""

    def q_values(self, arrays: Sequence[NDArray], streams: slice) -> Array:
        """For the current observations of these streams."""

    def took(self, streams: Streams, actions: NDArray[np.int64]) -> None:
        """Their steps are stored. `actions` has a row of entries for every stream."""

    def state_dict(self) -> dict[str, NDArray]:
        """Its arrays themselves."""


def _tensors(network: QNetwork, arrays: Sequence[NDArray]) -> tuple[Tensor, ...]:
    observation = network.to_observation(arrays)
    return (observation,) if isinstance(observation, Tensor) else observation


class Memory:
    """`states` has the recurrent state with which each stream came to its current observation."""

    sees_every_step = True

    def __init__(self, network: QNetwork, streams: int) -> None:
        self._network, self._module = network, cast(RecurrentNetwork, network.module)
        self.states, self._after = np.zeros((2, streams, self._module.state_size), np.float32)
        self._is_plain = Unchanged(network)
        self._step = (
            RecurrentStep(self._module) if self._is_plain and network.head.distribution.kind == "none" else None
        )

    def begin(self, streams: Streams) -> None:
        self.states[streams] = 0

    def q_values(self, arrays: Sequence[NDArray], streams: slice) -> Array:
        step: Callable[..., tuple[Array, Array]] = self._step if self._step and self._is_plain else self._step_in_torch
        q, self._after[streams, self._module.actions :] = step(*arrays, self.states[streams])
        return q

    @torch.inference_mode()
    def _step_in_torch(self, *arrays: NDArray) -> tuple[Array, Array]:
        state = to_device(arrays[-1], self._network.device)
        output, after = self._module.step(_tensors(self._network, arrays[:-1]), state)
        return self._network.head.q_values(output).cpu().numpy(), after.cpu().numpy()

    def took(self, streams: Streams, actions: NDArray[np.int64]) -> None:
        self.states[streams] = self._after[streams]
        self.states[streams[:, None], actions[streams]] = 1

    def state_dict(self) -> dict[str, NDArray]:
        return {"states": self.states, "after": self._after}


class Members:
    """Each episode is played by one member, which makes its exploration deep (Osband et al., 2016)."""

    sees_every_step = False

    def __init__(self, network: QNetwork, streams: int, rng: np.random.Generator) -> None:
        self._network, self._module, self._rng = network, cast(Ensemble, network.module), rng
        self._members, self._is_plain = np.zeros(streams, np.int64), Unchanged(network)
        self._alone: list[Callable[..., Array]] = (
            [OneMember(self._module, member) for member in range(self._module.size)] if self._is_plain else []
        )

    def begin(self, streams: Streams) -> None:
        self._members[streams] = self._rng.integers(self._module.size, size=len(streams))

    def q_values(self, arrays: Sequence[NDArray], streams: slice) -> Array:
        members = self._members[streams]
        if len(members) == 1 and self._is_plain:
            return self._alone[int(members[0])](*arrays)
        with torch.inference_mode():
            every = self._module.members(*_tensors(self._network, arrays)).cpu().numpy()
        return np.asarray(every[members, np.arange(len(members))])

    def took(self, streams: Streams, actions: NDArray[np.int64]) -> None:
        """The member stays."""

    def state_dict(self) -> dict[str, NDArray]:
        return {"members": self._members}
