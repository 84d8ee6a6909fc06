"""The Q-network for images, and for observations that mix them with vectors."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dqn.networks.mlp import duel
from dqn.networks.noisy import linear
from dqn.networks.precision import in_float32


class Design(NamedTuple):
    name: str
    convolutions: tuple[tuple[int, int, int], ...]  # the filters, kernel size and stride of each
    width: int  # of the layer above


NATURE = Design("Nature CNN", ((32, 8, 4), (64, 4, 2), (64, 3, 1)), 512)  # Mnih et al., 2015
MINATAR = Design("MinAtar CNN", ((16, 3, 1),), 128)  # Young and Tian, 2019
_SMALLEST_NATURE_SIDE = 36  # pixels; less leaves nothing after its convolutions


class ConvNet(nn.Module):
    """Each image passes convolutions that suit its size, and a vector passes `hidden`. One wide layer joins them.

    `inputs` has the shape of each: (planes, height, width) or (features,). `noise` is for the joint layer and the head.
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
        atoms: int = 1,
        noise: float | None = None,
    ) -> None:
        super().__init__()
        self.inputs, self.actions, self.atoms = [tuple(shape) for shape in inputs], actions, atoms
        self.width, self.layer_norm, self.dueling = width or joint_width(inputs), layer_norm, dueling
        self.designs = [_design(shape) for shape in inputs if len(shape) == 3]
        self.towers, features = build_towers(inputs, hidden, layer_norm)
        self.joint, width = dense_layers([features, self.width], layer_norm, noise)
        self.head = linear(width, (actions + dueling) * atoms, noise)

    def forward(self, *inputs: Tensor) -> Tensor:
        output = in_float32(self.head, self.joint(joined_features(self.towers, inputs)))
        return duel(output, self.atoms) if self.dueling else output


def build_towers(inputs: Sequence[Sequence[int]], hidden: Sequence[int], layer_norm: bool) -> tuple[nn.ModuleList, int]:
    """The layers that each input passes by itself, and the number of features that they give together."""
    towers = [
        _convolutions(shape, layer_norm) if len(shape) == 3 else dense_layers([*shape, *hidden], layer_norm, None)
        for shape in inputs
    ]
    return nn.ModuleList(tower for tower, _ in towers), sum(outputs for _, outputs in towers)


def joined_features(towers: nn.ModuleList, inputs: Sequence[Tensor]) -> Tensor:
    # Images come with their channels last in memory, so flattening in that order copies nothing.
    parts = [tower(given).movedim(1, given.ndim - 1).flatten(1) for tower, given in zip(towers, inputs, strict=True)]
    return parts[0] if len(parts) == 1 else torch.cat(parts, dim=1)


def joint_width(inputs: Sequence[Sequence[int]]) -> int:
    """The papers' width of the layer above the convolutions of these inputs."""
    return max(_design(shape).width for shape in inputs if len(shape) == 3)


def _design(shape: Sequence[int]) -> Design:
    return NATURE if min(shape[1:]) >= _SMALLEST_NATURE_SIDE else MINATAR


def _convolutions(shape: Sequence[int], layer_norm: bool) -> tuple[nn.Sequential, int]:
    """The layers and the number of their outputs. A GroupNorm of one group is LayerNorm over the whole feature map."""
    tower, (planes, *sides) = nn.Sequential(), shape
    for filters, size, stride in _design(shape).convolutions:
        kernel = min(size, sides[0]), min(size, sides[1])
        tower.append(nn.Conv2d(planes, filters, kernel, stride))
        if layer_norm:
            tower.append(nn.GroupNorm(1, filters))
        tower.append(nn.ReLU(inplace=True))
        planes, sides = filters, [(side - reach) // stride + 1 for side, reach in zip(sides, kernel, strict=True)]
    return tower, planes * sides[0] * sides[1]


def dense_layers(widths: Sequence[int], layer_norm: bool, noise: float | None) -> tuple[nn.Sequential, int]:
    """Fully connected ReLU layers from the first of `widths` to the last, and that last width."""
    tower = nn.Sequential()
    for before, after in pairwise(widths):
        tower.append(linear(before, after, noise))
        if layer_norm:
            tower.append(nn.LayerNorm(after))
        tower.append(nn.ReLU())
    return tower, widths[-1]
