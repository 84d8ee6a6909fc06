"""Observations as their images, and one flat float32 vector of all the rest."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dqn.errors import NonFiniteError, SettingError
from dqn.spaces.images import Description as Description
from dqn.spaces.images import describe_image, is_image, plane_shape, planes_of

Shapes = list[tuple[int, ...]]
Codes = tuple[tuple[int, int], ...]
Vector = NDArray[np.float32]

MOST_NESTING = 32
_LARGEST = float(np.finfo(np.float32).max)


def describe_observations(space: spaces.Space, *, depth: int = 0) -> Description:
    if depth > MOST_NESTING:
        raise SettingError(f"The observation space nests more than {MOST_NESTING} deep. Flatten it with a wrapper.")
    match space:
        case spaces.Box() if is_image(space):
            return describe_image(space)
        case spaces.Box() | spaces.MultiBinary():
            return {"type": "numbers", "shape": [int(size) for size in space.shape]}
        case spaces.Discrete():
            return {"type": "category", "n": int(space.n), "start": int(space.start)}
        case spaces.MultiDiscrete():
            flat = {"type": "categories", "n": space.nvec.ravel().tolist(), "start": space.start.ravel().tolist()}
            return flat | ({"axes": len(space.shape)} if space.shape[:1] == (1,) and len(space.shape) > 1 else {})
        case spaces.Tuple() | spaces.Dict():
            keys = list(space.keys() if isinstance(space, spaces.Dict) else range(len(space)))
            if all(isinstance(key, str | int) for key in keys):
                parts = [describe_observations(space[key], depth=depth + 1) for key in keys]  # type: ignore[index]
                return {"type": "parts", "keys": keys, "parts": parts}
        case spaces.Sequence():
            raise SettingError(f"The observation has a {space}, which only agent=deepsets (rows.as_set) reads.")
    raise SettingError(
        f"The observation space {space} is not supported. Wrap the environment so that it gives Box, Discrete,"
        " MultiDiscrete or MultiBinary observations, or a Tuple or Dict of those."
    )


def feature_count(description: Description) -> int:
    match description["type"]:
        case "numbers":
            return int(math.prod(description["shape"]))
        case "image":
            return 0
        case "category":
            return 1 if description.get("embedded") else int(description["n"])
        case "categories":
            return int(sum(description["n"]))
    return sum(map(feature_count, description["parts"]))


def number_flags(description: Description) -> list[bool]:
    """For each feature, whether it is a number rather than part of a category."""
    if description["type"] == "parts":
        return [flag for part in description["parts"] for flag in number_flags(part)]
    return [description["type"] == "numbers"] * feature_count(description)


def codes_in(description: Description) -> Codes:
    """For each embedded category, its entry in the vector and the number of its codes. Code 0 is for one never seen."""
    codes, entry = [], 0
    for part in description.get("parts", ()):
        if part.get("embedded"):
            codes.append((entry, part["n"] + 1))
        entry += feature_count(part)
    return tuple(codes)


def images_in(description: Description) -> list[Description]:
    if description["type"] != "parts":
        return [description] if description["type"] == "image" else []
    return [image for part in description["parts"] for image in images_in(part)]


def input_shapes(description: Description) -> Shapes:
    """The shapes of a network's inputs: each image, and then the vector unless it is empty."""
    images: Shapes = [plane_shape(image) for image in images_in(description)]
    features = feature_count(description)
    return [*images, (features,)] if features or not images else images


def encode_images(description: Description, observation: Any, batch: tuple[int, ...] = ()) -> list[NDArray]:
    if description["type"] != "parts":
        return [planes_of(description, observation, batch)] if description["type"] == "image" else []
    parts = zip(description["parts"], _parts(description, observation), strict=True)
    return [planes for part, value in parts for planes in encode_images(part, value, batch)]


def encode(description: Description, observation: Any, dtype: type[np.floating] = np.float32) -> NDArray:
    """A new vector, so the environment may reuse its array. Numbers stay as they are and categories become one-hot."""
    kind = description["type"]
    if kind == "numbers":
        return _numbers(observation, description["shape"], dtype)
    if description.get("embedded"):
        return np.array([observation + 1], dtype)
    if kind == "category":
        return _one_hot(observation, description["n"], description["start"])
    if kind == "categories":
        values = np.ravel(observation)
        if len(values) != len(description["n"]):
            raise ValueError(f"The observation {observation!r} should have {len(description['n'])} entries.")
        return np.concatenate(list(map(_one_hot, values, description["n"], description["start"])))
    if kind == "image":
        return np.zeros(0, np.float32)
    parts = zip(description["parts"], _parts(description, observation), strict=True)
    return np.concatenate([encode(part, value, dtype) for part, value in parts])


def encode_batch(description: Description, batch: Any, count: int) -> NDArray[np.float64]:
    """`encode` for a vector environment's `count` observations at once. If it raises ValueError, that may say why."""
    kind = description["type"]
    if kind == "image":
        return np.zeros((count, 0))
    if kind == "parts":
        parts = zip(description["parts"], _parts(description, batch), strict=True)
        return np.concatenate([encode_batch(part, values, count) for part, values in parts], axis=1)
    values = np.asarray(batch, float)
    if kind == "numbers":
        if values.shape != (count, *description["shape"]) or not _all_finite(values.ravel()):
            raise ValueError("These are not finite numbers of their space's shape.")
        return values.reshape(count, -1)
    sizes = np.ravel(description["n"])
    places = values.reshape(count, len(sizes)) - description["start"]
    if len(values) != count or not ((places >= 0) & (places < sizes) & (places == np.floor(places))).all():
        raise ValueError("These are not categories of their space.")
    one_hot = np.zeros((count, sizes.sum()))
    np.put_along_axis(one_hot, places.astype(int) + np.cumsum(sizes) - sizes, 1, axis=1)
    return one_hot


def _parts(description: Description, observation: Any) -> list[Any]:
    try:
        return [observation[key] for key in description["keys"]]
    except (LookupError, TypeError):
        raise ValueError(f"The observation {observation!r:.200} should have the parts {description['keys']}.") from None


def _numbers(observation: Any, shape: list[int], dtype: type[np.floating]) -> NDArray:
    try:
        array = np.array(observation, dtype)
    except (TypeError, ValueError):
        raise ValueError(f"The observation {observation!r} should be numbers of the shape {tuple(shape)}.") from None
    if list(array.shape) != shape and list(array.squeeze().shape) != [size for size in shape if size != 1]:
        raise ValueError(f"The observation has the shape {array.shape}, but its space has {tuple(shape)}.")
    vector = array.ravel()
    if not _all_finite(vector):
        raise NonFiniteError(f"The observation {np.array2string(array, threshold=20)} is NaN or infinite.")
    return vector


def _one_hot(value: Any, n: int, start: int) -> Vector:
    try:
        number = float(value.item() if isinstance(value, np.ndarray) else value)
    except (TypeError, ValueError):
        number = math.nan
    if not (start <= number < start + n and number.is_integer()):
        raise ValueError(f"The observation {value!r} should be a whole number from {start} to {start + n - 1}.")
    vector = np.zeros(n, np.float32)
    vector[int(number) - start] = 1
    return vector


def _all_finite(vector: NDArray) -> bool:
    """Whether every entry is finite, and would be in float32. The sum of their squares is the quickest way to tell."""
    return float(np.vdot(vector, vector)) <= _LARGEST or bool(np.abs(vector).max() <= _LARGEST)
