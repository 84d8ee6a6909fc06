"""A policy's network as a torch module: one that is the user's own, was modified, or is a large one on a GPU."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import safetensors.torch
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from dqn.engines.fused.coverage import why_no_kernels
from dqn.networks.architecture import Architecture
from dqn.networks.building import build_network, check_network
from dqn.networks.folded import Array
from dqn.networks.heads import build_head
from dqn.networks.layers import noisy_layers
from dqn.networks.module import MLP, architecture_of, module_for
from dqn.networks.q_network import QNetwork
from dqn.networks.recognition import why_not_as_built
from dqn.networks.structure import first_difference
from dqn.policies.array_valuer import ArrayValuer
from dqn.settings import Distribution, Network
from dqn.spaces.observations import Description, codes_in, input_shapes
from dqn.spaces.sets import layout_of

_CPU = torch.device("cpu")


class ModuleValuer:
    """It has the members of an `ArrayValuer`."""

    uses_threads = True

    def __init__(self, network: QNetwork, recipe: Network | None) -> None:
        self.network, self.recipe, self.member_values = network, recipe, network.member_values
        self.architecture, self.observations = network.architecture, network.observations
        self.distribution = network.head.distribution

    def one(self, *arrays: NDArray) -> Array:
        return self(*(each[None] for each in arrays)).reshape(-1)

    def __call__(self, *arrays: NDArray) -> Array:
        return self.network.q_values(*arrays)

    def resized(self, observations: Description, actions: int) -> "ModuleValuer":
        own, module = self.architecture, deepcopy(self.network.module)
        if layout_of(observations) != own.rows:
            own = replace(own, inputs=(tuple(observations["shape"]),), actions=actions, rows=layout_of(observations))
            module = _module_with(own, module.state_dict())
        return ModuleValuer(QNetwork(module, self.network.head, observations), None)

    def to_bytes(self, metadata: dict[str, Any]) -> bytes:
        tensors = self.network.module.state_dict()
        return safetensors.torch.save(
            {name: each.cpu().contiguous().clone() for name, each in tensors.items()}, metadata
        )


def valuer_for(
    module: nn.Module, observations: Description, actions: int, built: Network | None, distribution: Distribution
) -> ArrayValuer | ModuleValuer:
    """A built-in network acts in NumPy, as it does once it is loaded, so that the two agree to the last bit."""
    recipe = _faithful_recipe(module, built, observations, actions, distribution)
    module = (module if why_no_kernels(module, distribution) else module.cpu()).eval()
    own, head = architecture_of(module), build_head(distribution, next(module.parameters()).device)
    if head.device != _CPU or why_not_as_built(module) or own.atoms != distribution.size:
        return ModuleValuer(QNetwork(module, head, observations), recipe)
    tensors = {name: each.numpy().copy() for name, each in module.state_dict().items()}
    own = replace(own, layer_norm=bool(module.layer_norm))
    return ArrayValuer(own, tensors, observations, head.distribution, recipe)


def in_torch(valuer: ArrayValuer | ModuleValuer) -> QNetwork:
    if isinstance(valuer, ModuleValuer):
        return valuer.network
    module = _module_with(valuer.architecture, {name: torch.tensor(each) for name, each in valuer.tensors.items()})
    return QNetwork(module, build_head(valuer.distribution, _CPU), valuer.observations)


def _module_with(own: Architecture, tensors: Mapping[str, Tensor]) -> nn.Module:
    with torch.device("meta"):
        module = module_for(own)
    module.load_state_dict(tensors, assign=True)
    return module.eval()


def users_module(
    header: Mapping[str, Any],
    tensors: dict[str, Tensor],
    recipe: Network,
    distribution: Distribution,
    module: nn.Module | None,
) -> nn.Module:
    """`module`, or else one of the class that the recipe names, with the stored weights."""
    inputs, actions = input_shapes(header["observations"]), header["actions"]["n"]
    if module is None:
        with torch.random.fork_rng(devices=[]):
            module = build_network(recipe, inputs, actions, distribution)
    module.cpu().load_state_dict(tensors)
    check_network(module, build_head(distribution, _CPU), inputs, actions)
    return module


def _faithful_recipe(
    module: nn.Module, recipe: Network | None, observations: Description, actions: int, distribution: Distribution
) -> Network | None:
    """Settings that build this very network again, or None if there are none. A user's class is not run to check."""
    if type(module) is MLP and distribution.kind == "none" and not (noisy_layers(module) or why_not_as_built(module)):
        return Network(module.hidden, module.layer_norm, module.dueling)
    if recipe is None or recipe.module is not None:
        return recipe
    with torch.device("meta"):
        parts = layout_of(observations), codes_in(observations)
        reference = build_network(recipe, input_shapes(observations), actions, distribution, *parts)
    return None if first_difference(module, reference) else recipe
