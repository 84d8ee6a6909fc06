"""Which networks the kernels compute exactly. Whatever is not positively recognised here runs on torch."""

from typing import Any

import torch
from torch import nn
from torch.nn.modules import module as torch_module

from dqn.networks.convolutional import MINATAR, ConvNet
from dqn.networks.ensemble import Ensemble
from dqn.networks.mlp import MLP
from dqn.networks.noisy import NoisyLinear
from dqn.networks.structure import first_difference
from dqn.networks.weights import trainable
from dqn.settings import Distribution


def forward_obstacle(network: nn.Module) -> str | None:
    """Why the kernels' forward pass might differ from the module's, or None if it can't."""
    if type(network) not in (MLP, ConvNet, Ensemble):
        return f"the network is a {type(network).__name__}"
    if isinstance(network, ConvNet) and len(network.inputs) > 1:
        return "the observations have more than an image"
    if isinstance(network, ConvNet) and network.designs != [MINATAR]:
        return f"the network is the {network.designs[0].name}"
    if isinstance(network, Ensemble) and len(network.inputs[0]) > 1:
        return "the ensemble's observations are images"
    if torch_module._global_forward_hooks or torch_module._global_forward_pre_hooks:
        return "a global forward hook is registered with torch"
    if isinstance(network, Ensemble):
        options: dict[str, Any] = {
            key: getattr(network, key) for key in ("prior_scale", "hidden", "layer_norm", "dueling")
        }
        with torch.device("meta"):
            return first_difference(network, Ensemble(network.inputs, network.actions, members=network.size, **options))
    assert isinstance(network, MLP | ConvNet)
    return difference_from_new(network, atoms=network.atoms, noisy=type(network.head) is NoisyLinear)


def difference_from_new(network: MLP | ConvNet, *, atoms: int, noisy: bool) -> str | None:
    """How `network` differs from a new one of its sizes."""
    options: dict[str, Any] = {"layer_norm": network.layer_norm, "dueling": network.dueling, "atoms": atoms}
    options |= {"hidden": network.hidden} if isinstance(network, MLP) else {"width": network.width}
    with torch.device("meta"):
        reference = type(network)(network.inputs, network.actions, noise=1.0 if noisy else None, **options)  # type: ignore[arg-type]
    return first_difference(network, reference)


def _head_obstacle(network: nn.Module, distribution: Distribution) -> str | None:
    """For a network with no `forward_obstacle`: why the kernels can't read its outputs as this distribution."""
    atoms = getattr(network, "atoms", 1)
    if distribution.kind == "implicit" or atoms != distribution.size:
        return f"the network's atoms={atoms} don't fit distribution.kind={distribution.kind}"
    return None


def network_obstacle(network: nn.Module, distribution: Distribution) -> str | None:
    return forward_obstacle(network) or _head_obstacle(network, distribution) or backward_obstacle(network)


def backward_obstacle(network: nn.Module) -> str | None:
    """Why the kernels' gradient might differ from autograd's, though their forward passes agree."""
    if torch_module._global_backward_hooks or torch_module._global_backward_pre_hooks:
        return "a global backward hook is registered with torch"
    if any(module._backward_hooks or module._backward_pre_hooks for module in network.modules()):
        return "the network has a backward hook"
    for name, parameter in network.named_parameters():
        if type(parameter) is not nn.Parameter:
            return f"the network's {name} is a {type(parameter).__name__}"
        if not parameter.requires_grad:
            return f"the network's {name} is frozen"
        if parameter._backward_hooks or parameter._post_accumulate_grad_hooks:
            return f"the network's {name} has a gradient hook"
    return None


class ChangeDetector:
    """Notices a layer, parameter or hook that was added or replaced later, quickly enough to ask before each call."""

    def __init__(self, network: nn.Module) -> None:
        self._network, self._parameters = network, list(network.parameters())
        modules = list(network.modules())
        self._attributes = [vars(module) for module in modules]
        self._members: list[dict] = [each for module in modules for each in (module._modules, module._parameters)]
        self._hooks: list[dict] = [
            hooks
            for module in modules
            for hooks in (
                module._forward_hooks,
                module._forward_pre_hooks,
                module._backward_hooks,
                module._backward_pre_hooks,
            )
        ]
        self._known = self._fingerprint()
        self._kept = [list(members.values()) for members in self._members]  # keeps their ids from being reused

    def _fingerprint(self) -> list[int]:
        identities = [id(member) for members in self._members for member in members.values()]
        unusual = [each._backward_hooks or each._post_accumulate_grad_hooks for each in self._parameters]
        return [*identities, *map(len, self._attributes), *map(len, self._hooks), *map(bool, unusual)]

    def has_same_parameters(self) -> bool:
        """Whether the network trains just the parameters that it did, so that the torch engine can take over."""
        return list(map(id, trainable(self._network))) == list(map(id, self._parameters))

    def obstacle(self) -> str | None:
        """Why the kernels no longer fit the network, or None if they still do."""
        if self._fingerprint() == self._known and all(parameter.requires_grad for parameter in self._parameters):
            return None
        if list(map(id, self._network.parameters())) != list(map(id, self._parameters)):
            return forward_obstacle(self._network) or "a layer was replaced"
        return forward_obstacle(self._network) or backward_obstacle(self._network)
