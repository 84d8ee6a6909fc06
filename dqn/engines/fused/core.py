"""A recurrent core over a batch of sequences, and backpropagation through time.

Here a row is one sequence at one time, and the sequences of a time are neighbours. Only the hidden state's product
waits for the time before. Every other product is made once, for all the times.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from torch import Tensor

from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.by_row import (
    RowWorkspace,
    add_to,
    empty_row_workspace,
    multiply_rows,
    parameters_backward,
    transposed_like,
)
from dqn.engines.fused.cells import gru_step, gru_step_backward, lstm_step, lstm_step_backward
from dqn.engines.fused.layout import LAYER, matrix, offset
from dqn.engines.fused.products import transpose
from dqn.engines.fused.sparse import clear
from dqn.jit import subroutine
from dqn.memory import aligned_zeros
from dqn.networks.architecture import Architecture

_INPUT, _HIDDEN = range(2)


class Core(NamedTuple):
    is_lstm: bool
    sequences: int
    layers: np.ndarray  # of LAYER: the products of the _INPUT and of the _HIDDEN state
    seen: Array  # (rows, inputs)
    gates: Array  # (rows, gates)
    from_hidden: Array  # like `gates`, but an LSTM needs it for one time only
    states: Array  # (2, sequences + rows, units): the hidden and the cell state before each row, and after the last
    squashed: Array  # (rows, units)
    carried: Array  # (2, sequences, units): the gradient that later times pass back through the product, and past it
    workspace: RowWorkspace


def describe_core(own: Architecture, tensors: Mapping[str, Tensor], flat: Tensor, sequences: int, times: int) -> Core:
    """With room for `times`, for a network whose `tensors` are views of `flat`."""
    layers, rows, is_lstm = np.zeros(2, LAYER), sequences * times, own.recurrent == "lstm"
    for layer, side in zip(layers, ("ih", "hh"), strict=True):
        weight, bias = tensors[f"core.weight_{side}_l0"], tensors[f"core.bias_{side}_l0"]
        layer["outputs"], layer["inputs"] = weight.shape
        layer["weight"], layer["bias"] = offset(weight, flat), offset(bias, flat)
    inputs, gates = int(layers[_INPUT]["inputs"]), int(layers[_INPUT]["outputs"])
    return Core(
        is_lstm,
        sequences,
        layers,
        seen=aligned_zeros(rows, inputs),
        gates=aligned_zeros(rows, gates),
        from_hidden=aligned_zeros(sequences if is_lstm else rows, gates),
        states=aligned_zeros(2, sequences + rows, own.memory),
        squashed=aligned_zeros(rows, own.memory),
        carried=aligned_zeros(2, sequences, own.memory),
        workspace=empty_row_workspace(max(inputs, own.memory), gates),
    )


@subroutine
def _linear(core: Core, layer: np.record, flat: Array, x: Array, out: Array, is_transposed: bool) -> None:
    """out = x Wᵀ + b. `is_transposed` says that the last call has left Wᵀ in the workspace."""
    weights = matrix(flat, layer.weight, layer)
    if len(x) == 1:
        matvec(weights, x[0], out[0])
    else:
        transposed = transposed_like(core.workspace, weights)
        if not is_transposed:
            transpose(weights, transposed)
        multiply_rows(x, transposed, out, core.workspace)
    for row in range(len(out)):
        add_to(out[row], flat[layer.bias :])


@subroutine
def run_core(core: Core, flat: Array, first: int, last: int) -> None:
    """Over the rows of whole times from `first` to before `last`, from `core.seen` and the states before them."""
    count, hidden, cells = core.sequences, core.states[0], core.states[1]
    _linear(core, core.layers[_INPUT], flat, core.seen[first:last], core.gates[first:last], False)
    for start in range(first, last, count):
        from_hidden = core.from_hidden[0 if core.is_lstm else start :][:count]
        _linear(core, core.layers[_HIDDEN], flat, hidden[start : start + count], from_hidden, start > first)
        for row in range(start, start + count):
            gates, own, after = core.gates[row], from_hidden[row - start], row + count
            if core.is_lstm:
                lstm_step(gates, own, cells[row], cells[after], core.squashed[row], hidden[after])
            else:
                gru_step(gates, own, hidden[row], hidden[after])


@subroutine
def _linear_backward(core: Core, layer: np.record, x: Array, grad: Array, gradient: Array) -> None:
    parameters_backward(x, grad, matrix(gradient, layer.weight, layer), gradient[layer.bias :], core.workspace)


@subroutine
def run_core_backward(
    core: Core, flat: Array, first: int, grad_hidden: Array, grad_seen: Array, gradient: Array
) -> None:
    """From the gradient in the hidden state after each row from `first` on, to that in the first columns of `seen`."""
    count, last, hidden, cells = core.sequences, first + len(grad_hidden), core.states[0], core.states[1]
    of_input, of_hidden = core.layers[_INPUT], core.layers[_HIDDEN]
    through, past, grads = core.carried[0], core.carried[1], core.gates if core.is_lstm else core.from_hidden
    clear(core.carried.reshape(core.carried.size))
    for start in range(last - count, first - 1, -count):
        for row in range(start, start + count):
            grad, gates = through[row - start], core.gates[row]
            add_to(grad, grad_hidden[row - first])
            if core.is_lstm:
                lstm_step_backward(gates, cells[row], core.squashed[row], grad, past[row - start])
            else:
                gru_step_backward(gates, core.from_hidden[row], hidden[row], grad, past[row - start])
        if start > first:
            multiply_rows(
                grads[start : start + count], matrix(flat, of_hidden.weight, of_hidden), through, core.workspace
            )
    _linear_backward(core, of_hidden, hidden[first:last], grads[first:last], gradient)
    _linear_backward(core, of_input, core.seen[first:last], core.gates[first:last], gradient)
    weights = matrix(flat, of_input.weight, of_input)[:, : grad_seen.shape[1]]
    multiply_rows(core.gates[first:last], weights, grad_seen, core.workspace)
