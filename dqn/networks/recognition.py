"""Whether a module computes just what its architecture describes, so that kernels or NumPy may stand in for it."""

from dataclasses import replace

import torch
from torch import nn
from torch.nn.modules import module as torch_module

from dqn.networks.module import MLP, QModule, module_for
from dqn.networks.structure import first_difference
from dqn.networks.weights import trainable


def why_not_as_built(network: nn.Module) -> str | None:
    """Why the module's forward pass might differ from its architecture's, or None if it can't."""
    if not isinstance(network, QModule) or type(network) not in (MLP, QModule):
        return f"the network is a {type(network).__name__}"
    if network.architecture.own_encoder:
        return f"the network's encoder is a {type(network.encoder).__name__}"
    if torch_module._global_forward_hooks or torch_module._global_forward_pre_hooks:
        return "a global forward hook is registered with torch"
    with torch.device("meta"):
        return first_difference(network, module_for(replace(network.architecture, layer_norm=network.layer_norm)))


def why_gradient_differs(network: nn.Module) -> str | None:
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


def hook_tables(*networks: nn.Module) -> list[dict]:
    """The dictionaries in which torch keeps the hooks of these networks' modules."""
    kinds = "_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks"
    return [getattr(module, kind) for network in networks for module in network.modules() for kind in kinds]


class ChangeDetector:
    """Notices a layer, parameter or hook that was added or replaced later, quickly enough to ask before each call."""

    def __init__(self, network: nn.Module) -> None:
        self._network, self._parameters = network, list(network.parameters())
        modules = list(network.modules())
        self._attributes = [vars(module) for module in modules]
        self._members: list[dict] = [each for module in modules for each in (module._modules, module._parameters)]
        self._hooks = hook_tables(network)
        self._known = self._fingerprint()
        self._kept = [list(members.values()) for members in self._members]  # keeps their ids from being reused

    def _fingerprint(self) -> list[int]:
        identities = [id(member) for members in self._members for member in members.values()]
        unusual = [each._backward_hooks or each._post_accumulate_grad_hooks for each in self._parameters]
        return [*identities, *map(len, self._attributes), *map(len, self._hooks), *map(bool, unusual)]

    def has_same_parameters(self) -> bool:
        """Whether the network trains just the parameters that it did, so that the torch engine can take over."""
        return list(map(id, trainable(self._network))) == list(map(id, self._parameters))

    def what_changed(self) -> str | None:
        """How the network has come to differ from its architecture, or None if it hasn't."""
        if self._fingerprint() == self._known and all(parameter.requires_grad for parameter in self._parameters):
            return None
        if list(map(id, self._network.parameters())) != list(map(id, self._parameters)):
            return why_not_as_built(self._network) or "a layer was replaced"
        return why_not_as_built(self._network) or why_gradient_differs(self._network)
