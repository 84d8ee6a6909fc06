"""The implicit quantile network (Dabney et al., 2018), for vectors and for images."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dqn.networks.convolutional import build_towers, dense_layers, joined_features, joint_width
from dqn.networks.mlp import duel
from dqn.networks.noisy import linear
from dqn.networks.precision import in_float32

_COSINES = 64  # as in the paper


class ImplicitQuantileNetwork(nn.Module):
    """Z(s, τ) = f(ψ(s) ⊙ φ(τ)), where φ is a ReLU layer on cos(π i τ) for i from 0 to 63.

    With images, ψ is the CNN's towers and f is its wide layer and head. With a vector alone, f has the last of two or
    more `hidden` layers and ψ has the others. `noise` is for the layers of f.
    """

    def __init__(
        self,
        inputs: Sequence[Sequence[int]],
        actions: int,
        *,
        hidden: Sequence[int] = (64, 64),
        width: int | None = None,
        layer_norm: bool = False,
        dueling: bool = False,
        noise: float | None = None,
    ) -> None:
        super().__init__()
        self.dueling = dueling
        if len(inputs[0]) > 1:
            below, above = list(hidden), [width or joint_width(inputs)]
        else:
            split = max(len(hidden) - 1, 1)
            below, above = list(hidden[:split]), list(hidden[split:])
        self.towers, features = build_towers(inputs, below, layer_norm)
        self.embedding = nn.Linear(_COSINES, features)
        self.joint, outputs = dense_layers([features, *above], layer_norm, noise)
        self.head = linear(outputs, actions + dueling, noise)

    def forward(self, *inputs: Tensor, levels: Tensor) -> Tensor:
        """The quantiles at `levels`, of shape (batch or 1, n), for each action in turn: (batch, actions × n)."""
        frequencies = torch.pi * torch.arange(_COSINES, dtype=levels.dtype, device=levels.device)
        embedded = self.embedding(torch.cos(levels[:, :, None] * frequencies)).relu()
        by_level = in_float32(self.head, self.joint(joined_features(self.towers, inputs)[:, None] * embedded))
        output: Tensor = by_level.transpose(1, 2).flatten(1)
        return duel(output, levels.shape[1]) if self.dueling else output
