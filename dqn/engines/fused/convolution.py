"""The tower of the small CNN: one convolution, LayerNorm over its whole feature map if asked for, and a ReLU.

Grid worlds and board games are mostly zeros, so an image is kept as a list of its other pixels, and each of those adds
a multiple of the filters to the positions that see it. A sample's map is a row here, with the filters last.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.blas import Array, dot
from dqn.engines.fused.layer_norm import EPSILON
from dqn.engines.fused.layout import ABSENT, offset
from dqn.engines.fused.products import transpose
from dqn.engines.fused.sparse import (
    SparseInputs,
    clear,
    put_sample,
    sparse_product,
    sparse_product_backward,
    take_grads,
)
from dqn.engines.fused.vectors import RUN, add_scaled
from dqn.jit import subroutine
from dqn.memory import aligned_zeros
from dqn.networks.architecture import Architecture

FILTERS = RUN
_BLOCK = 16  # samples whose maps are transposed together, which fills a cache line of each row
_BIAS, _GAIN, _SHIFT, _ONES = range(4)
_ZERO = np.float32(0)


class Tower(NamedTuple):
    weight: int  # these four are offsets in the flat parameters
    bias: int
    gain: int
    shift: int
    scale: np.float32  # of a pixel
    positions: NDArray[np.uint32]  # (pixels, taps): where each tap of a filter sees a pixel, or else the spare position
    ends: NDArray[np.intp]  # (batch, planes): where each plane ends in the next two lists
    pixels: NDArray[np.uint32]  # (batch, image size)
    intensities: Array
    filters: Array  # (planes, taps, FILTERS), or their gradient
    maps: Array  # (_BLOCK, features + FILTERS), with the spare position last
    normalized: Array  # (batch, features)
    inverse_std: Array  # (batch,)
    tiled: Array  # (4, features): numbers of a filter, repeated for each position
    sums: Array  # (3, features): the gradients of the first three of those
    above: SparseInputs  # of the next layer


def describe_tower(
    own: Architecture, tensors: Mapping[str, Tensor], flat: Tensor, scale: float, above: SparseInputs
) -> Tower:
    """For a network whose `tensors` are views of `flat`."""
    batch_size, (convolution,) = len(above.outputs), own.towers[0][0]
    assert convolution.kernel
    (planes, height, width), (reach_down, reach_across) = own.inputs[0], convolution.kernel
    rows, columns = height - reach_down + 1, width - reach_across + 1
    y, x, down, across = np.indices((height, width, reach_down, reach_across))
    inside = (y >= down) & (y - down < rows) & (x >= across) & (x - across < columns)
    positions = np.where(inside, (y - down) * columns + x - across, rows * columns).reshape(height * width, -1)
    features, size = rows * columns * FILTERS, planes * height * width
    weight, bias, gain, shift = (offset(tensors.get(name), flat) for name in (*convolution.tensors, "", "")[:4])
    tiled = aligned_zeros(4, features)
    tiled[_ONES] = 1
    return Tower(
        *(weight, bias, gain, shift, np.float32(scale), positions.astype(np.uint32)),
        ends=np.zeros((batch_size, planes), np.intp),
        pixels=np.zeros((batch_size, size), np.uint32),
        intensities=np.zeros((batch_size, size), np.float32),
        filters=aligned_zeros(planes, positions.shape[1], FILTERS),
        maps=aligned_zeros(_BLOCK, features + FILTERS),
        normalized=aligned_zeros(batch_size, features),
        inverse_std=aligned_zeros(batch_size),
        tiled=tiled,
        sums=aligned_zeros(3, features),
        above=above,
    )


@subroutine
def load_plane(tower: Tower, sample: int, plane: int, given: NDArray) -> None:
    """List the pixels of one plane that aren't 0. A sample's planes must come in order."""
    first = tower.ends[sample, plane - 1] if plane else 0
    pixels, intensities, count = tower.pixels[sample][first:], tower.intensities[sample][first:], np.uintp(0)
    for pixel in range(len(given)):
        pixels[count] = pixel
        count += np.uintp(given[pixel] != 0)
    for entry in range(count):
        intensities[entry] = np.float32(given[pixels[entry]]) * tower.scale
    tower.ends[sample, plane] = first + np.intp(count)


@subroutine
def _exchange(tower: Tower, sample: int, feature_map: Array, backward: bool) -> None:
    """Each pixel adds the filters to the map or, `backward`, the map's gradient to the filters'."""
    by_position, entry = feature_map.reshape((len(feature_map) // FILTERS, FILTERS)), 0
    for plane in range(len(tower.filters)):
        taps = tower.filters[plane]
        while entry < tower.ends[sample, plane]:
            positions, intensity = tower.positions[tower.pixels[sample, entry]], tower.intensities[sample, entry]
            for tap in range(len(taps)):
                if backward:
                    add_scaled(taps[tap], intensity, by_position[positions[tap]])
                else:
                    add_scaled(by_position[positions[tap]], intensity, taps[tap])
            entry += 1


@subroutine
def _unpack(tower: Tower, flat: Array) -> None:
    """Lay the parameters out with the filters last."""
    filters = tower.filters.reshape((tower.filters.size // FILTERS, FILTERS))
    transpose(flat[tower.weight :][: filters.size].reshape((FILTERS, len(filters))), filters)
    for row, start in enumerate((tower.bias, tower.gain, tower.shift)):
        for feature in range(0 if start == ABSENT else tower.tiled.shape[1]):
            tower.tiled[row, feature] = flat[start + feature % FILTERS]


@subroutine
def _normalize(tower: Tower, sample: int, z: Array) -> None:
    """x̂ = (z − mean z) / √(var z + ε) is kept, and gain · x̂ + shift takes the place of z."""
    normalized, gain, shift = tower.normalized[sample], tower.tiled[_GAIN], tower.tiled[_SHIFT]
    mean = dot(z, tower.tiled[_ONES]) / np.float32(len(z))
    for feature in range(len(z)):
        z[feature] -= mean
    inverse_std = np.float32(1) / np.sqrt(dot(z, z) / np.float32(len(z)) + EPSILON)
    tower.inverse_std[sample] = inverse_std
    for feature in range(len(z)):
        x = z[feature] * inverse_std
        normalized[feature], z[feature] = x, gain[feature] * x + shift[feature]


@subroutine
def _normalize_backward(tower: Tower, sample: int, grad: Array) -> None:
    """With g = gain · ∂y: ∂z = (g − mean g − x̂ · mean g x̂) / σ in place of ∂y."""
    normalized, gain, size = tower.normalized[sample], tower.tiled[_GAIN], np.float32(len(grad))
    gain_sums, shift_sums = tower.sums[_GAIN], tower.sums[_SHIFT]
    for feature in range(len(grad)):
        gain_sums[feature] += grad[feature] * normalized[feature]
        shift_sums[feature] += grad[feature]
        grad[feature] *= gain[feature]
    mean, covariance = dot(grad, tower.tiled[_ONES]) / size, dot(grad, normalized) / size
    inverse_std = tower.inverse_std[sample]
    for feature in range(len(grad)):
        grad[feature] = (grad[feature] - mean - normalized[feature] * covariance) * inverse_std


@subroutine
def tower_forward(tower: Tower | None, flat: Array, values: Array) -> None:
    """From the loaded images to `tower.above` if that is on, and else to the first rows of `values`."""
    if tower is not None:
        _unpack(tower, flat)
        bias, (batch, features) = tower.tiled[_BIAS], tower.normalized.shape
        for first in range(0, batch, _BLOCK):
            count = min(_BLOCK, batch - first)
            for i in range(count):
                feature_map = tower.maps[0 if tower.above.on else i]
                z = feature_map[:features]
                for feature in range(features):
                    z[feature] = bias[feature]
                _exchange(tower, first + i, feature_map, False)
                if tower.gain != ABSENT:
                    _normalize(tower, first + i, z)
                for feature in range(features):
                    z[feature] = _ZERO if z[feature] < 0 else z[feature]
                put_sample(tower.above, first + i, z)
            if not tower.above.on:
                transpose(tower.maps[:count, :features], values[:features, first : first + count])


@subroutine
def tower_backward(tower: Tower | None, grads: Array, gradient: Array) -> None:
    """From the gradient of its output, which has passed the ReLU already, to the tower's part of `gradient`."""
    if tower is not None:
        bias_sums, (batch, features) = tower.sums[_BIAS], tower.normalized.shape
        clear(tower.filters.reshape(tower.filters.size))
        clear(tower.sums.reshape(tower.sums.size))
        clear(tower.maps.reshape(tower.maps.size))
        for first in range(0, batch, _BLOCK):
            count = min(_BLOCK, batch - first)
            if not tower.above.on:
                transpose(grads[:features, first : first + count], tower.maps[:count, :features])
            for i in range(count):
                feature_map = tower.maps[0 if tower.above.on else i]
                grad = feature_map[:features]
                take_grads(tower.above, first + i, grad)
                if tower.gain != ABSENT:
                    _normalize_backward(tower, first + i, grad)
                for feature in range(features):
                    bias_sums[feature] += grad[feature]
                _exchange(tower, first + i, feature_map, True)
        _pack(tower, gradient)


@subroutine
def _pack(tower: Tower, gradient: Array) -> None:
    """The reverse of `_unpack`, for the gradients."""
    filters = tower.filters.reshape((tower.filters.size // FILTERS, FILTERS))
    transpose(filters, gradient[tower.weight :][: filters.size].reshape((FILTERS, len(filters))))
    for row, start in enumerate((tower.bias, tower.gain, tower.shift)):
        for unit in range(0 if start == ABSENT else FILTERS):
            total = _ZERO
            for feature in range(unit, tower.sums.shape[1], FILTERS):
                total += tower.sums[row, feature]
            gradient[start + unit] = total


@subroutine
def product_above(tower: Tower | None, weights: Array, z: Array) -> bool:
    """Multiply the tower's output by the next layer's weights, if it is kept sparse. Returns whether it is."""
    if tower is not None and tower.above.on:
        sparse_product(tower.above, weights, z)
        return True
    return False


@subroutine
def product_above_backward(tower: Tower | None, weights: Array, grad: Array, gradient: Array) -> bool:
    if tower is not None and tower.above.on:
        sparse_product_backward(tower.above, weights, grad, gradient)
        return True
    return False
