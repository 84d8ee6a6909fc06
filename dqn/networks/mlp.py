"""The Q-network for vectors."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn

from dqn.networks.noisy import linear
from dqn.networks.precision import in_float32


class MLP(nn.Module):
    """Layers of Linear, LayerNorm if asked for, and ReLU, under a linear head. With no hidden layers it is linear.

    It outputs `atoms` numbers for each action in turn. With `noise`, every layer but a first hidden one is noisy.
    """

    def __init__(
        self,
        inputs: int,
        actions: int,
        *,
        hidden: Sequence[int] = (64, 64),
        layer_norm: bool = False,
        dueling: bool = False,
        atoms: int = 1,
        noise: float | None = None,
    ) -> None:
        super().__init__()
        self.hidden, self.layer_norm, self.dueling = [int(width) for width in hidden], layer_norm, dueling
        self.inputs, self.actions, self.atoms = inputs, actions, atoms
        widths = [inputs, *self.hidden]
        self.layers = nn.ModuleList(
            linear(*sizes, noise if depth else None) for depth, sizes in enumerate(pairwise(widths))
        )
        self.norms = nn.ModuleList(nn.LayerNorm(width) for width in self.hidden if layer_norm)
        self.head = linear(widths[-1], (actions + dueling) * atoms, noise)

    def forward(self, observations: Tensor) -> Tensor:
        features = observations
        for depth, layer in enumerate(self.layers):
            features = layer(features)
            if self.layer_norm:
                features = self.norms[depth](features)
            features = features.relu()
        output = in_float32(self.head, features)
        return duel(output, self.atoms) if self.dueling else output


def duel(output: Tensor, atoms: int) -> Tensor:
    """From each action's advantage A and then the value V to Q = V + A − mean A (Wang et al., 2016), atom by atom."""
    by_action = output.reshape(output.shape[0], -1, atoms)
    advantage, value = by_action[:, :-1], by_action[:, -1:]
    return (value + advantage - advantage.mean(dim=1, keepdim=True)).flatten(1)
