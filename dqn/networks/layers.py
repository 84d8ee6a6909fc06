"""The layers that torch lacks: noisy ones (Fortunato et al., 2018), and those of an ensemble's members."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional


class Noisy:
    """What a linear layer needs to be noisy. It is a plain one unless `noisy` is set."""

    weight: Any
    bias: Any

    def _add_sigmas(self, noise: float) -> None:
        sigma = noise / math.sqrt(self.weight.shape[-1])
        self.weight_sigma = nn.Parameter(torch.full_like(self.weight, sigma))
        self.bias_sigma = nn.Parameter(torch.full_like(self.bias, sigma))
        self.noisy = False

    def _with_noise(self, linear: Callable[[Tensor, Tensor, Tensor], Tensor], inputs: Tensor) -> Tensor:
        mean, sizes = linear(inputs, self.weight, self.bias), self.weight.shape[:-3:-1]
        if not self.noisy:
            return mean
        normal = torch.randn(*inputs.shape[:-1], sum(sizes), device=inputs.device)
        inward, outward = normal.abs().sqrt_().copysign_(normal).split_with_sizes(sizes, dim=-1)
        return mean.addcmul(linear(inputs * inward, self.weight_sigma, self.bias_sigma), outward)


class NoisyLinear(nn.Linear, Noisy):
    """y = (W + σ_W ⊙ ε_out ε_inᵀ) x + b + σ_b ⊙ ε_out, with fresh factorized noise for each row of each call.

    It is a plain linear layer unless `noisy` is set, which an agent does while it collects and learns.
    """

    def __init__(self, inputs: int, outputs: int, noise: float = 0.5) -> None:
        super().__init__(inputs, outputs)
        self._add_sigmas(noise)

    def forward(self, input: Tensor) -> Tensor:
        return self._with_noise(functional.linear, input)


def noisy_layers(*networks: nn.Module) -> list[Noisy]:
    return [layer for network in networks for layer in network.modules() if isinstance(layer, Noisy)]


@contextmanager
def with_noise(layers: Sequence[Noisy]) -> Iterator[None]:
    for layer in layers:
        layer.noisy = True
    try:
        yield
    finally:
        for layer in layers:
            layer.noisy = False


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
