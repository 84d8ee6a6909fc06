"""Telling whether a module is still the one that its constructor built, apart from the values of its weights."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import nn

from dqn.networks.heads import Head
from dqn.spaces.observations import Shapes


class Layer(NamedTuple):
    """All of a submodule that decides what its forward pass computes."""

    kind: type
    options: dict[str, Any]  # such as a LayerNorm's eps
    tensors: list[tuple[str, tuple[int, ...], Any]]  # the name, shape and dtype of each
    shared: bool  # whether an earlier layer has one of its parameters too
    patched: bool  # whether a method was replaced on the instance
    hooks: int


Structure = list[tuple[str, Layer]]


def structure_of(network: nn.Module) -> Structure:
    structure, seen = [], set[int]()
    for name, module in network.named_modules(remove_duplicate=False):
        parameters = dict(module.named_parameters(recurse=False, remove_duplicate=False))
        identities = {id(parameter) for parameter in parameters.values()}
        # The attributes and buffers of a user's class may change as it runs, so only known classes are held to theirs.
        is_known = type(module).__module__.startswith(("torch.", "dqn."))
        tensors = parameters | dict(module.named_buffers(recurse=False)) if is_known else parameters
        layer = Layer(
            kind=type(module),
            options=_options(module) if is_known else {},
            tensors=[(key, tuple(tensor.shape), tensor.dtype) for key, tensor in tensors.items()],
            shared=bool(identities & seen) or len(identities) < len(parameters),
            patched=any(callable(getattr(type(module), key, None)) for key in vars(module)),
            hooks=len(module._forward_hooks) + len(module._forward_pre_hooks),
        )
        structure.append((name, layer))
        seen |= identities
    return structure


def _options(module: nn.Module) -> dict[str, str]:
    switched_while_running = ("training", "noisy")
    return {
        key: repr(value)
        for key, value in vars(module).items()
        if not key.startswith("_")
        and key not in switched_while_running
        and isinstance(value, bool | int | float | str | tuple | list | None)
    }


def first_difference(network: nn.Module, reference: nn.Module) -> str | None:
    """How `network` differs from `reference`, in words, or None if they compute the same from the same weights."""
    found, expected = structure_of(network), structure_of(reference)
    for (name, layer), (expected_name, original) in zip(found, expected, strict=False):
        where = f"the network's {name}" if name else "the network"
        if name != expected_name:
            break
        if layer.kind is not original.kind:
            return f"{where} is a {layer.kind.__name__}, not a plain {original.kind.__name__}"
        if layer.hooks:
            return f"{where} has a forward hook"
        if layer.patched:
            return f"{where} has a method that was replaced"
        if layer.shared:
            return f"{where} shares its parameters with another layer"
        for key, value in original.options.items():
            if layer.options.get(key) != value:
                return f"{where} has {key}={layer.options.get(key)}, not {value}"
        if layer.tensors != original.tensors:
            return f"{where} has other parameters or buffers than it was built with"
    if [name for name, _ in found] != [name for name, _ in expected]:
        return "layers were added to the network or removed from it"
    return None


def without_observing_hooks(network: nn.Module, head: Head, inputs: Shapes) -> nn.Module:
    """A copy without forward hooks if they only watch, as for logging, and otherwise `network` itself.

    Hooks only watch if, on random inputs, none returns a value and the output is the same without them.
    """
    watched, bare, answers = deepcopy(network), deepcopy(network), []

    def record(hook: Callable[..., Any], *arguments: Any) -> None:
        answers.append(hook(*arguments))

    for module, bare_module in zip(watched.modules(), bare.modules(), strict=True):
        for hooks in module._forward_hooks, module._forward_pre_hooks:
            hooks.update({key: partial(record, hook) for key, hook in hooks.items()})
        bare_module._forward_hooks.clear()
        bare_module._forward_pre_hooks.clear()
    probes = [torch.randn(8, *shape, device=head.device) for shape in inputs]
    try:
        with torch.no_grad():
            expected = head.forward(bare, probes, None)
            same = torch.equal(head.forward(watched, probes, None), expected)
    except (RuntimeError, TypeError):  # the layers don't fit together without what the hooks return
        return network
    return bare if same and all(answer is None for answer in answers) else network
