"""The forward and backward pass of the MLP, the small CNN and a set's network, on their own parameter memory."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.convolution import (
    Tower,
    describe_tower,
    product_above,
    product_above_backward,
    tower_backward,
    tower_forward,
)
from dqn.engines.fused.layer_norm import layer_norm, layer_norm_backward
from dqn.engines.fused.layout import ABSENT, layer_table, matrix
from dqn.engines.fused.lookup import Lookup, describe_lookup, look_up, look_up_backward
from dqn.engines.fused.noise import Noise, add_noise, empty_noise, noise_backward
from dqn.engines.fused.products import Workspace, empty_workspace, matmul, sum_rows
from dqn.engines.fused.row_set import (
    RowSet,
    describe_rows,
    encode_rows,
    encode_rows_backward,
    score_rows,
    score_rows_backward,
)
from dqn.engines.fused.sparse import empty_sparse_inputs
from dqn.jit import inlined, subroutine
from dqn.memory import aligned_zeros
from dqn.networks.q_network import QNetwork

_ZERO = np.float32(0)


class FlatNetwork(NamedTuple):
    """A network's shape, and the workspace for one pass. `values` stacks the dense input's rows and each layer's."""

    layers: NDArray  # of LAYER; the last is the head
    actions: int
    atoms: int  # outputs for each action
    dueling: bool
    values: Array
    grads: Array  # ∂loss/∂values
    normalized: Array  # before LayerNorm's gain and shift; the head's rows are scratch space
    inverse_std: Array  # (layers, batch)
    scratch: Array  # (2, batch)
    ones: Array  # (batch,), to sum over the batch through BLAS
    workspace: Workspace
    tower: Tower | None
    noise: Noise | None
    rows: RowSet | None
    lookup: Lookup | None
    output: int  # the first row of the actions' outputs, which are the head's unless rows are scored
    has_input: bool  # or else the caller computes the first layer's product, and its weights' gradient


def describe_network(
    network: QNetwork, flat: Tensor, batch_size: int, noise_state: NDArray[np.uint64] | None
) -> FlatNetwork:
    """For a network whose parameters are views of `flat`. Without `noise_state`, its noisy layers are plain ones."""
    own, tensors, tower = network.architecture, network.module.state_dict(), None
    if own.towers:
        above = empty_sparse_inputs(own.features, own.upper[0].outputs, batch_size, allowed=noise_state is None)
        tower = describe_tower(own, tensors, flat, network.image_scales[0], above)
    raw = own.inputs[0][0] if own.rows or own.codes else 0  # the rows of a vector that is not itself the dense input
    layers = layer_table([*own.upper, own.head], tensors, flat, own.features + raw)
    noise = None if own.noise is None else empty_noise(layers, batch_size, noise_state)
    net = flat_network(layers, own.actions, own.atoms, own.dueling, batch_size, is_scored=own.query > 0)
    net = net._replace(lookup=describe_lookup(own, tensors, flat) if own.codes else None)
    return net._replace(tower=tower, noise=noise, rows=own.rows and describe_rows(own, tensors, flat, batch_size))


def flat_network(
    layers: NDArray,
    actions: int,
    atoms: int,
    dueling: bool,
    batch_size: int,
    *,
    has_input: bool = True,
    is_scored: bool = False,
) -> FlatNetwork:
    head, end = int(layers[-1]["row"]), int(layers[-1]["row"] + layers[-1]["outputs"])
    rows = end + (actions * atoms if is_scored else 0)
    return FlatNetwork(
        layers,
        int(actions),
        int(atoms),
        bool(dueling) and not is_scored,
        values=aligned_zeros(rows, batch_size),
        grads=aligned_zeros(rows, batch_size),
        normalized=aligned_zeros(rows, batch_size),
        inverse_std=aligned_zeros(len(layers), batch_size),
        scratch=aligned_zeros(2, batch_size),
        ones=np.ones(batch_size, np.float32),
        workspace=empty_workspace(),
        tower=None,
        noise=None,
        rows=None,
        lookup=None,
        output=end if is_scored else head,
        has_input=has_input,
    )


def narrowed(net: FlatNetwork, batch_size: int) -> FlatNetwork:
    """A network of dense layers alone, in the same memory, for a smaller batch."""

    def narrow(rows: Array) -> Array:
        return rows.reshape(-1)[: len(rows) * batch_size].reshape(len(rows), batch_size)

    names = "values", "grads", "normalized", "inverse_std", "scratch"
    arrays: dict[str, Any] = {name: narrow(getattr(net, name)) for name in names}
    return net._replace(ones=net.ones[:batch_size], **arrays)


@inlined
def by_action(net: FlatNetwork, rows: Array) -> Array:
    """The output's part of `net.values` or `net.grads`, with the shape (actions, atoms, batch)."""
    return rows[net.output :][: net.actions * net.atoms].reshape((net.actions, net.atoms, rows.shape[1]))


