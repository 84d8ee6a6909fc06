"""A torch module together with the meaning of its outputs."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from dqn.devices import to_device
from dqn.networks.heads import Head
from dqn.networks.module import QModule, architecture_of
from dqn.networks.on_arrays import ArrayNetwork
from dqn.spaces.observations import Description, images_in

QFunction = Callable[..., NDArray[np.float32]]
"""From a batch of observations, as one array for each image and then one for the vector, to their Q-values."""
Observation = Tensor | tuple[Tensor, ...]
"""A batch of observations as a network takes it: one tensor, or one for each image and then one for the vector."""
ArrayPass = Callable[..., tuple[NDArray[np.float32], Any]]
"""An `ArrayNetwork`, or what is called as one is."""

_MOST_NUMPY_ROWS = 64  # torch is faster on more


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
        self.architecture, self._on_arrays = architecture_of(module), cast(ArrayPass | None, None)

    def __call__(self, observation: Observation) -> Tensor:
        """The Q-values, of shape (batch, actions). If the network learns a distribution, they are its means."""
        if self.architecture.members > 1:
            return self.step(parts_of(observation), None)[0].mean(dim=0)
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
        return self.compute(self.head.forward, self.module, parts_of(observation), levels)

    def compute(self, part: Callable[..., Tensor], *arguments: Any) -> Tensor:
        # A pass through the module or a part of it, in this network's precision.
        if self._frozen and torch.is_grad_enabled():
            with torch.no_grad():
                return self.compute(part, *arguments)
        if self._precision == "float32":
            return part(*arguments)
        with torch.autocast(self.device.type, torch.bfloat16, cache_enabled=False):
            return part(*arguments).float()

    def step(self, inputs: Sequence[Tensor], state: Tensor | None) -> tuple[Tensor, Tensor | None]:
        # For a built-in network: Q of shape (members, batch, actions), and the core's part of the next state.
        with torch.set_grad_enabled(torch.is_grad_enabled() and not self._frozen):
            output, after = cast(QModule, self.module).step(inputs, state, self.head.levels())
        return self.head.q_values(output).unflatten(0, (self.architecture.members, -1)), after

    def act_in_numpy(self, is_as_built: bool) -> None:
        # From now on `member_values` takes the NumPy pass, which needs a module that is as it was built, or it doesn't.
        self._on_arrays = None
        if is_as_built and self.device.type == "cpu":
            tensors = {name: tensor.numpy() for name, tensor in self.module.state_dict().items()}
            self._on_arrays = ArrayNetwork(self.architecture, tensors, self.image_scales)

    def act_with(self, array_pass: ArrayPass) -> None:
        # From now on `member_values` takes this pass.
        self._on_arrays = array_pass

    def member_values(
        self, arrays: Sequence[NDArray], state: NDArray[np.float32] | None = None, member: int | None = None
    ) -> tuple[NDArray[np.float32], NDArray[np.float32] | None]:
        # `step` on arrays, for all the members or for one.
        if self._on_arrays and len(arrays[0]) <= _MOST_NUMPY_ROWS:
            levels = self.head.levels()
            q, after = self._on_arrays(arrays, state, None if levels is None else levels.numpy(), member)
            if self.head.distribution.kind != "none":
                q = self.head.q_values(torch.from_numpy(q)).numpy()
            return q.reshape(-1, len(arrays[0]), q.shape[1]), after
        with torch.no_grad():
            given = None if state is None else to_device(state, self.device)
            values, core = self.step(parts_of(self.to_observation(arrays)), given)
        chosen = values if member is None else values[member : member + 1]
        return chosen.cpu().numpy(), None if core is None else core.cpu().numpy()

    def to_observation(self, arrays: Sequence[NDArray]) -> Observation:
        """Move arrays to the device: each image, as (batch, height, width, planes), and then any vector.

        Images cross as they are stored, and become floats there.
        """
        pairs = zip(arrays, self.image_scales, strict=False)
        tensors = [_scaled(image, scale, self.device).permute(0, 3, 1, 2) for image, scale in pairs]
        tensors += [to_device(array, self.device) for array in arrays[len(tensors) :]]
        return tensors[0] if len(tensors) == 1 else tuple(tensors)

    def q_values(self, *arrays: NDArray) -> NDArray[np.float32]:
        """The Q-values as a NumPy array, for observations that are given as `to_observation` takes them."""
        with torch.no_grad():
            return np.array(self(self.to_observation(arrays)).cpu().numpy(), np.float32, order="C")

    def q_values_to_act(self, *arrays: NDArray) -> NDArray[np.float32]:
        # For a single image, NumPy's convolutions are quicker than torch's.
        own = self.architecture
        if self._on_arrays and own.has_images and len(arrays[0]) == own.members == 1 and not own.recurrent:
            return self.member_values(arrays)[0].reshape(1, -1)
        return self.q_values(*arrays)


def _scaled(images: NDArray, scale: float, device: torch.device) -> Tensor:
    if device.type == "cpu":  # NumPy converts and scales in one pass
        return torch.from_numpy(np.multiply(images, scale, dtype=np.float32))
    floats = to_device(images, device).to(torch.float32, copy=True)
    return floats if scale == 1 else floats.mul_(scale)


def parts_of(observation: Observation) -> tuple[Tensor, ...]:
    return (observation,) if isinstance(observation, Tensor) else observation
