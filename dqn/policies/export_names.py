"""An ONNX model's metadata: the names of its features and actions, and where it came from."""

import json
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version

import onnx

from dqn.spaces.action_names import action_names
from dqn.spaces.columns import Columns
from dqn.spaces.images import Description
from dqn.spaces.leaves import leaves_of, part_name
from dqn.spaces.sets import row_with_context


def with_names(model: bytes, observations: Description, actions: Description, columns: Columns | None) -> bytes:
    features, labels = (columns.names, columns.actions) if columns else (_features(observations), action_names(actions))
    try:
        release = version("tdlab")
    except PackageNotFoundError:
        release = "unknown"
    return with_metadata(model, {"features": json.dumps(features), "actions": json.dumps(labels), "version": release})


def with_metadata(serialized: bytes, entries: Mapping[str, str]) -> bytes:
    model = onnx.load_from_string(serialized)
    onnx.helper.set_model_props(model, {each.key: each.value for each in model.metadata_props} | dict(entries))
    return bytes(model.SerializeToString())


def _features(description: Description, name: str = "observation") -> list[str]:
    """An image is one feature, and so is each column of a set."""
    if "set" in description:
        return _features(row_with_context(description))[:-1]
    if description["type"] == "parts":
        parts = zip(description["keys"], description["parts"], strict=True)
        return [each for key, part in parts for each in _features(part, part_name(name, key))]
    return [name] if description["type"] == "image" else [leaf.name for leaf in leaves_of(description, name)]
