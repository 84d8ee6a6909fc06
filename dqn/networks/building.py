"""Making the network that settings describe, and checking one that the user made."""

import math
import pkgutil

import torch
from torch import Tensor, nn

from dqn.errors import SettingError
from dqn.memory import require_memory
from dqn.networks.architecture import architecture_for
from dqn.networks.heads import Head
from dqn.networks.module import module_for
from dqn.settings import Distribution, Network
from dqn.spaces.observations import Codes, Shapes
from dqn.spaces.sets import RowLayout

_IMAGE_ACTIVATIONS = 4  # for each pixel, about


def build_network(
    network: Network,
    inputs: Shapes,
    actions: int,
    distribution: Distribution,
    rows: RowLayout | None = None,
    codes: Codes = (),
) -> nn.Module:
    """The user's module is the whole network, or under memory or an ensemble its encoder."""
    architecture = architecture_for(network, inputs, actions, distribution, rows, codes)
    if network.module is None:
        return module_for(architecture)
    if not network.is_users_own:
        return module_for(architecture, _users_module(network, inputs, architecture.encoded))
    return _users_module(network, inputs, actions if distribution.kind == "implicit" else actions * distribution.size)


def _users_module(network: Network, inputs: Shapes, outputs: int) -> nn.Module:
    try:
        own_class = pkgutil.resolve_name(str(network.module))
        module = own_class(inputs[0][0] if len(inputs[0]) == 1 else inputs, outputs, **network.kwargs)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise SettingError(
            f"network.module {network.module!r} can't be built: {error}. It must name an importable class, as"
            " my_module.MyNetwork, that takes (inputs, actions, **network.kwargs)."
        ) from error
    if not isinstance(module, nn.Module):
        raise SettingError(f"network.module {network.module!r} gave a {type(module).__name__}, not a torch.nn.Module.")
    return module


def require_memory_for(
    network: Network,
    inputs: Shapes,
    actions: int,
    distribution: Distribution,
    batch_size: int,
    rows: RowLayout | None = None,
) -> None:
    """Refuse a network whose five copies (online, target, gradient, two moments) and activations exceed the memory."""
    hidden, parameters, atoms = network.hidden if network.module is None else [], 0, distribution.size
    if network.module is None:
        try:
            with torch.device("meta"):
                module = build_network(network, inputs, actions, distribution, rows)
            parameters = sum(parameter.numel() for parameter in module.parameters())
        except (RuntimeError, TypeError):  # more than torch can count
            parameters = 2**63
    activations = sum(math.prod(shape) * (_IMAGE_ACTIVATIONS if len(shape) > 1 else 1) for shape in inputs)
    activations += sum(hidden) * (1 + rows.capacity if rows else 1) + actions * atoms
    if distribution.kind == "quantile":  # its loss compares every pair of quantiles
        activations += atoms**2
    if distribution.kind == "implicit":  # its upper layers run once for each level
        activations += sum(hidden) * atoms
    activations = (activations + (6 * network.memory if network.recurrent else 0)) * network.members
    what = f"A network of {parameters:,} parameters with batches of {batch_size:,}"
    keys = "network.hidden, distribution.atoms" if atoms > 1 else "network.hidden"
    require_memory(4 * (5 * parameters + 4 * batch_size * activations), what=what, fix=f"Lower {keys} or batch_size.")


def check_network(module: nn.Module, head: Head, inputs: Shapes, actions: int | None) -> int:
    """Try the module once, which also gives lazy layers their shapes. Returns the number of its actions."""
    size = head.distribution.size
    shapes = " and ".join(f"(batch, {', '.join(map(str, shape))})" for shape in inputs)
    if head.distribution.kind == "implicit":
        shapes += f", with the keyword levels of shape (1, {size}),"
    outputs = f"actions × {size}" if actions is None else actions * size
    expected = f"The network must map a float32 tensor of shape {shapes} to one of (batch, {outputs})"
    examples = [torch.zeros(2, *shape[1:], shape[0], device=head.device).movedim(-1, 1) for shape in inputs]
    try:
        with torch.no_grad():
            output = head.forward(module.eval(), examples, None)
    except (RuntimeError, TypeError, NotImplementedError) as error:
        raise SettingError(f"{expected}, but it failed: {error}") from error
    if not isinstance(output, Tensor):
        raise SettingError(f"{expected}, but it gave a {type(output).__name__}.")
    if actions is None:
        actions = max(output.numel() // (2 * size), 1)
    if output.shape != (2, actions * size):
        raise SettingError(f"{expected}, but for a batch of 2 it gave {tuple(output.shape)}.")
    if {parameter.dtype for parameter in module.parameters() if parameter.requires_grad} != {torch.float32}:
        raise SettingError("The network must have parameters to train, all of them float32.")
    return actions
