"""Q-values for acting, at a small share of the cost of an eager forward pass."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.blas import Array
from dqn.engines.fused.convolution import Tower, load_plane
from dqn.engines.fused.heads.choice import FlatHead, describe_head
from dqn.engines.fused.heads.interface import expected_return
from dqn.engines.fused.network import FlatNetwork, by_action, describe_network, forward
from dqn.engines.fused.tile import TILE_COLUMNS
from dqn.jit import kernel, specialize, subroutine
from dqn.networks.layers import NoisyLinear
from dqn.networks.q_network import QFunction, QNetwork
from dqn.networks.weights import flatten_parameters
from dqn.spaces.observations import images_in, input_shapes

_MOST_COLUMNS = 128  # of one pass, so that it stays in the cache

Pass = tuple[FlatNetwork, FlatHead, Array]
"""The first arguments of `values`."""


@subroutine
def load_observations(tower: Tower | None, observations: NDArray, inputs: Array) -> None:
    if observations.ndim == 2:
        for i in range(len(observations)):
            for feature in range(observations.shape[1]):
                inputs[feature, i] = observations[i, feature]
    if tower is not None:
        pixels = observations.reshape((len(observations), len(tower.positions), observations.shape[3]))
        for i in range(len(pixels)):
            for plane in range(pixels.shape[2]):
                load_plane(tower, i, plane, pixels[i, :, plane])


@kernel
def values(net: FlatNetwork, head: FlatHead, flat: Array, observations: NDArray, q: Array) -> None:
    outputs, means = by_action(net, net.values), net.scratch[0]
    for first in range(0, len(q), len(means)):
        given = observations[first : first + len(means)]
        load_observations(net.tower, given, net.values)
        forward(net, flat)
        for action in range(net.actions):
            expected_return(head, outputs[action], means)
            for i in range(len(given)):
                q[first + i, action] = means[i]


class KernelActor:
    """A function from a batch of observations to their Q-values, for a network whose parameters are views of `flat`.

    It follows the parameters as they change, and with `noise_state` it has noise while the network's layers do.
    """

    def __init__(self, network: QNetwork, flat: Tensor, noise_state: NDArray[np.uint64] | None = None) -> None:
        self._network, self._flat, self._noise_state = network, flat, noise_state
        (shape,), images = input_shapes(network.observations), images_in(network.observations)
        self._shape, self._dtype = (*shape[1:], shape[0]), np.dtype(images[0]["dtype"] if images else np.float32)
        self._actions, head = network.architecture.actions, network.module.head
        self._noisy_head = head if isinstance(head, NoisyLinear) else None
        self._passes: dict[tuple[int, bool], partial[None]] = {}
        self._asked: object = None  # what `_pass` and `_q` are ready for

    def __call__(self, observations: NDArray) -> Array:
        return self.without_copy(observations).copy()

    def without_copy(self, observations: NDArray) -> Array:
        """The Q-values in an array that the next call overwrites."""
        given = np.ascontiguousarray(observations, self._dtype)
        asked = given.shape, self._noisy_head and self._noisy_head.noisy
        if asked != self._asked:
            self._get_ready(given.shape, bool(asked[1]))
            self._asked = asked
        self._pass(given, self._q)
        return self._q

    def _get_ready(self, shape: tuple[int, ...], noisy: bool) -> None:
        if shape[1:] != self._shape:
            raise ValueError(f"Each observation of the batch must have the shape {self._shape}, not {shape[1:]}.")
        self._pass = self._pass_over(shape[0], noisy)
        self._q: Array = np.empty((shape[0], self._actions), np.float32)

    def _pass_over(self, count: int, noisy: bool) -> partial[None]:
        columns = 1 if count <= 1 else min(count + -count % TILE_COLUMNS, _MOST_COLUMNS)
        return self._passes.get((columns, noisy)) or self.prepare(columns, noisy)

    def pass_for(self, count: int) -> Pass:
        """For a kernel that calls `values` itself, to get what a call with `count` observations would give now."""
        return self._pass_over(count, bool(self._noisy_head and self._noisy_head.noisy)).args

    def prepare(self, columns: int, noisy: bool) -> partial[None]:
        """Compile a pass, and make its workspace."""
        net = describe_network(self._network, self._flat, columns, self._noise_state if noisy else None)
        fixed = net, describe_head(self._network.head, columns), self._flat.numpy()
        run = specialize(values, *fixed, np.empty((1, *self._shape), self._dtype), np.empty((1, 1), np.float32))
        self._passes[columns, noisy] = partial(run, *fixed)
        return self._passes[columns, noisy]

    def __reduce__(self) -> tuple[Callable[[QNetwork], "KernelActor"], tuple[QNetwork]]:
        """In a copy of a module, the parameters are no longer views of one buffer."""
        return actor_for, (self._network,)


def actor_of(network: QNetwork, flat: Tensor, noise_state: NDArray[np.uint64] | None) -> QFunction:
    """The kernel has one network and no state, and values each action alone. A constrained one depends on others."""
    own = network.architecture
    if own.members > 1 or own.recurrent or network.head.distribution.kind == "constrained":
        return network.q_values
    actor = KernelActor(network, flat, noise_state)
    actor.prepare(1, noisy=noise_state is not None)
    return actor


def actor_for(network: QNetwork) -> KernelActor:
    """It moves the network's parameters into a buffer of their own."""
    return KernelActor(network, flatten_parameters(network.module))
