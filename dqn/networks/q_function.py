"""A network with all that surrounds it: from arrays on the host to estimates and Q-values."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from dqn.devices import to_device
from dqn.networks.heads import Head
from dqn.spaces.observations import Description, images_in


class QFunction:
    """Its arrays are a batch of each image, as (batch, height, width, planes), and then of any vector."""

    def __init__(self, module: nn.Module, head: Head, observations: Description) -> None:
        self.module, self.head, self.device = module, head, next(module.parameters()).device
        self._scales = [image["scale"] for image in images_in(observations)]

    def tensors(self, arrays: Sequence[NDArray]) -> list[Tensor]:
        """Images cross to the device as they are stored, and become floats there."""
        tensors = [to_device(array, self.device) for array in arrays]
        for i, scale in enumerate(self._scales):
            image = tensors[i].to(torch.float32, copy=True).permute(0, 3, 1, 2)
            tensors[i] = image if scale == 1 else image.mul_(scale)
        return tensors

    def estimates(self, tensors: Sequence[Tensor]) -> Tensor:
        """Of shape (batch, actions, atoms)."""
        output: Tensor = self.module(*tensors)
        return output.reshape(output.shape[0], -1, self.head.distribution.size)

    def __call__(self, arrays: Sequence[NDArray]) -> NDArray[np.float32]:
        """Q, of shape (batch, actions)."""
        with torch.no_grad():
            return np.array(self.head.mean(self.estimates(self.tensors(arrays))).cpu().numpy(), np.float32, order="C")
