"""A policy's file: safetensors for the weights, with one JSON entry for the rest."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor

from dqn.errors import SettingError, check_number
from dqn.spaces.normalizer import state_from_moments

POLICY_FORMAT = 4
_ENTRY, _CLASS = "tdlab", "dqn.Policy"
_ADDED_LATER: dict[str, Any] = {
    "distribution": {},
    "moments": None,
    "masked": False,
    "columns": None,
    "value_offset": 0.0,
}


def write_policy(path: str | os.PathLike[str], header: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> None:
    about = json.dumps({"format": POLICY_FORMAT, "class": _CLASS, **header})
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
            check_number(f"The value_scale of {path}", header["value_scale"], zero=False)
            return header, {name: file.get_tensor(name).clone() for name in names}
    except (safetensors.SafetensorError, LookupError, TypeError, json.JSONDecodeError, RecursionError) as error:
        raise SettingError(f"{path} is damaged, or is not a policy: {error}.") from error
