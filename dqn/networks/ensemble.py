"""The layers of an ensemble's members, as batched matrix products."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from dqn.networks.noisy import Noisy


class MemberLinear(nn.Module):
    """One linear layer of each member, with the gain and shift of its LayerNorm if it has one."""

    def __init__(self, members: int, inputs: int, outputs: int, *, layer_norm: bool) -> None:
        super().__init__()
        reach = 1 / math.sqrt(inputs)  # as in torch.nn.Linear
        self.weight = nn.Parameter(torch.empty(members, outputs, inputs).uniform_(-reach, reach))
        self.bias = nn.Parameter(torch.empty(members, outputs).uniform_(-reach, reach))
        self.layer_norm = layer_norm
        if layer_norm:
            self.gain = nn.Parameter(torch.ones(members, outputs))
            self.shift = nn.Parameter(torch.zeros(members, outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        z = self._product(inputs)
        if not self.layer_norm:
            return z
        return torch.addcmul(self.shift[:, None], functional.layer_norm(z, z.shape[2:]), self.gain[:, None])

    def _product(self, inputs: Tensor) -> Tensor:
        return member_linear(inputs, self.weight, self.bias)


class NoisyMemberLinear(MemberLinear, Noisy):
    def __init__(self, members: int, inputs: int, outputs: int, *, layer_norm: bool, noise: float) -> None:
        super().__init__(members, inputs, outputs, layer_norm=layer_norm)
        self._add_sigmas(noise)

    def _product(self, inputs: Tensor) -> Tensor:
        return self._with_noise(member_linear, inputs)


def member_linear(inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """From (members, batch, inputs), or from (batch, inputs) that they share, to (members, batch, outputs)."""
    if inputs.ndim == 3:
        return torch.baddbmm(bias[:, None], inputs, weight.mT)
    joined = functional.linear(inputs, weight.flatten(0, 1), bias.flatten())
    return torch.unflatten(joined, 1, bias.shape).transpose(0, 1).contiguous()
