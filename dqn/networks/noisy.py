"""Noisy layers (Fortunato et al., 2018): exploration by noise on the weights, whose size is learned."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor, nn
from torch.nn import functional


class NoisyLinear(nn.Linear):
    """y = (W + σ_W ⊙ ε_out ε_inᵀ) x + b + σ_b ⊙ ε_out, with fresh factorized noise for each row of each call.

    It is a plain linear layer unless `noisy` is set, which an agent does while it collects and learns.
    """

    def __init__(self, inputs: int, outputs: int, noise: float = 0.5) -> None:
        super().__init__(inputs, outputs)
        self.weight_sigma = nn.Parameter(torch.full_like(self.weight, noise / math.sqrt(inputs)))
        self.bias_sigma = nn.Parameter(torch.full_like(self.bias, noise / math.sqrt(inputs)))
        self.noisy = False

    def forward(self, input: Tensor) -> Tensor:
        mean = functional.linear(input, self.weight, self.bias)
        if not self.noisy:
            return mean
        normal = torch.randn(*input.shape[:-1], self.in_features + self.out_features, device=input.device)
        inward, outward = normal.abs().sqrt_().copysign_(normal).split_with_sizes(self.weight.shape[::-1], dim=-1)
        return mean.addcmul(functional.linear(input * inward, self.weight_sigma, self.bias_sigma), outward)


def linear(inputs: int, outputs: int, noise: float | None) -> nn.Linear:
    return nn.Linear(inputs, outputs) if noise is None else NoisyLinear(inputs, outputs, noise)


def noisy_layers(*networks: nn.Module) -> list[NoisyLinear]:
    return [layer for network in networks for layer in network.modules() if isinstance(layer, NoisyLinear)]


@contextmanager
def with_noise(layers: Sequence[NoisyLinear]) -> Iterator[None]:
    for layer in layers:
        layer.noisy = True
    try:
        yield
    finally:
        for layer in layers:
            layer.noisy = False
