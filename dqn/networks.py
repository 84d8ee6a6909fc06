"""Q-networks: torch modules from (batch, features) to (batch, actions)."""

import pkgutil
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from dqn.errors import SettingError
from dqn.memory import require_memory
from dqn.settings import Network


class MLP(nn.Module):
    """Layers of Linear, LayerNorm if asked for, and ReLU, under a linear head. With no hidden layers it is linear.

    A dueling head (Wang et al., 2016) puts out each action's advantage A and then the value V: Q = V + A − mean A.
    """

    def __init__(
        self,
        inputs: int,
        actions: int,
        *,
        hidden: Sequence[int] = (64, 64),
        layer_norm: bool = False,
        dueling: bool = False,
    ) -> None:
        super().__init__()
        self.hidden, self.layer_norm, self.dueling = [int(width) for width in hidden], layer_norm, dueling
        widths = [inputs, *self.hidden]
        self.layers = nn.ModuleList(nn.Linear(before, after) for before, after in pairwise(widths))
        self.norms = nn.ModuleList(nn.LayerNorm(width) for width in self.hidden if layer_norm)
        self.head = nn.Linear(widths[-1], actions + dueling)

    def forward(self, observations: Tensor) -> Tensor:
        features = observations
        for depth, layer in enumerate(self.layers):
            features = layer(features)
            if self.layer_norm:
                features = self.norms[depth](features)
            features = features.relu()
        output: Tensor = self.head(features)
        if not self.dueling:
            return output
        advantage, value = output[:, :-1], output[:, -1:]
        return value + advantage - advantage.mean(dim=1, keepdim=True)


def build_network(network: Network, inputs: int, actions: int) -> nn.Module:
    if network.module is None:
        return MLP(inputs, actions, hidden=network.hidden, layer_norm=network.layer_norm, dueling=network.dueling)
    try:
        module = pkgutil.resolve_name(network.module)(inputs, actions, **network.kwargs)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise SettingError(
            f"network.module {network.module!r} can't be built: {error}. It must name an importable class, as"
            " my_module.MyNetwork, that takes (inputs, actions, **network.kwargs)."
        ) from error
    if not isinstance(module, nn.Module):
        raise SettingError(f"network.module {network.module!r} gave a {type(module).__name__}, not a torch.nn.Module.")
    return module


def require_room(network: Network, inputs: int, actions: int, batch_size: int) -> None:
    """Refuse an MLP whose five copies (online, target, gradient, two moments) and activations exceed the memory."""
    widths = [inputs, *(network.hidden if network.module is None else []), actions]
    numbers = 5 * sum((before + 1) * after for before, after in pairwise(widths)) + 4 * batch_size * sum(widths)
    what = f"A network of widths {widths} with batches of {batch_size:,}"
    require_memory(4 * numbers, what=what, fix="Lower network.hidden or batch_size.")


def check_network(module: nn.Module, inputs: int, actions: int, device: torch.device) -> None:
    """Try the module once. That also gives lazy layers their shapes."""
    expected = f"The network must map a float32 tensor of shape (batch, {inputs}) to one of (batch, {actions})"
    try:
        with torch.no_grad():
            output = module.eval()(torch.zeros(2, inputs, device=device))
    except (RuntimeError, TypeError, NotImplementedError) as error:
        raise SettingError(f"{expected}, but it failed: {error}") from error
    if not isinstance(output, Tensor) or output.shape != (2, actions):
        got = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
        raise SettingError(f"{expected}, but for a batch of 2 it gave {got}.")
    if {parameter.dtype for parameter in module.parameters() if parameter.requires_grad} != {torch.float32}:
        raise SettingError("The network must have parameters to train, all of them float32.")
