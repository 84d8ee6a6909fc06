"""Where a dense layer's tensors lie in the flat parameters."""

import numpy as np
from torch import Tensor, nn

from dqn.engines.fused.blas import Array
from dqn.jit import inlined

ABSENT = -1
# A layer's sizes, its first output row in a pass, and where each of its tensors starts.
_FIELDS = "inputs", "outputs", "row", "weight", "bias", "weight_sigma", "bias_sigma", "gain", "shift"
LAYER = np.dtype([(name, np.int64) for name in _FIELDS])


def offsets(module: nn.Module | None, flat: Tensor, count: int) -> list[int]:
    """Where the module's parameters start in `flat`, of which they are views, filled up to `count` with ABSENT."""
    found = [(each.data_ptr() - flat.data_ptr()) // flat.itemsize for each in module.parameters()] if module else []
    return found + [ABSENT] * (count - len(found))


@inlined
def matrix(flat: Array, start: int, layer: np.record) -> Array:
    return flat[start : start + layer.outputs * layer.inputs].reshape((layer.outputs, layer.inputs))
