"""An ensemble of Q-networks with randomized priors (Osband et al., 2018), as batched matrix products."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

PRIOR_WIDTH = 16


class Layers(nn.Module):
    """One linear layer of each member, with the gain and shift of its LayerNorm if it has one."""

    def __init__(self, members: int, inputs: int, outputs: int, *, layer_norm: bool) -> None:
        super().__init__()
        reach = 1 / math.sqrt(inputs)  # as in torch.nn.Linear
        self.weight = nn.Parameter(torch.empty(members, outputs, inputs).uniform_(-reach, reach))
        self.bias = nn.Parameter(torch.empty(members, outputs).uniform_(-reach, reach))
        self.layer_norm = layer_norm
        if layer_norm:
            self.gain, self.shift = (
                nn.Parameter(torch.ones(members, outputs)),
                nn.Parameter(torch.zeros(members, outputs)),
            )

    def forward(self, inputs: Tensor) -> Tensor:
        z = _linear(inputs, self.weight, self.bias)
        if not self.layer_norm:
            return z
        return torch.addcmul(self.shift[:, None], functional.layer_norm(z, z.shape[2:]), self.gain[:, None])


def _linear(inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """From (members, batch, inputs), or from (batch, inputs) that they share, to (members, batch, outputs)."""
    if inputs.ndim == 3:
        return torch.baddbmm(bias[:, None], inputs, weight.mT)
    joined = functional.linear(inputs, weight.flatten(0, 1), bias.flatten())
    return torch.unflatten(joined, 1, bias.shape).transpose(0, 1).contiguous()


class Ensemble(nn.Module):
    """Each member is an MLP plus `prior_scale` times a small random one that is never trained. Q is their mean.

    An image is taken as a flat vector. The priors' weights lie in the one buffer `priors`, which a kernel can read.
    """

    priors: Tensor

    def __init__(
        self,
        inputs: Sequence[Sequence[int]],
        actions: int,
        *,
        members: int = 20,
        prior_scale: float = 3.0,
        hidden: Sequence[int] = (64, 64),
        layer_norm: bool = False,
        dueling: bool = False,
    ) -> None:
        super().__init__()
        self.inputs, self.actions, self.hidden = [tuple(shape) for shape in inputs], actions, list(hidden)
        self.size, self.prior_scale, self.layer_norm, self.dueling = members, float(prior_scale), layer_norm, dueling
        widths = [sum(map(math.prod, inputs)), *hidden]
        self.layers = nn.ModuleList(Layers(members, *sizes, layer_norm=layer_norm) for sizes in pairwise(widths))
        self.head = Layers(members, widths[-1], actions + dueling, layer_norm=False)
        self._prior_sizes = (PRIOR_WIDTH, widths[0]), (actions, PRIOR_WIDTH)
        weights = [
            torch.randn(members * rows * (columns + 1)) / math.sqrt(columns) for rows, columns in self._prior_sizes
        ]
        self.register_buffer("priors", torch.cat(weights))

    def prior_layers(self) -> list[tuple[Tensor, Tensor]]:
        """The weights and biases of the priors' two layers, as views of `priors`."""
        sizes = [self.size * rows * each for rows, columns in self._prior_sizes for each in (columns, 1)]
        parts = iter(self.priors.split(sizes))
        return [(next(parts).view(self.size, *shape), next(parts).view(self.size, -1)) for shape in self._prior_sizes]

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.members(*inputs).mean(dim=0)

    def members(self, *inputs: Tensor) -> Tensor:
        """Each member's Q-values, of shape (members, batch, actions)."""
        features = shared = torch.cat([each.flatten(1) for each in inputs], dim=1)
        for layer in self.layers:
            features = layer(features).relu()
        q = self.head(features)
        if self.dueling:
            q = q[..., -1:] + q[..., :-1] - q[..., :-1].mean(dim=2, keepdim=True)
        lower, upper = self.prior_layers()
        return torch.add(q, _linear(_linear(shared, *lower).relu_(), *upper), alpha=self.prior_scale)
