"""A folded MLP in the fewest calls of NumPy, since each costs more than a small layer's arithmetic.

The activations are carried as s · (h, 1) for some s > 0, so that a bias is a weight and a LayerNorm divides nothing.
For the centred y and its length s, relu(g y / s + b) · s is |g| · (max(sign(g) y, −s c) + s c) with c = b / |g|. The
sign goes into the layer's own weights, and all but the maximum into those of the next.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]

_EPSILON, _LEAST_GAIN = 1e-5, 1e-12


class Chain:
    """A layer is its weight by input and output, its bias, and any gain and shift. All but the last have a ReLU."""

    def __init__(self, layers: Sequence[Sequence[Array]]) -> None:
        matrices, floors, factor, addend = [], [], np.ones(1), np.zeros(len(layers[0][0]))
        for weight, bias, *norm in layers:
            matrix = np.zeros((len(bias) + 1, len(weight) + 1))
            matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, -1] = weight.T * factor, bias + addend @ weight, 1
            factor, addend, floor = np.ones(1), np.zeros(len(bias)), np.zeros(len(matrix))
            if norm:  # the length of the outputs is then their standard deviation, with ε
                root, size = math.sqrt(len(bias)), np.maximum(np.abs(norm[0], dtype=float), _LEAST_GAIN)
                matrix *= np.append(np.copysign(1 / root, norm[0]), math.sqrt(_EPSILON))[:, None]
                factor, addend = size * root, norm[1].astype(float)
                floor = np.append(-addend / factor, 1)
            matrices.append(matrix.astype(np.float32))
            floors.append((floor.astype(np.float32), bool(norm)))
        self._first, self._bias = np.ascontiguousarray(matrices[0][:, :-1].T), matrices[0][:, -1].copy()
        self._steps = [
            (*floor, np.ascontiguousarray(matrix.T)) for floor, matrix in zip(floors, matrices[1:], strict=False)
        ]

    def __call__(self, x: Array) -> Array:
        y = x.dot(self._first)
        y += self._bias
        for floor, has_norm, weights in self._steps:
            y = np.maximum(y, floor * math.sqrt(y.dot(y)) if has_norm else floor).dot(weights)
        return y[:-1] / y[-1]  # type: ignore[no-any-return]

    def batch(self, rows: Array) -> Array:
        y = rows @ self._first
        y += self._bias
        for floor, has_norm, weights in self._steps:
            y = (
                np.maximum(y, np.sqrt(np.vecdot(y, y))[:, None].dot(floor[None]) if has_norm else floor, out=y)
                @ weights
            )
        return y[:, :-1] / y[:, -1:]
