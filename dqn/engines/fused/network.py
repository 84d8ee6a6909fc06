"""The forward and backward pass of `networks.MLP`, on its own parameter memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.layer_norm import layer_norm, layer_norm_backward
from dqn.engines.fused.products import Workspace, empty_workspace, matmul
from dqn.jit import inlined, subroutine
from dqn.memory import aligned_zeros
from dqn.networks.mlp import MLP

# A layer's sizes, its first output row in a pass, and where its tensors start in the flat parameters (−1 for none).
LAYER = np.dtype([(name, np.int64) for name in ("inputs", "outputs", "row", "weight", "bias", "gain", "shift")])
_ZERO = np.float32(0)


class FlatMLP(NamedTuple):
    """An MLP's shape, and the workspace for one pass. `values` stacks the input's rows and then each layer's."""

    layers: NDArray  # of LAYER; the last is the head
    actions: int
    dueling: bool
    values: Array
    grads: Array  # ∂loss/∂values
    normalized: Array  # before LayerNorm's gain and shift
    inverse_std: Array  # (layers, batch)
    scratch: Array  # (2, batch)
    ones: Array  # (batch,), to sum over the batch through BLAS
    workspace: Workspace


def describe_mlp(mlp: MLP, flat: Tensor, batch_size: int) -> FlatMLP:
    """The `FlatMLP` of an MLP whose parameters are views of `flat`."""

    def offsets(module: nn.Module) -> list[int]:
        return [(parameter.data_ptr() - flat.data_ptr()) // flat.itemsize for parameter in module.parameters()]

    linears = [module for module in mlp.modules() if isinstance(module, nn.Linear)]
    layers, rows = [], linears[0].in_features
    for depth, linear in enumerate(linears):
        norm = offsets(mlp.norms[depth]) if depth < len(mlp.norms) else [-1, -1]
        layers.append((linear.in_features, linear.out_features, rows, *offsets(linear), *norm))
        rows += linear.out_features
    return FlatMLP(
        np.array(layers, dtype=LAYER),
        actions=mlp.head.out_features - mlp.dueling,
        dueling=mlp.dueling,
        values=aligned_zeros(rows, batch_size),
        grads=aligned_zeros(rows, batch_size),
        normalized=aligned_zeros(rows, batch_size),
        inverse_std=aligned_zeros(len(layers), batch_size),
        scratch=aligned_zeros(2, batch_size),
        ones=np.ones(batch_size, np.float32),
        workspace=empty_workspace(),
    )


@inlined
def q_values(net: FlatMLP) -> Array:
    """Where `forward` leaves Q, of shape (actions, batch)."""
    return net.values[net.layers[-1].row :][: net.actions]


@inlined
def q_grads(net: FlatMLP) -> Array:
    """Where `backward` expects ∂loss/∂Q."""
    return net.grads[net.layers[-1].row :][: net.actions]


@inlined
def _matrix(flat: Array, layer: np.record) -> Array:
    return flat[layer.weight : layer.weight + layer.outputs * layer.inputs].reshape((layer.outputs, layer.inputs))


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
def _dueling(head: Array) -> None:
    """Q = V + A − mean A, in place of A. V is the last row."""
    actions = len(head) - 1
    for i in range(head.shape[1]):
        total = _ZERO
        for action in range(actions):
            total += head[action, i]
        for action in range(actions):
            head[action, i] += head[actions, i] - total / np.float32(actions)


@subroutine
def _dueling_backward(grad: Array) -> None:
    """∂V = Σ ∂Q and ∂A = ∂Q − mean ∂Q."""
    actions = len(grad) - 1
    for i in range(grad.shape[1]):
        total = _ZERO
        for action in range(actions):
            total += grad[action, i]
        grad[actions, i] = total
        for action in range(actions):
            grad[action, i] -= total / np.float32(actions)


@subroutine
def forward(net: FlatMLP, flat: Array) -> None:
    """From the input in the first rows of `net.values` to `q_values`."""
    for depth in range(len(net.layers)):
        layer = net.layers[depth]
        start, end = layer.row, layer.row + layer.outputs
        z = net.values[start:end]
        matmul(_matrix(flat, layer), net.values[start - layer.inputs : start], z, net.workspace)
        rectify = depth < len(net.layers) - 1 and layer.gain < 0
        _add_bias(z, flat[layer.bias :], np.float32(0 if rectify else -np.inf))
        if layer.gain >= 0:
            layer_norm(z, flat[layer.gain :], net.normalized[start:end], net.inverse_std[depth], net.scratch[0])
            _add_bias(z, flat[layer.shift :], _ZERO)
    if net.dueling:
        _dueling(z)


@subroutine
def backward(net: FlatMLP, flat: Array, gradient: Array) -> None:
    """Backpropagate `q_grads` through the last forward pass, into `gradient`, which is laid out like `flat`."""
    if net.dueling:
        _dueling_backward(net.grads[net.layers[-1].row :])
    for depth in range(len(net.layers) - 1, -1, -1):
        layer = net.layers[depth]
        below, start, end = layer.row - layer.inputs, layer.row, layer.row + layer.outputs
        grad = net.grads[start:end]
        if layer.gain >= 0:
            matvec(grad, net.ones, gradient[layer.shift :])
            normalized, inverse_std = net.normalized[start:end], net.inverse_std[depth]
            layer_norm_backward(grad, flat[layer.gain :], normalized, inverse_std, net.scratch)
            matvec(normalized, net.ones, gradient[layer.gain :])
        matvec(grad, net.ones, gradient[layer.bias :])
        matmul(grad, net.values[below:start].T, _matrix(gradient, layer), net.workspace)
        if depth > 0:
            matmul(_matrix(flat, layer).T, grad, net.grads[below:start], net.workspace)
            _relu_backward(net.grads[below:start], net.values[below:start])
