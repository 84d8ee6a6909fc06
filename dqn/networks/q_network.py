"""A torch module together with the meaning of its outputs."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from dqn.devices import to_device
from dqn.networks.heads import Head
from dqn.spaces.observations import Description, images_in

QFunction = Callable[..., NDArray[np.float32]]
"""From a batch of observations, as one array for each image and then one for the vector, to their Q-values."""
Observation = Tensor | tuple[Tensor, ...]
"""A batch of observations as a network takes it: one tensor, or one for each image and then one for the vector."""


class QNetwork:
    """The online or the target network, as a learning rule sees it. Call it on a batch of observations to get Q.

    The target network's outputs never carry a gradient.

    Attributes:
        module: The torch module itself.
        device: The device that it is on.
    """

    def __init__(
        self,
        module: nn.Module,
        head: Head,
        observations: Description,
        *,
        frozen: bool = False,
        precision: str = "float32",
    ) -> None:
        self.module, self.head, self.device = module, head, next(module.parameters()).device
        self.observations, self._frozen, self._precision = observations, frozen, precision
        self.image_scales = [image["scale"] for image in images_in(observations)]

    def __call__(self, observation: Observation) -> Tensor:
        """The Q-values, of shape (batch, actions). If the network learns a distribution, they are its means."""
        return self.head.q_values(self._forward(observation, None))

    def distribution(self, observation: Observation, levels: Tensor | None = None) -> Tensor:
        """The logits of the atoms, or the quantiles, of shape (batch, actions, atoms).

        An implicit quantile network gives its quantiles at `levels`, of shape (batch, any number). Without them, it
        gives those at `distribution.atoms` evenly spaced levels.
        """
        output = self._forward(observation, levels)
        return output.reshape(output.shape[0], -1, self.head.distribution.size if levels is None else levels.shape[1])

    def mean(self, distribution: Tensor) -> Tensor:
        """The expected return under the logits or quantiles on the last axis of `distribution`."""
        return self.head.mean(distribution)

    @property
    def atoms(self) -> Tensor:
        """The returns that a categorical distribution's logits stand for."""
        if self.head.atoms is None:
            raise ValueError("Only a network with distribution.kind=categorical has atoms.")
        return self.head.atoms

    def _forward(self, observation: Observation, levels: Tensor | None) -> Tensor:
        inputs = (observation,) if isinstance(observation, Tensor) else observation
        if self._frozen and torch.is_grad_enabled():
            with torch.no_grad():
                return self._forward(observation, levels)
        if self._precision == "float32":
            return self.head.forward(self.module, inputs, levels)
        with torch.autocast(self.device.type, torch.bfloat16, cache_enabled=False):
            return self.head.forward(self.module, inputs, levels).float()

    def to_observation(self, arrays: Sequence[NDArray]) -> Observation:
        """Move arrays to the device: each image, as (batch, height, width, planes), and then any vector.

        Images cross as they are stored, and become floats there.
        """
        tensors = [to_device(array, self.device) for array in arrays]
        for i, scale in enumerate(self.image_scales):
            image = tensors[i].to(torch.float32, copy=True).permute(0, 3, 1, 2)
            tensors[i] = image if scale == 1 else image.mul_(scale)
        return tensors[0] if len(tensors) == 1 else tuple(tensors)

    def q_values(self, *arrays: NDArray) -> NDArray[np.float32]:
        """The Q-values as a NumPy array, for observations that are given as `to_observation` takes them."""
        with torch.no_grad():
            return np.array(self(self.to_observation(arrays)).cpu().numpy(), np.float32, order="C")
