"""Starting an agent from the weights of a saved policy."""

import os
from collections.abc import Mapping

import torch
from torch import Size, Tensor

from dqn.assembly import Parts
from dqn.errors import SettingError
from dqn.policy_file import read_policy
from dqn.settings import Distribution


def warm_start(parts: Parts, path: str | os.PathLike[str]) -> None:
    """Load the weights into both networks, with the scales that they depend on. Nothing changes if they don't fit."""
    try:
        header, tensors = read_policy(path)
    except OSError as error:
        raise SettingError(f"{path} can't be read: {error}.") from error
    encoder, online = parts.collector.encoder, parts.updater.online
    same_observations = _encoding(header.get("observations")) == _encoding(encoder.observations)
    if not same_observations or header.get("actions") != parts.collector.actions:
        raise SettingError(f"{path} is for other observations or actions than this environment's.")
    stored, asked = Distribution(**header["distribution"]), parts.settings.distribution
    if (
        header["network"]
        and not header["network"].get("module")
        and not header["network"]["dueling"]
        and getattr(online.module, "dueling", False)
    ):
        tensors = _with_dueling_head(tensors, stored.size if stored.kind != "implicit" else 1)
    normalize, is_normalized = parts.settings.normalize_observations, header["normalizer"] is not None
    if (
        _shapes(tensors) != _shapes(online.module.state_dict())
        or stored.kind != asked.kind
        or (is_normalized and encoder.normalizer is None)
        or (not is_normalized and normalize)
    ):
        raise SettingError(
            f"{path} is of another network than this one: compare network, distribution and normalize_observations."
        )
    if stored.kind == "categorical" and not (asked.low in (None, stored.low) and asked.high in (None, stored.high)):
        raise SettingError(f"{path} needs distribution.low={stored.low:g} and distribution.high={stored.high:g}.")
    if not is_normalized and encoder.normalizer and encoder.normalizer.has_origin:
        raise SettingError(f"{path} takes raw observations. Start from it before the first step.")

    online.module.load_state_dict(tensors)
    parts.updater.target.module.load_state_dict(tensors)
    encoder.load_normalizer(header["normalizer"], keep_origin=True)
    parts.collector.reward_scale.fix(header["value_scale"])
    online.head.cover(lambda: (stored.low or 0, stored.high or 0))


def _with_dueling_head(tensors: Mapping[str, Tensor], atoms: int) -> dict[str, Tensor]:
    """A plain head as a dueling one with the same Q-values: A = Q, and V = mean Q."""
    converted = dict(tensors)
    for name, tensor in tensors.items():
        if name.startswith("head.") and len(tensor) % atoms == 0:
            converted[name] = torch.cat([tensor, tensor.unflatten(0, (-1, atoms)).mean(dim=0)])
    return converted


def _shapes(tensors: Mapping[str, Tensor]) -> dict[str, Size]:
    return {name: tensor.shape for name, tensor in tensors.items()}


def _encoding(description: object) -> object:
    """Without `axes`, which changes no input of the network, and which a policy of format 1 or 2 lacks."""
    if isinstance(description, dict):
        return {key: _encoding(value) for key, value in description.items() if key != "axes"}
    return list(map(_encoding, description)) if isinstance(description, list) else description