@inlined
def _by_query(net: FlatNetwork, rows: Array) -> Array:
    """The head's part of them, with the shape (outputs, atoms, batch)."""
    head = net.layers[-1]
    return rows[head.row : head.row + head.outputs].reshape((head.outputs // net.atoms, net.atoms, rows.shape[1]))


@inlined
def _head_of(net: FlatNetwork, rows: Array) -> Array:
    """A dueling head's part of them, with a row for each action and a last one for V."""
    return rows[net.layers[-1].row :].reshape((net.actions + 1, net.atoms * rows.shape[1]))


@subroutine
def _add_bias(z: Array, bias: Array, floor: np.float32) -> None:
    """z = max(z + bias, floor), where a floor of 0 is a ReLU. A NaN stays one."""
    for unit in range(len(z)):
        row, b = z[unit], bias[unit]
        for i in range(len(row)):
            row[i] = floor if row[i] + b < floor else row[i] + b


@subroutine
def _relu_backward(grad: Array, output: Array) -> None:
    grads, outputs = grad.reshape(grad.size), output.reshape(output.size)
    for i in range(len(grads)):
        grads[i] = grads[i] if outputs[i] > 0 else _ZERO


@subroutine
def _add_to_rows(rows: Array, term: Array) -> None:
    for row in range(len(rows)):
        for i in range(len(term)):
            rows[row, i] += term[i]


@subroutine
def _dueling(head: Array, scratch: Array) -> None:
    """Q = V + A − mean A, in place of A."""
    advantages, value = head[:-1], head[-1]
    sum_rows(advantages, scratch)
    for i in range(len(scratch)):
        scratch[i] = value[i] - scratch[i] / np.float32(len(advantages))
    _add_to_rows(advantages, scratch)


@subroutine
def _dueling_backward(grad: Array, scratch: Array) -> None:
    """∂V = Σ ∂Q and ∂A = ∂Q − mean ∂Q."""
    advantages, value = grad[:-1], grad[-1]
    sum_rows(advantages, value)
    for i in range(len(scratch)):
        scratch[i] = -value[i] / np.float32(len(advantages))
    _add_to_rows(advantages, scratch)


@subroutine
def forward(net: FlatNetwork, flat: Array) -> None:
    """From the input, which is in the tower or else in the first rows of `net.values`, to the output."""
    tower_forward(net.tower, flat, net.values)
    look_up(net.lookup, flat, net.values)
    encode_rows(net.rows, flat, net.values, net.layers[0].row)
    for depth in range(len(net.layers)):
        layer = net.layers[depth]
        start, end = layer.row, layer.row + layer.outputs
        z, weights = net.values[start:end], matrix(flat, layer.weight, layer)
        if depth > 0 or (net.has_input and not product_above(net.tower, weights, z)):
            matmul(weights, net.values[start - layer.inputs : start], z, net.workspace)
        add_noise(net.noise, layer, flat, net.values, net.workspace)
        if layer.gain == ABSENT:
            _add_bias(z, flat[layer.bias :], np.float32(0 if depth < len(net.layers) - 1 else -np.inf))
        else:
            bias, gain, shift = flat[layer.bias :], flat[layer.gain :], flat[layer.shift :]
            layer_norm(z, bias, gain, shift, net.normalized[start:end], net.inverse_std[depth])
    if net.dueling:
        _dueling(_head_of(net, net.values), _head_of(net, net.normalized)[0])
    score_rows(net.rows, _by_query(net, net.values), by_action(net, net.values))


@subroutine
def backward(net: FlatNetwork, flat: Array, gradient: Array) -> None:
    """Backpropagate the output's rows of `net.grads` through the last forward pass, into `gradient`."""
    score_rows_backward(net.rows, _by_query(net, net.values), by_action(net, net.grads), _by_query(net, net.grads))
    if net.dueling:
        _dueling_backward(_head_of(net, net.grads), _head_of(net, net.normalized)[0])
    for depth in range(len(net.layers) - 1, -1, -1):
        layer = net.layers[depth]
        below, start, end = layer.row - layer.inputs, layer.row, layer.row + layer.outputs
        grad, is_rectified = net.grads[start:end], depth > 0 or net.tower is not None or net.rows is not None
        if layer.gain != ABSENT:
            matvec(grad, net.ones, gradient[layer.shift :])
            normalized, inverse_std = net.normalized[start:end], net.inverse_std[depth]
            layer_norm_backward(grad, flat[layer.gain :], normalized, inverse_std, net.scratch)
            matvec(normalized, net.ones, gradient[layer.gain :])
        matvec(grad, net.ones, gradient[layer.bias :])
        weights, weight_gradient = matrix(flat, layer.weight, layer), matrix(gradient, layer.weight, layer)
        if depth == 0 and (not net.has_input or product_above_backward(net.tower, weights, grad, weight_gradient)):
            break
        matmul(grad, net.values[below:start].T, weight_gradient, net.workspace)
        if is_rectified or net.lookup is not None:
            matmul(weights.T, grad, net.grads[below:start], net.workspace)
        noise_backward(net.noise, layer, flat, net.grads, gradient, net.ones, net.workspace)
        if is_rectified:
            _relu_backward(net.grads[below:start], net.values[below:start])
    tower_backward(net.tower, net.grads, gradient)
    look_up_backward(net.lookup, net.values, net.grads, gradient)
    encode_rows_backward(net.rows, flat, net.values, net.grads, net.layers[0].row, gradient)
