"""The kernels of a network with memory as Python calls them: on a batch of sequences, and for acting."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.blas import Array
from dqn.engines.fused.recurrent import FlatRecurrent, describe_recurrent, shortened, unroll, unroll_backward
from dqn.engines.interface import Setup
from dqn.jit import specialize
from dqn.networks.q_network import Observation, QNetwork
from dqn.replay.sequences import Unroll

_MATRIX, _FLAGS = np.empty((1, 1), np.float32), np.empty(0, np.bool_)


def _compiled_unroll(net: FlatRecurrent, flat: Array) -> Callable[..., None]:
    return specialize(unroll, net, flat, _MATRIX, _MATRIX, _MATRIX, _FLAGS)


def _outputs(net: FlatRecurrent) -> Array:
    """A view with a row for each column."""
    return net.upper.values[net.upper.output :][: net.upper.actions * net.upper.atoms].T


class RecurrentPasses:
    """`Passes` over sequences. One pass of each network serves both the observations and the next ones."""

    def __init__(self, setup: Setup) -> None:
        weights, replay, self._encoder = setup.weights, setup.settings.replay, setup.encoder
        sizes = int(setup.settings.batch_size), int(replay.burn_in + replay.length + 1)
        self._flats, self._gradient = (weights.flat_target.numpy(), weights.flat.numpy()), weights.gradient.numpy()
        self._whole = [describe_recurrent(setup.online, weights.flat, *sizes) for _ in self._flats]
        self._shortened: dict[tuple[int, int], list[FlatRecurrent]] = {}
        fixed = self._whole[0], self._flats[0]
        self._unroll = _compiled_unroll(*fixed)
        self._backward = specialize(unroll_backward, *fixed, np.empty(0, np.int64), _MATRIX, self._gradient)

    def begin(self, sequences: Unroll | None) -> None:
        assert sequences is not None
        skipped = 0 if sequences.has_burn_in.any() else sequences.burn_in
        rows, last_actions = (each[skipped:].reshape(-1, each.shape[2]) for each in sequences[:2])
        sizes = len(sequences.observations) - skipped, sequences.burn_in - skipped
        if sizes not in self._shortened:
            self._shortened[sizes] = [shortened(net, *sizes) for net in self._whole]
        self._nets, self._is_unrolled = self._shortened[sizes], [False, False]
        arrays = self._encoder.arrays(rows)[0], last_actions, sequences.states
        self._inputs = *(np.ascontiguousarray(each, np.float32) for each in arrays), sequences.has_burn_in
        self._columns = sequences.rows_at("start"), sequences.rows_at("end")

    def forward(self, observation: Observation, *, is_next: bool, is_online: bool, keep: bool) -> tuple[Array, object]:
        net = self._nets[is_online]
        if not self._is_unrolled[is_online]:
            self._unroll(net, self._flats[is_online], *self._inputs)
            self._is_unrolled[is_online] = True
        return _outputs(net).take(self._columns[is_next], axis=0), self._columns[is_next]

    def backward(self, kept: Sequence[object], grads: Sequence[Array]) -> None:
        columns = np.concatenate(cast(Sequence[NDArray], kept))
        self._backward(self._nets[True], self._flats[True], columns, np.concatenate(grads), self._gradient)


class RecurrentStep:
    """As an `ArrayNetwork`, for a network with memory whose parameters are views of `flat`."""

    def __init__(self, network: QNetwork, flat: Tensor) -> None:
        self._network, self._flat, self._weights = network, flat, flat.numpy()
        self._ready: dict[tuple[int, ...], tuple[FlatRecurrent, Array, Array]] = {}
        self._unroll = _compiled_unroll(describe_recurrent(network, flat, 1, 1), self._weights)

    def __call__(self, arrays: Sequence[NDArray], state: Array | None, *_: object) -> tuple[Array, Array]:
        observations, own = np.ascontiguousarray(arrays[0], np.float32), self._network.architecture
        net, outputs, after = self._ready.get(observations.shape) or self._prepare(observations.shape)
        shape = len(observations), own.state_size
        state = np.zeros(shape, np.float32) if state is None else np.ascontiguousarray(state, np.float32)
        if state.shape != shape:
            raise ValueError(f"The recurrent states must have the shape {shape}, not {state.shape}.")
        self._unroll(net, self._weights, observations, state, state, _FLAGS)  # a state begins with the last action
        return outputs.copy(), after.copy().reshape(len(state), -1)

    def _prepare(self, shape: tuple[int, ...]) -> tuple[FlatRecurrent, Array, Array]:
        """A workspace, with views of its outputs and of its next states."""
        (expected,), count = self._network.architecture.inputs, shape[0]
        if shape[1:] != expected:
            raise ValueError(f"Each observation of the batch must have the shape {expected}, not {shape[1:]}.")
        net = describe_recurrent(self._network, self._flat, count, 1)
        self._ready[shape] = net, _outputs(net), net.core.states[: 1 + net.core.is_lstm, count:].swapaxes(0, 1)
        return self._ready[shape]
