"""The forward pass of an architecture in NumPy, without noise. Nothing here imports torch.

On a single observation torch spends nearly all its time between the operations, and this takes a fifth as long.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from dqn.networks.architecture import COSINES, Architecture, Layer
from dqn.networks.operations import sigmoid

Array = NDArray[np.float32]

_EPSILON = np.float32(1e-5)  # torch's default


class _Bound(NamedTuple):
    """A layer with its arrays. Those of several members have them on a first axis."""

    layer: Layer
    weight: Array  # a dense layer's is transposed
    bias: Array
    norm: list[Array]


class ArrayNetwork:
    """`tensors` are the network's, by their stored names. They are not copied, so the pass follows their changes."""

    def __init__(self, architecture: Architecture, tensors: Mapping[str, Array], image_scales: Sequence[float]) -> None:
        self._own, self._scales = architecture, [np.float32(scale) for scale in image_scales]
        self._tensors = {**tensors, **(architecture.prior_tensors(tensors["priors"]) if architecture.priors else {})}
        self._towers = [[self._bind(layer) for layer in layers] for layers, _ in architecture.towers]
        self._row_layers = [self._bind(layer) for layer in architecture.row_layers]
        self._embedding = architecture.embedding and self._bind(architecture.embedding)
        self._of_members: dict[int | None, tuple[list[_Bound], list[_Bound]]] = {}

    def _bind(self, layer: Layer, member: int | None = None) -> _Bound:
        weight, *rest = (
            self._tensors[name] if member is None else self._tensors[name][member] for name in layer.tensors
        )
        bias, *norm = (each[..., None, :] for each in rest)
        return _Bound(layer, weight if layer.kernel else weight.swapaxes(-1, -2), bias, norm)

    def __call__(
        self, arrays: Sequence[NDArray], state: Array | None, levels: Array | None, member: int | None = None
    ) -> tuple[Array, Any]:
        """As `QModule.step`, for images of (batch, height, width, planes) as they are stored. `levels` has one row.

        With `member`, the output has only that one's rows.
        """
        own, after = self._own, cast(Any, None)
        inputs = [
            *(np.multiply(image, scale, order="C") for image, scale in zip(arrays, self._scales, strict=False)),
            *arrays[len(self._scales) :],
        ]
        if own.codes:
            pairs = zip(own.codes, own.code_tables, strict=True)
            found = [self._tensors[name][inputs[0][:, entry].astype(np.intp)] for (entry, _), name in pairs]
            inputs = [np.concatenate([inputs[0][:, own.plain_entries], *found], axis=1)]
        flat: Any = None
        if own.priors or not self._towers:
            flat = _joined([np.moveaxis(x, -1, 1) if x.ndim > 2 else x for x in inputs])
        x = _joined(list(map(_rectified, inputs, self._towers))) if self._towers else flat
        rows = own.rows and _Rows(own, self._row_layers, flat)
        if rows:
            x, flat = rows.summary, rows.given.reshape(-1, rows.given.shape[2])
        if own.recurrent:
            after = self._remember(x, np.zeros((len(x), own.state_size), np.float32) if state is None else state)
            x = np.concatenate([x, after[:, : own.memory]], axis=1)
        atoms = own.atoms if levels is None else levels.shape[1]
        if self._embedding and levels is not None:
            embedded = _rectified(np.cos(levels.T * (np.pi * np.arange(COSINES, dtype=np.float32))), [self._embedding])
            x = (x[:, None] * embedded).reshape(-1, x.shape[1])

        if member not in self._of_members:
            trained, priors = (
                [self._bind(layer, member) for layer in each] for each in ([*own.upper, own.head], own.priors)
            )
            self._of_members[member] = trained, priors
        trained, priors = self._of_members[member]
        x = _linear(_rectified(x, trained[:-1]), trained[-1])
        by_level = self._embedding is not None  # such a head gives one atom of each action for each row
        x = x.reshape(-1, atoms, x.shape[-1]).swapaxes(1, 2) if by_level else x.reshape(-1, x.shape[-1] // atoms, atoms)
        if rows and own.query:
            x = rows.scored(x)
        elif own.dueling:
            x = x[:, :-1] + (x[:, -1:] - np.add.reduce(x[:, :-1], axis=1, keepdims=True) / own.actions)
        if priors:
            prior = _linear(_rectified(flat, priors[:-1]), priors[-1])
            prior = (rows.prior_of_actions(prior) if rows else prior).reshape(-1, own.actions, 1)
            x = x + own.prior_scale * (
                prior if atoms == 1 else prior * np.linspace(*own.prior_ends, atoms, dtype=np.float32)
            )
        return np.asarray(x, np.float32).reshape(len(x), -1), after

    def _remember(self, encoded: Array, state: Array) -> Array:
        """One step of the core, with the gates in torch's order. Returns the hidden state, and an LSTM's cell."""
        tensors, actions, size = self._tensors, self._own.actions, self._own.memory
        last_action = (state[:, each] for each in self._own.own_slices)
        hidden, seen = state[:, actions : actions + size], np.concatenate([encoded, *last_action], axis=1)
        from_seen = seen @ tensors["core.weight_ih_l0"].T + tensors["core.bias_ih_l0"]
        from_hidden = hidden @ tensors["core.weight_hh_l0"].T + tensors["core.bias_hh_l0"]
        summed = from_seen + from_hidden
        gates = sigmoid(summed)
        keep = gates[:, size : 2 * size]
        if self._own.recurrent == "lstm":
            cell = keep * state[:, -size:] + gates[:, :size] * np.tanh(summed[:, 2 * size : 3 * size])
            return np.concatenate([gates[:, -size:] * np.tanh(cell), cell], axis=1)
        new = np.tanh(from_seen[:, -size:] + gates[:, :size] * from_hidden[:, -size:])
        return np.asarray(new + keep * (hidden - new))


class _Rows:
    """As in `row_scoring`."""

    def __init__(self, own: Architecture, layers: Sequence[_Bound], vector: Array) -> None:
        assert own.rows is not None
        context, table = vector[:, : own.rows.context], vector[:, own.rows.context :]
        table = table.reshape(len(table), own.rows.capacity, -1)
        self._own, self._first, self._present = own, own.rows.first, table[:, :, -1:] > 0.5
        self._count = self._present.sum(axis=1, dtype=np.float32)
        self.given = np.concatenate([context[:, None].repeat(table.shape[1], axis=1), table[:, :, :-1]], axis=2)
        self._features = _rectified(self.given, layers) * self._present
        pooled = self._features.sum(axis=1) / np.maximum(self._count, 1), self._features.max(axis=1)
        self.summary = np.concatenate([context, *pooled, np.log1p(self._count)], axis=1)

    def scored(self, head: Array) -> Array:
        own, head = self._own, head.reshape(-1, len(self._count), *head.shape[1:])
        others = head[:, :, own.query : own.query + own.own_actions]
        output = self._in_action_order(self._features @ head[:, :, : own.query] * own.query_scale, others)
        if own.dueling:
            among = np.maximum(self._count + own.own_actions, 1)[:, None]
            output += head[:, :, -1:] - output.sum(axis=2, keepdims=True) / among
        return output.reshape(-1, *output.shape[2:])

    def prior_of_actions(self, by_row: Array) -> Array:
        by_row = by_row.reshape(-1, *self._present.shape[:2], by_row.shape[-1]) * self._present
        others = by_row[..., 1:].sum(axis=2) / np.maximum(self._count, 1)
        return self._in_action_order(by_row[..., 0], others) if self._own.query else others

    def _in_action_order(self, of_rows: Array, others: Array) -> Array:
        return np.concatenate([others[:, :, : self._first], of_rows, others[:, :, self._first :]], axis=2)


def _joined(parts: Sequence[Array]) -> Array:
    flat = [part.reshape(len(part), -1) for part in parts]
    return flat[0] if len(flat) == 1 else np.concatenate(flat, axis=1)


def _linear(x: Array, bound: _Bound) -> Array:
    kernel, stride = bound.layer.kernel, bound.layer.stride
    if kernel is None:
        if x.ndim > bound.weight.ndim:  # one product is faster than one for each observation
            return _linear(x.reshape(-1, x.shape[-1]), bound).reshape(*x.shape[:-1], -1)
        y = x @ bound.weight
        y += bound.bias
        return y
    places = _patches(*x.shape[1:3], kernel, stride)
    patches = x.reshape(len(x), -1, x.shape[3]).take(places, axis=1).reshape(-1, math.prod(kernel) * x.shape[3])
    weight = bound.weight.transpose(2, 3, 1, 0).reshape(patches.shape[1], -1)
    return np.asarray(patches @ weight + bound.bias).reshape(len(x), *places.shape[:2], -1)


@cache
def _patches(height: int, width: int, kernel: tuple[int, int], stride: int) -> NDArray[np.intp]:
    """For each row and column of a convolution's output, the pixels that it sees."""
    pixels = np.arange(height * width).reshape(height, width)
    return np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(pixels, kernel)[::stride, ::stride])


@cache
def _shares(count: int) -> Array:
    """A product with them is a mean, which takes half as long as a sum along an axis."""
    return np.full(count, 1 / count, np.float32)


def _rectified(x: Array, layers: Sequence[_Bound]) -> Array:
    """Through layers that each have a ReLU. A convolution's LayerNorm is over its whole feature map."""
    for bound in layers:
        x = _linear(x, bound)
        if bound.norm:
            maps = x.reshape(len(x), -1) if bound.layer.kernel else x
            share = _shares(maps.shape[-1])
            maps -= (maps @ share)[..., None]
            maps *= (np.vecdot(maps, maps) * share[0] + _EPSILON)[..., None] ** -0.5
            x *= bound.norm[0]
            x += bound.norm[1]
        np.maximum(x, 0, out=x)
    return x
