"""The two ends of a network for a set: encoding and pooling the rows, and scoring them with the head's query.

Only the rows that are present are computed. Here a row's features lie side by side, and a sample's rows are neighbours.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.blas import Array, matvec
from dqn.engines.fused.by_row import (
    RowWorkspace,
    empty_row_workspace,
    multiply_rows,
    parameters_backward,
    transposed_like,
)
from dqn.engines.fused.layout import layer_table, matrix
from dqn.engines.fused.products import transpose
from dqn.jit import inlined, subroutine
from dqn.memory import aligned_zeros
from dqn.networks.architecture import Architecture

_ZERO = np.float32(0)
_RUN = 16  # rows


class RowSet(NamedTuple):
    layers: NDArray  # of LAYER
    context: int
    capacity: int
    first: int  # the first row's action
    query: int
    scale: np.float32
    dueling: bool
    values: Array  # (1 + layers, room): the input of each present row, and each layer's output
    grads: Array  # (2, room)
    starts: NDArray[np.int64]  # (batch + 1,): where each sample's rows begin
    actions: NDArray[np.int64]  # of each present row
    lines: Array  # (3, width), as scratch space
    scores: Array  # (capacity,)
    workspace: RowWorkspace


def describe_rows(own: Architecture, tensors: Mapping[str, Tensor], flat: Tensor, batch_size: int) -> RowSet:
    assert own.rows is not None
    layers, most = layer_table(own.row_layers, tensors, flat, 0), batch_size * own.rows.capacity
    room = most * max(own.row_layers[0].inputs, *own.hidden)
    sizes = own.rows.context, own.rows.capacity, own.rows.first, own.query, np.float32(own.query_scale), own.dueling
    places = np.zeros(batch_size + 1, np.int64), np.zeros(most, np.int64)
    scratch = aligned_zeros(3, own.hidden[-1]), np.zeros(own.rows.capacity, np.float32)
    workspace = empty_row_workspace(max(each.inputs for each in own.row_layers), max(own.hidden))
    memory = aligned_zeros(1 + len(layers), room), aligned_zeros(2, room)
    return RowSet(layers, *sizes, *memory, *places, *scratch, workspace)


@inlined
def _table(rows: RowSet, memory: Array, width: int) -> Array:
    return memory[: rows.starts[-1] * width].reshape((rows.starts[-1], width))


@inlined
def _features(rows: RowSet) -> Array:
    return _table(rows, rows.values[-1], rows.layers[-1].outputs)


@subroutine
def _gather(rows: RowSet, values: Array) -> None:
    given, context, count = rows.values[0], rows.context, 0
    width = rows.layers[0].inputs
    for i in range(values.shape[1]):
        for row in range(rows.capacity):
            start = context + row * (width - context + 1)
            if values[start + width - context, i] > 0.5:
                for feature in range(width):
                    given[count * width + feature] = values[
                        feature if feature < context else start + feature - context, i
                    ]
                rows.actions[count] = rows.first + row
                count += 1
        rows.starts[i + 1] = count


@subroutine
def _rectify(z: Array, bias: Array, scratch: Array) -> None:
    """A NaN stays one. A row is too short for a vectorized loop, so the bias is repeated for a run of rows."""
    width, numbers = z.shape[1], z.reshape(z.size)
    repeated = scratch[: min(_RUN, len(z)) * width]
    for first in range(0, len(repeated), width):
        own = repeated[first:]
        for unit in range(width):
            own[unit] = bias[unit]
    for first in range(0, len(numbers), len(repeated)):
        own = numbers[first : first + len(repeated)]
        for i in range(len(own)):
            own[i] = _ZERO if own[i] + repeated[i] < 0 else own[i] + repeated[i]


@subroutine
def _pool(features: Array, total: Array, highest: Array) -> None:
    for unit in range(len(total)):
        total[unit] = highest[unit] = 0
    for row in range(len(features)):
        own = features[row]
        for unit in range(len(total)):
            value = own[unit]
            total[unit], highest[unit] = total[unit] + value, value if value > highest[unit] else highest[unit]


@subroutine
def encode_rows(rows: RowSet | None, flat: Array, values: Array, end: int) -> None:
    """From the first rows of `values`, which are the input, to the summary, which stands before the row `end`."""
    if rows is not None:
        _gather(rows, values)
        for depth in range(len(rows.layers) if rows.starts[-1] else 0):
            layer = rows.layers[depth]
            z = _table(rows, rows.values[depth + 1], layer.outputs)
            weights = matrix(flat, layer.weight, layer)
            transposed = transposed_like(rows.workspace, weights)
            transpose(weights, transposed)
            multiply_rows(_table(rows, rows.values[depth], layer.inputs), transposed, z, rows.workspace)
            _rectify(z, flat[layer.bias :], rows.workspace.term)
        features, total, highest = _features(rows), rows.lines[0], rows.lines[1]
        pooled = end - 1 - 2 * len(total)
        for i in range(values.shape[1]):
            own = features[rows.starts[i] : rows.starts[i + 1]]
            _pool(own, total, highest)
            share = np.float32(1 / max(len(own), 1))
            for feature in range(rows.context):
                values[pooled - rows.context + feature, i] = values[feature, i]
            for unit in range(len(total)):
                values[pooled + unit, i], values[pooled + len(total) + unit, i] = total[unit] * share, highest[unit]
            values[end - 1, i] = np.log1p(np.float32(len(own)))


@subroutine
def score_rows(rows: RowSet | None, head: Array, outputs: Array) -> None:
    """Both are (…, atoms, batch). A row that is absent has the score 0."""
    if rows is not None:
        features, query, others = _features(rows), rows.lines[0], len(outputs) - rows.capacity
        for i in range(outputs.shape[2] if rows.query else 0):
            start, end = rows.starts[i], rows.starts[i + 1]
            for atom in range(outputs.shape[1]):
                for unit in range(rows.query):
                    query[unit] = head[unit, atom, i] * rows.scale
                matvec(features[start:end], query, rows.scores)
                total = _ZERO
                for row in range(end - start):
                    total += rows.scores[row]
                for other in range(others):
                    total += head[rows.query + other, atom, i]
                shift = head[-1, atom, i] - total / np.float32(max(end - start + others, 1)) if rows.dueling else _ZERO
                for action in range(len(outputs)):
                    outputs[action, atom, i] = shift
                for row in range(end - start):
                    outputs[rows.actions[start + row], atom, i] += rows.scores[row]
                for other in range(others):
                    action = other if other < rows.first else other + rows.capacity
                    outputs[action, atom, i] += head[rows.query + other, atom, i]


@subroutine
def score_rows_backward(rows: RowSet | None, head: Array, grad_outputs: Array, grad_head: Array) -> None:
    """It also begins the gradient in the rows' features, to which `encode_rows_backward` adds."""
    if rows is not None:
        features, query, grad_query = _features(rows), rows.lines[0], rows.lines[1]
        grads, others = _table(rows, rows.grads[0], len(query)), len(grad_outputs) - rows.capacity
        for place in range(grads.size):
            rows.grads[0, place] = 0
        for i in range(grad_outputs.shape[2] if rows.query else 0):
            start, end = rows.starts[i], rows.starts[i + 1]
            for atom in range(grad_outputs.shape[1]):
                total = _ZERO
                if rows.dueling:
                    for action in range(len(grad_outputs)):
                        total += grad_outputs[action, atom, i]
                    grad_head[-1, atom, i] = total
                mean = total / np.float32(max(end - start + others, 1))
                for unit in range(len(query)):
                    query[unit], grad_query[unit] = head[unit, atom, i] * rows.scale, 0
                for row in range(start, end):
                    slope, own, grad = grad_outputs[rows.actions[row], atom, i] - mean, features[row], grads[row]
                    for unit in range(len(query) if slope else 0):
                        grad[unit] += slope * query[unit]
                        grad_query[unit] += slope * own[unit]
                for unit in range(len(query)):
                    grad_head[unit, atom, i] = grad_query[unit] * rows.scale
                for other in range(others):
                    action = other if other < rows.first else other + rows.capacity
                    grad_head[rows.query + other, atom, i] = grad_outputs[action, atom, i] - mean


