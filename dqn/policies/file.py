"""A policy's file: safetensors for the weights, with one JSON entry for the rest."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from dqn.errors import SettingError, check_number
from dqn.networks.building import build_network, check_network
from dqn.networks.heads import build_head
from dqn.networks.layers import noisy_layers
from dqn.networks.module import MLP
from dqn.networks.recognition import why_not_as_built
from dqn.networks.structure import first_difference
from dqn.settings import Distribution, Network, Outputs
from dqn.spaces.columns import Columns
from dqn.spaces.normalizer import state_from_moments
from dqn.spaces.observations import Description, codes_in, input_shapes
from dqn.spaces.sets import layout_of

POLICY_FORMAT, _WITH_SETS, _PLAIN = 6, 5, 4  # a policy is written in the earliest format that can hold it
_ENTRY, _CLASS = "tdlab", "dqn.Policy"
_ADDED_LATER: dict[str, Any] = {"distribution": {}, "masked": False, "value_offset": 0.0}
_ADDED_LATER |= dict.fromkeys(["moments", "columns"])


def write_policy(path: str | os.PathLike[str], header: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> None:
    has_more_columns = (header["columns"] or {}).keys() & {"embedded", "defaults"}
    version = POLICY_FORMAT if has_more_columns else _WITH_SETS if "set" in header["observations"] else _PLAIN
    about = json.dumps({"format": version, "class": _CLASS, **header})
    copies = {name: tensor.cpu().contiguous().clone() for name, tensor in tensors.items()}
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(safetensors.torch.save(copies, metadata={_ENTRY: about}))


def read_policy(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The header as today's format has it, and the weights."""
    try:
        with safetensors.safe_open(path, framework="pt") as file:
            header, names = _ADDED_LATER | json.loads(file.metadata()[_ENTRY]), file.keys()
            if header["class"] != _CLASS:
                raise SettingError(f"{path} holds a {header['class']}, not a network.")
            if header["format"] not in range(1, POLICY_FORMAT + 1):
                raise SettingError(f"{path} has format {header['format']!r}, which needs a newer release of tdlab.")
            if header["format"] < 3:
                header |= {"normalizer": state_from_moments(header["moments"]), "value_scale": 1.0}
            header.setdefault("needs_mask", header["masked"])
            check_number(f"The value_scale of {path}", header["value_scale"], zero=False)
            return header, {name: file.get_tensor(name).clone() for name in names}
    except (safetensors.SafetensorError, LookupError, TypeError, json.JSONDecodeError, RecursionError) as error:
        raise SettingError(f"{path} is damaged, or is not a policy: {error}.") from error


def stored_network(
    header: Mapping[str, Any], tensors: dict[str, Tensor], module: nn.Module | None, trust: bool
) -> tuple[nn.Module, Network | None, Outputs]:
    """The module with its weights, the settings that built it, and its outputs. It is `module` if that is given."""
    inputs, actions = input_shapes(header["observations"]), header["actions"]["n"]
    recipe, distribution = Network(**header["network"] or {}), Outputs(**header["distribution"])
    recipe.check("network")
    distribution.check("distribution")
    if module is not None:
        module.cpu().load_state_dict(tensors)
    elif header["network"] is None:
        raise SettingError("its network was the user's own, or was modified. Pass a module like it as network=.")
    elif recipe.module is None:
        with torch.device("meta"):  # sizes that the tensors don't bear out are never allocated
            module = _built(recipe, header["observations"], actions, distribution)
        module.load_state_dict(tensors, assign=True)
    elif trust:
        with torch.random.fork_rng(devices=[]):
            module = build_network(recipe, inputs, actions, distribution)
        module.load_state_dict(tensors)
    else:
        raise SettingError(f"it needs to import and run {recipe.module!r}. If you trust it, pass trust=True.")
    check_network(module, build_head(distribution, torch.device("cpu")), inputs, actions)
    return module, header["network"] and recipe, distribution


def _built(recipe: Network, observations: Description, actions: int, distribution: Distribution) -> nn.Module:
    parts = layout_of(observations), codes_in(observations)
    return build_network(recipe, input_shapes(observations), actions, distribution, *parts)


def stored_columns(header: Mapping[str, Any]) -> Columns | None:
    columns = Columns(**header["columns"]) if header["columns"] else None
    if columns and (columns.observations, len(columns.actions)) != (header["observations"], header["actions"]["n"]):
        raise ValueError("its columns don't fit its network")
    return columns


def faithful_recipe(
    module: nn.Module,
    recipe: Network | None,
    observations: Description,
    actions: int,
    distribution: Distribution,
) -> Network | None:
    """Settings that build this very network again, or None if there are none. A user's class is not run to check."""
    if type(module) is MLP and distribution.kind == "none" and not (noisy_layers(module) or why_not_as_built(module)):
        return Network(module.hidden, module.layer_norm, module.dueling)
    if recipe is None or recipe.module is not None:
        return recipe
    with torch.device("meta"):
        reference = _built(recipe, observations, actions, distribution)
    return None if first_difference(module, reference) else recipe
