"""The forward and the backward pass of a network without memory, as Python calls them."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.acting import load_observations
from dqn.engines.fused.blas import Array
from dqn.engines.fused.network import FlatNetwork, backward, describe_network, forward
from dqn.engines.fused.products import transpose
from dqn.engines.interface import Setup
from dqn.jit import kernel, specialize
from dqn.networks.q_network import Observation
from dqn.replay.sequences import Unroll


@kernel
def _forward(net: FlatNetwork, flat: Array, observations: NDArray, outputs: Array) -> None:
    load_observations(net.tower, observations, net.values)
    forward(net, flat)
    transpose(net.values[net.output :][: outputs.shape[1]], outputs)


@kernel
def _backward(net: FlatNetwork, flat: Array, grads: Array, gradient: Array) -> None:
    transpose(grads, net.grads[net.output :])
    backward(net, flat, gradient)


class PlainPasses:
    """`Passes` that read the observations at each call. Each one that is kept has a workspace of its own."""

    def __init__(self, setup: Setup) -> None:
        weights, own, self._setup = setup.weights, setup.online.architecture, setup
        self._flats, self._gradient = (weights.flat_target.numpy(), weights.flat.numpy()), weights.gradient.numpy()
        self._size, self._width = int(setup.settings.batch_size), own.actions * own.atoms
        self._nets, self._kept = [self._workspace()], 0
        matrix, fixed = np.empty((1, 1), np.float32), (self._nets[0], self._flats[0])
        self._forward = specialize(_forward, *fixed, np.empty((1, *own.inputs[0]), np.float32), matrix)
        self._backward = specialize(_backward, *fixed, matrix, self._gradient)

    def _workspace(self) -> FlatNetwork:
        """A rule's images are scaled already."""
        net = describe_network(self._setup.online, self._setup.weights.flat, self._size, None)
        return net._replace(tower=net.tower and net.tower._replace(scale=np.float32(1)))

    def begin(self, sequences: Unroll | None) -> None:
        self._kept = 0

    def forward(self, observation: Observation, *, is_next: bool, is_online: bool, keep: bool) -> tuple[Array, object]:
        if self._kept == len(self._nets):
            self._nets.append(self._workspace())
        net, given = self._nets[self._kept], cast(Tensor, observation).numpy()
        given = np.ascontiguousarray(given if net.tower is None else given.transpose(0, 2, 3, 1), np.float32)
        outputs = np.empty((self._size, self._width), np.float32)
        self._forward(net, self._flats[is_online], given, outputs)
        self._kept += keep
        return outputs, net

    def backward(self, kept: Sequence[object], grads: Sequence[Array]) -> None:
        for number, (net, grad) in enumerate(zip(cast(Sequence[FlatNetwork], kept), grads, strict=True)):
            gradient = np.empty_like(self._gradient) if number else self._gradient
            self._backward(net, self._flats[True], grad, gradient)
            if number:
                self._gradient += gradient