@subroutine
def _pool_backward(rows: RowSet, values: Array, grad_values: Array, end: int) -> None:
    """The first of equal maxima gets the gradient."""
    features, of_mean, of_highest, highest = _features(rows), rows.lines[0], rows.lines[1], rows.lines[2]
    grads, width = _table(rows, rows.grads[0], len(highest)), len(highest)
    for i in range(values.shape[1]):
        share = np.float32(1 / max(rows.starts[i + 1] - rows.starts[i], 1))
        for unit in range(width):
            of_mean[unit], of_highest[unit] = (
                grad_values[end - 1 - 2 * width + unit, i] * share,
                grad_values[end - 1 - width + unit, i],
            )
            highest[unit] = values[end - 1 - width + unit, i]
        for row in range(rows.starts[i], rows.starts[i + 1]):
            own, grad = features[row], grads[row]
            for unit in range(width):
                taken = of_highest[unit] if own[unit] == highest[unit] else _ZERO
                grad[unit] += of_mean[unit] + taken
                of_highest[unit] -= taken


@subroutine
def encode_rows_backward(
    rows: RowSet | None, flat: Array, values: Array, grads: Array, end: int, gradient: Array
) -> None:
    """From the summary's rows of `grads`, into `gradient`."""
    if rows is not None:
        _pool_backward(rows, values, grads, end)
        for depth in range(len(rows.layers) - 1, -1, -1):
            layer, turn = rows.layers[depth], (len(rows.layers) - 1 - depth) % 2
            line, outputs = rows.grads[turn], rows.values[depth + 1]
            for place in range(rows.starts[-1] * layer.outputs):
                line[place] = line[place] if outputs[place] > 0 else _ZERO
            grad, given = _table(rows, line, layer.outputs), _table(rows, rows.values[depth], layer.inputs)
            parameters_backward(
                given, grad, matrix(gradient, layer.weight, layer), gradient[layer.bias :], rows.workspace
            )
            if depth > 0:
                below = _table(rows, rows.grads[1 - turn], layer.inputs)
                multiply_rows(grad, matrix(flat, layer.weight, layer), below, rows.workspace)
