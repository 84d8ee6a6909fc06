"""Starting an agent from the weights of a saved policy."""

import os
from collections.abc import Mapping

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
    if (header.get("observations"), header.get("actions")) != (encoder.observations, parts.collector.actions):
        raise SettingError(f"{path} is for other observations or actions than this environment's.")
    stored, asked = Distribution(**header["distribution"]), parts.settings.distribution
    if (
        _shapes(tensors) != _shapes(online.module.state_dict())
        or stored.kind != asked.kind
        or (header["moments"] is None) != (encoder.normalizer is None)
    ):
        raise SettingError(
            f"{path} is of another network than this one: compare network, distribution and normalize_observations."
        )
    if stored.kind == "categorical" and not (asked.low in (None, stored.low) and asked.high in (None, stored.high)):
        raise SettingError(f"{path} needs distribution.low={stored.low:g} and distribution.high={stored.high:g}.")

    online.module.load_state_dict(tensors)
    parts.updater.target.module.load_state_dict(tensors)
    if encoder.normalizer:
        encoder.normalizer.load(header["moments"])
    online.head.cover(lambda: (stored.low or 0, stored.high or 0))


def _shapes(tensors: Mapping[str, Tensor]) -> dict[str, Size]:
    return {name: tensor.shape for name, tensor in tensors.items()}
