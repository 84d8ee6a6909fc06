"""One time step of an LSTM or a GRU for one sequence, with the gates in torch's order, and its gradient.

Each function works in place on `gates`. On the way forward they turn from the input's product into the activations,
and on the way back into the gradient in that product.
"""

import numpy as np

from dqn.engines.fused.blas import Array
from dqn.engines.fused.by_row import add_to
from dqn.engines.fused.elementary import sigmoid, tanh
from dqn.jit import subroutine

_ONE = np.float32(1)


@subroutine
def _sigmoid_of_sum(z: Array, other: Array) -> None:
    for unit in range(len(z)):
        z[unit] = sigmoid(z[unit] + other[unit])


@subroutine
def lstm_step(gates: Array, from_hidden: Array, before: Array, cell: Array, squashed: Array, hidden: Array) -> None:
    """c = f c₋ + i g and h = o tanh c, where `before` is c₋. `squashed` keeps tanh c."""
    size = len(hidden)
    enter, keep, new, show = gates[:size], gates[size : 2 * size], gates[2 * size : 3 * size], gates[3 * size :]
    _sigmoid_of_sum(gates[: 2 * size], from_hidden)
    _sigmoid_of_sum(show, from_hidden[3 * size :])
    of_new = from_hidden[2 * size :]
    for unit in range(size):
        new[unit] = tanh(new[unit] + of_new[unit])
    for unit in range(size):
        cell[unit] = keep[unit] * before[unit] + enter[unit] * new[unit]
    for unit in range(size):
        squashed[unit] = tanh(cell[unit])
    for unit in range(size):
        hidden[unit] = show[unit] * squashed[unit]


@subroutine
def lstm_step_backward(gates: Array, before: Array, squashed: Array, grad_hidden: Array, grad_cell: Array) -> None:
    """`grad_cell` turns from what later times add to ∂c into ∂c₋."""
    size = len(grad_hidden)
    enter, keep, new, show = gates[:size], gates[size : 2 * size], gates[2 * size : 3 * size], gates[3 * size :]
    for unit in range(size):
        o, t, grad = show[unit], squashed[unit], grad_hidden[unit]
        grad_cell[unit] += grad * o * (_ONE - t * t)
        show[unit] = grad * t * o * (_ONE - o)
    for unit in range(size):
        i, g, grad = enter[unit], new[unit], grad_cell[unit]
        enter[unit], new[unit] = grad * g * i * (_ONE - i), grad * i * (_ONE - g * g)
    for unit in range(size):
        f, grad = keep[unit], grad_cell[unit]
        keep[unit], grad_cell[unit] = grad * before[unit] * f * (_ONE - f), grad * f


@subroutine
def gru_step(gates: Array, from_hidden: Array, before: Array, hidden: Array) -> None:
    """n = tanh(x_n + r h_n) and h = n + z (h₋ − n), where `before` is h₋, and h_n is the last part of `from_hidden`."""
    size = len(hidden)
    reset, keep, new, of_new = gates[:size], gates[size : 2 * size], gates[2 * size :], from_hidden[2 * size :]
    _sigmoid_of_sum(gates[: 2 * size], from_hidden)
    for unit in range(size):
        new[unit] = tanh(new[unit] + reset[unit] * of_new[unit])
    for unit in range(size):
        hidden[unit] = new[unit] + keep[unit] * (before[unit] - new[unit])


@subroutine
def gru_step_backward(gates: Array, from_hidden: Array, before: Array, grad_hidden: Array, direct: Array) -> None:
    """`from_hidden` turns into its gradient too. `direct` is the part of ∂h that skips the gates, and then of ∂h₋."""
    size = len(grad_hidden)
    reset, keep, new, of_new = gates[:size], gates[size : 2 * size], gates[2 * size :], from_hidden[2 * size :]
    add_to(direct, grad_hidden)
    for unit in range(size):
        z, n, grad = keep[unit], new[unit], direct[unit]
        keep[unit], new[unit] = grad * (before[unit] - n) * z * (_ONE - z), grad * (_ONE - z) * (_ONE - n * n)
        direct[unit] = grad * z
    for unit in range(size):
        r, grad = reset[unit], new[unit]
        reset[unit], of_new[unit] = grad * of_new[unit] * r * (_ONE - r), grad * r
    for unit in range(2 * size):
        from_hidden[unit] = gates[unit]
