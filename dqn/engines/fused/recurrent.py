"""The forward and backward pass of a network with memory: its encoder, its core, and the layers above both."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.blas import Array
from dqn.engines.fused.core import Core, describe_core, run_core, run_core_backward
from dqn.engines.fused.layout import layer_table, matrix
from dqn.engines.fused.network import FlatNetwork, backward, flat_network, forward, narrowed
from dqn.engines.fused.products import matmul, transpose
from dqn.engines.fused.sparse import clear
from dqn.jit import kernel, subroutine
from dqn.memory import aligned_zeros
from dqn.networks.q_network import QNetwork

_ZERO = np.float32(0)


class FlatRecurrent(NamedTuple):
    """The encoder has a column for each of the core's rows, and `upper` has one for each row after the burn-in."""

    encoder: FlatNetwork
    core: Core
    upper: FlatNetwork
    grad_hidden: Array  # (rows, units)
    grad_encoded: Array  # (rows, the encoder's outputs)


def describe_recurrent(network: QNetwork, flat: Tensor, sequences: int, times: int) -> FlatRecurrent:
    """For `times` with no burn-in, and a network whose parameters are views of `flat`."""
    own, tensors, rows = network.architecture, network.module.state_dict(), sequences * times
    below = layer_table(own.towers[0][0], tensors, flat, own.flat_size)
    above = layer_table([*own.upper, own.head], tensors, flat, own.features)
    return FlatRecurrent(
        flat_network(below, own.encoded, 1, False, rows),
        describe_core(own, tensors, flat, sequences, times),
        flat_network(above, own.actions, own.atoms, own.dueling, rows),
        aligned_zeros(rows, own.memory),
        aligned_zeros(rows, own.encoded),
    )


def shortened(net: FlatRecurrent, times: int, burn_in: int) -> FlatRecurrent:
    """In the same memory, for fewer times, of which the first are a burn-in."""
    count = net.core.sequences
    return net._replace(
        encoder=narrowed(net.encoder, count * times), upper=narrowed(net.upper, count * (times - burn_in))
    )


@subroutine
def _set_state(core: Core, row: int, state: Array) -> None:
    size = core.states.shape[2]
    for part in range(len(state) // size):
        own, given = core.states[part, row], state[part * size :]
        for unit in range(size):
            own[unit] = given[unit]


@subroutine
def _encode(net: FlatRecurrent, flat: Array, observations: Array, last_actions: Array) -> None:
    """Fill what the core sees, and the encoding's part of the upper layers' input."""
    encoder, seen, above = net.encoder, net.core.seen, net.upper.values
    transpose(observations, encoder.values)
    forward(encoder, flat)
    encoded, first = encoder.values[encoder.output :], len(observations) - above.shape[1]
    for unit in range(len(encoded)):
        own = encoded[unit]
        for i in range(len(own)):  # `forward` takes the last layer for a head
            own[i] = _ZERO if own[i] < 0 else own[i]
        later, copy = own[first:], above[unit]
        for i in range(len(copy)):
            copy[i] = later[i]
    transpose(encoded, seen)
    for row in range(len(observations)):
        for action in range(seen.shape[1] - len(encoded)):
            seen[row, len(encoded) + action] = last_actions[row, action]


@kernel
def unroll(
    net: FlatRecurrent, flat: Array, observations: Array, last_actions: Array, states: Array, is_warm: NDArray[np.bool_]
) -> None:
    """To the outputs in `net.upper`, from inputs with a row for each of the core's.

    A sequence starts from the last columns of its row of `states`. It does so after the burn-in unless it `is_warm`.
    """
    core, rows = net.core, len(observations)
    first, given = rows - net.upper.values.shape[1], states.shape[1] - core.states.shape[2] * (1 + core.is_lstm)
    _encode(net, flat, observations, last_actions)
    if first:
        for sequence in range(core.sequences):
            _set_state(core, sequence, states[sequence][given:])
        run_core(core, flat, np.int64(0), first)  # type: ignore[arg-type]  # a literal would compile it again
    for sequence in range(core.sequences):
        if not (first and is_warm[sequence]):
            _set_state(core, first + sequence, states[sequence][given:])
    run_core(core, flat, first, rows)
    transpose(core.states[0][core.sequences + first : core.sequences + rows], net.upper.values[net.encoder.actions :])
    forward(net.upper, flat)


@kernel
def unroll_backward(net: FlatRecurrent, flat: Array, columns: NDArray[np.int64], grads: Array, gradient: Array) -> None:
    """Each row of `grads` is a gradient in the outputs of that column of the last `unroll`. Fills `gradient`."""
    encoder, core, upper = net.encoder, net.core, net.upper
    of_outputs = upper.grads[upper.output :]
    clear(of_outputs.reshape(of_outputs.size))
    for output in range(grads.shape[1]):
        for row in range(len(columns)):
            of_outputs[output, columns[row]] += grads[row, output]
    backward(upper, flat, gradient)

    lowest, size, rows = upper.layers[0], encoder.actions, encoder.values.shape[1]
    weights, grad = matrix(flat, lowest.weight, lowest), upper.grads[lowest.row : lowest.row + lowest.outputs]
    first = rows - grad.shape[1]
    grad_hidden, through_core = net.grad_hidden[first:rows], net.grad_encoded[first:rows]
    matmul(weights.T, grad, upper.grads[: lowest.row], upper.workspace)
    transpose(upper.grads[size : lowest.row], grad_hidden)
    run_core_backward(core, flat, first, grad_hidden, through_core, gradient)

    encoded, grad_encoded = encoder.values[encoder.output :], encoder.grads[encoder.output :]
    transpose(through_core, grad_encoded[:, first:])
    for unit in range(size):
        clear(grad_encoded[unit][:first])
        own, from_above, output = grad_encoded[unit][first:], upper.grads[unit], encoded[unit][first:]
        for i in range(len(own)):
            own[i] = own[i] + from_above[i] if output[i] > 0 else _ZERO
    backward(encoder, flat, gradient)
