"""Starting an agent from the weights of a saved policy."""

import os
from collections.abc import Mapping
from typing import Any

import torch
from torch import Size, Tensor

from dqn.assembly.parts import Parts
from dqn.errors import SettingError
from dqn.logs.source import LogSource
from dqn.policies.file import read_policy
from dqn.settings import Network, Outputs
from dqn.spaces.actions import action_table, is_listed
from dqn.spaces.columns import Columns
from dqn.spaces.leaves import leaves_of


def warm_start(parts: Parts, path: str | os.PathLike[str]) -> None:
    """Load the weights into both networks, with the scales that they depend on. Nothing changes if they don't fit."""
    try:
        header, tensors = read_policy(path)
    except OSError as error:
        raise SettingError(f"{path} can't be read: {error}.") from error
    encoder, online = parts.collector.encoder, parts.updater.online
    _require_same_spaces(header, parts, path)
    stored, asked = Outputs(**header["distribution"]), parts.settings.distribution
    if stored.kind == "constrained" and online.head.distribution.kind == "none":
        tensors = {name: each[::2] if name.startswith("head.") else each for name, each in tensors.items()}
        stored = Outputs()  # its Q-values, without the logging policy's logits
    built = Network(**header["network"]) if header["network"] else None
    is_plain = built and built.module is None and not built.dueling and built.members == 1
    if is_plain and getattr(online.module, "dueling", False):
        tensors = _with_dueling_head(tensors, stored.size if stored.kind != "implicit" else 1)
    normalize, is_normalized = parts.settings.normalize_observations, header["normalizer"] is not None
    if (
        _shapes(tensors) != _shapes(online.module.state_dict())
        or stored.kind != online.head.distribution.kind
        or (is_normalized and encoder.normalizer is None)
        or (not is_normalized and normalize)
    ):
        raise SettingError(
            f"{path} is of another network than this one: compare network, distribution and normalize_observations."
        )
    if stored.kind == "categorical" and not (asked.low in (None, stored.low) and asked.high in (None, stored.high)):
        raise SettingError(f"{path} needs distribution.low={stored.low:g} and distribution.high={stored.high:g}.")
    own = online.architecture
    if own.priors and built and built.prior_scale != own.prior_scale:
        raise SettingError(f"{path} needs network.prior_scale={built.prior_scale:g}.")
    if not is_normalized and encoder.normalizer and encoder.normalizer.has_origin:
        raise SettingError(f"{path} takes raw observations. Start from it before the first step.")

    shift = (header["value_offset"] - parts.buffer.value_offset) / header["value_scale"]
    if shift:
        if "head.bias" not in tensors:
            raise SettingError(f"{path} is of another network than this one: compare network.module.")
        tensors = {**tensors, "head.bias": tensors["head.bias"] + shift}
    online.module.load_state_dict(tensors)
    parts.updater.target.module.load_state_dict(tensors)
    encoder.load_normalizer(header["normalizer"], keep_origin=True)
    parts.buffer.store.reward_scale.fix(header["value_scale"])
    online.head.cover(lambda: (stored.low or 0, stored.high or 0))


def _require_same_spaces(header: Mapping[str, Any], parts: Parts, path: object) -> None:
    source, observations = parts.collector, parts.collector.encoder.observations
    stored = Columns(**header["columns"]) if header["columns"] else None
    own = source.dataset.columns if isinstance(source, LogSource) else None
    if stored and own:
        if stored != own:
            raise SettingError(f"{path} is for other columns, categories or actions than this log's.")
    elif stored:
        if not _stands_for(stored, observations, source.actions):
            raise SettingError(
                f"{path} was learned from a log whose features or actions are not just this environment's. Learn from"
                " the log again with the environment given, which reads it in the environment's terms."
            )
    elif (
        _encoding(header.get("observations")) != _encoding(observations)
        or header.get("actions") != source.actions
        or (own and not _stands_for(own, observations, source.actions))
    ):
        raise SettingError(f"{path} is for other observations or actions than this environment's.")


def _stands_for(columns: Columns, observations: dict[str, Any], actions: dict[str, Any]) -> bool:
    """Whether a table's rows and labels encode just as these observations and actions do. A dict's keys must match."""
    if not is_listed(actions) or action_table(actions).tolist() != columns.actions:
        return False
    leaves = leaves_of(observations)
    is_named = any(isinstance(key, str) for key in observations.get("keys", ()))
    same_names = not is_named or [leaf.name for leaf in leaves] == columns.names
    return same_names and [leaf.labels for leaf in leaves] == columns.categories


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
