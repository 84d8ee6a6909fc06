"""Where a dense layer's tensors lie in the flat parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dqn.engines.fused.blas import Array
from dqn.jit import inlined
from dqn.networks.architecture import Layer

ABSENT = -1
# A layer's sizes, its first output row in a pass, and where each of its tensors starts.
_FIELDS = "inputs", "outputs", "row", "weight", "bias", "weight_sigma", "bias_sigma", "gain", "shift"
LAYER = np.dtype([(name, np.int64) for name in _FIELDS])


def offset(tensor: Tensor | None, flat: Tensor) -> int:
    """Where a tensor starts in `flat`, of which it is a view."""
    return ABSENT if tensor is None else (tensor.data_ptr() - flat.data_ptr()) // flat.itemsize


def layer_table(layers: Sequence[Layer], tensors: Mapping[str, Tensor], flat: Tensor, first_row: int) -> NDArray:
    """An array of LAYER, for dense layers whose `tensors` are views of `flat`."""
    table, row = [], first_row
    for layer in layers:
        weight, bias, *norm = layer.tensors
        names = weight, bias, f"{weight}_sigma", f"{bias}_sigma", *(norm or ("", ""))
        table.append((layer.inputs, layer.outputs, row, *(offset(tensors.get(name), flat) for name in names)))
        row += layer.outputs
    return np.array(table, LAYER)


@inlined
def matrix(flat: Array, start: int, layer: np.record) -> Array:
    return flat[start : start + layer.outputs * layer.inputs].reshape((layer.outputs, layer.inputs))
