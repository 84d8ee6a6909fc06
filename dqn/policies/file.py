"""A policy's file: safetensors for the weights, with one JSON entry for the rest."""

import json
import os
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import safetensors

from dqn.errors import SettingError, check_number
from dqn.networks.architecture import architecture_for
from dqn.policies.array_valuer import ArrayValuer
from dqn.settings import Network, Outputs
from dqn.spaces.columns import Columns
from dqn.spaces.observations import codes_in, input_shapes
from dqn.spaces.scaling import state_from_moments
from dqn.spaces.sets import layout_of

if TYPE_CHECKING:
    from dqn.policies.module_valuer import ModuleValuer

POLICY_FORMAT, _WITH_SETS, _PLAIN = 6, 5, 4  # a policy is written in the earliest format that can hold it
_ENTRY, _CLASS = "tdlab", "dqn.Policy"
_ADDED_LATER: dict[str, Any] = {"distribution": {}, "masked": False, "value_offset": 0.0}
_ADDED_LATER |= dict.fromkeys(["moments", "columns"])


def write_policy(
    path: str | os.PathLike[str], header: Mapping[str, Any], network: "ArrayValuer | ModuleValuer"
) -> None:
    has_more_columns = (header["columns"] or {}).keys() & {"embedded", "defaults"}
    version = POLICY_FORMAT if has_more_columns else _WITH_SETS if "set" in header["observations"] else _PLAIN
    about = json.dumps({"format": version, "class": _CLASS, **header})
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(network.to_bytes({_ENTRY: about}))


def read_policy(path: str | os.PathLike[str], framework: str | None = "pt") -> tuple[dict[str, Any], dict[str, Any]]:
    """The header as today's format has it, and the weights as "pt" or "numpy" has them, or none."""
    try:
        with safetensors.safe_open(path, framework=framework or "numpy") as file:
            header, names = _ADDED_LATER | json.loads(file.metadata()[_ENTRY]), file.keys()
            if header["class"] != _CLASS:
                raise SettingError(f"{path} holds a {header['class']}, not a network.")
            if header["format"] not in range(1, POLICY_FORMAT + 1):
                raise SettingError(f"{path} has format {header['format']!r}, which needs a newer release of tdlab.")
            if header["format"] < 3:
                header |= {"normalizer": state_from_moments(header["moments"]), "value_scale": 1.0}
            header.setdefault("needs_mask", header["masked"])
            check_number(f"The value_scale of {path}", header["value_scale"], zero=False)
            return header, {name: deepcopy(file.get_tensor(name)) for name in (names if framework else ())}
    except (safetensors.SafetensorError, LookupError, TypeError, json.JSONDecodeError, RecursionError) as error:
        raise SettingError(f"{path} is damaged, or is not a policy: {error}.") from error


def stored_network(
    path: str | os.PathLike[str], header: Mapping[str, Any], module: Any, trust: bool
) -> tuple[Any, Network | None, Outputs]:
    """The network, the settings that built it, and its outputs. Only the user's own, such as `module`, needs torch."""
    observations, actions = header["observations"], header["actions"]["n"]
    recipe, distribution = Network(**header["network"] or {}), Outputs(**header["distribution"])
    recipe.check("network")
    distribution.check("distribution")
    if module is None and header["network"] is None:
        raise SettingError("its network was the user's own, or was modified. Pass a module like it as network=.")
    if module is None and recipe.module is not None and not trust:
        raise SettingError(f"it needs to import and run {recipe.module!r}. If you trust it, pass trust=True.")
    if module is not None or recipe.module is not None:
        from dqn.policies.module_valuer import users_module

        module = users_module(header, read_policy(path)[1], recipe, distribution, module)
        return module, header["network"] and recipe, distribution
    parts, tensors = (layout_of(observations), codes_in(observations)), read_policy(path, "numpy")[1]
    own = architecture_for(recipe, input_shapes(observations), actions, distribution, *parts)
    wanted, found = own.shapes, {name: each.shape for name, each in tensors.items() if each.dtype == np.float32}
    for name in sorted(wanted.keys() | tensors.keys()):
        if name not in wanted or found.get(name) != wanted[name]:
            shape = f"float32 of the shape {wanted[name]}" if name in wanted else "absent"
            raise ValueError(f"its tensor {name} should be {shape}")
    return ArrayValuer(own, tensors, observations, distribution, recipe), recipe, distribution


def stored_columns(header: Mapping[str, Any]) -> Columns | None:
    columns = Columns(**header["columns"]) if header["columns"] else None
    if columns and (columns.observations, len(columns.actions)) != (header["observations"], header["actions"]["n"]):
        raise ValueError("its columns don't fit its network")
    return columns
