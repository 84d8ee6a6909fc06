"""Making the network that settings describe, and checking one that the user made."""

import math
import pkgutil
from typing import Any

import torch
from torch import Tensor, nn

from dqn.errors import SettingError
from dqn.memory import require_memory
from dqn.networks.convolutional import ConvNet
from dqn.networks.mlp import MLP
from dqn.settings import Distribution, Network
from dqn.spaces.observations import Shapes

_IMAGE_ACTIVATIONS = 4  # for each pixel, about


def build_network(network: Network, inputs: Shapes, actions: int, atoms: int = 1) -> nn.Module:
    plain = len(inputs[0]) == 1
    if network.module is None:
        parts: dict[str, Any] = {"hidden": network.hidden, "layer_norm": network.layer_norm, "dueling": network.dueling}
        parts |= {"atoms": atoms, "noise": network.noise if network.noisy else None}
        return MLP(inputs[0][0], actions, **parts) if plain else ConvNet(inputs, actions, width=network.width, **parts)
    try:
        own_class = pkgutil.resolve_name(network.module)
        module = own_class(inputs[0][0] if plain else inputs, actions * atoms, **network.kwargs)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise SettingError(
            f"network.module {network.module!r} can't be built: {error}. It must name an importable class, as"
            " my_module.MyNetwork, that takes (inputs, actions, **network.kwargs)."
        ) from error
    if not isinstance(module, nn.Module):
        raise SettingError(f"network.module {network.module!r} gave a {type(module).__name__}, not a torch.nn.Module.")
    return module


def require_room(network: Network, inputs: Shapes, actions: int, distribution: Distribution, batch_size: int) -> None:
    """Refuse a network whose five copies (online, target, gradient, two moments) and activations exceed the memory."""
    hidden, parameters, atoms = network.hidden if network.module is None else [], 0, distribution.size
    pairs = atoms**2 * (distribution.kind == "quantile")  # that its loss compares
    if network.module is None:
        try:
            with torch.device("meta"):
                parameters = sum(each.numel() for each in build_network(network, inputs, actions, atoms).parameters())
        except (RuntimeError, TypeError):  # more than torch can count
            parameters = 2**63
    given = sum(math.prod(shape) * (_IMAGE_ACTIVATIONS if len(shape) > 1 else 1) for shape in inputs)
    numbers = 5 * parameters + 4 * batch_size * (given + sum(hidden) + actions * atoms + pairs)
    what = f"A network of {parameters:,} parameters with batches of {batch_size:,}"
    keys = "network.hidden" + ", distribution.atoms" * (atoms > 1)
    require_memory(4 * numbers, what=what, fix=f"Lower {keys} or batch_size.")


def check_network(module: nn.Module, inputs: Shapes, outputs: int, device: torch.device) -> None:
    """Try the module once. That also gives lazy layers their shapes."""
    shapes = " and ".join(f"(batch, {', '.join(map(str, shape))})" for shape in inputs)
    expected = f"The network must map a float32 tensor of shape {shapes} to one of (batch, {outputs})"
    examples = [torch.zeros(2, *shape[1:], shape[0], device=device).movedim(-1, 1) for shape in inputs]
    try:
        with torch.no_grad():
            output = module.eval()(*examples)
    except (RuntimeError, TypeError, NotImplementedError) as error:
        raise SettingError(f"{expected}, but it failed: {error}") from error
    if not isinstance(output, Tensor) or output.shape != (2, outputs):
        got = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
        raise SettingError(f"{expected}, but for a batch of 2 it gave {got}.")
    if {parameter.dtype for parameter in module.parameters() if parameter.requires_grad} != {torch.float32}:
        raise SettingError("The network must have parameters to train, all of them float32.")
