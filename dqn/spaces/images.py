"""Images of any layout, as a stack of planes."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dqn.errors import NonFiniteError

Description = dict[str, Any]

_SMALLEST_SIDE = 8  # pixels


def is_image(box: spaces.Box) -> bool:
    has_plane = sum(size >= _SMALLEST_SIDE for size in box.shape) >= 2
    return has_plane and (len(box.shape) > 2 or (box.dtype == np.uint8 and bool((box.high == 255).all())))


def describe_image(box: spaces.Box) -> Description:
    """Of the last three axes, two equal neighbours are the plane. If there are none, the shorter end is channels."""
    first, middle, last = (0, *box.shape)[-3:]
    top = float(box.high.max())
    fits_bytes = box.dtype is not None and box.dtype.kind in "biu" and box.low.min() >= 0 and top <= 255
    return {
        "type": "image",
        "shape": [int(size) for size in box.shape],
        "channels_last": bool(first == middle or (middle != last and last < first)),
        "dtype": "uint8" if fits_bytes else "float32",
        "scale": 1 / top if top == 255 or (fits_bytes and top > 1) else 1.0,
    }


def plane_shape(image: Description) -> tuple[int, int, int]:
    """(planes, height, width). Stacked frames and colours are all planes."""
    height, width = image["shape"][-3:-1] if image["channels_last"] else image["shape"][-2:]
    return math.prod(image["shape"]) // (height * width), height, width


def planes_of(image: Description, observation: Any, batch: tuple[int, ...] = ()) -> NDArray:
    """The observation as (planes, height, width), after the axes of its `batch`. The result may be a view of it."""
    try:
        array = np.asarray(observation, image["dtype"])
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"The observation should be an image of the shape {tuple(image['shape'])}.") from None
    if array.shape != (*batch, *image["shape"]):
        raise ValueError(f"The observation has the shape {array.shape}, but its space has {tuple(image['shape'])}.")
    if image["dtype"] == "float32" and not np.isfinite(array).all():
        raise NonFiniteError("The observation is an image with a pixel that is NaN or infinite.")
    if image["channels_last"]:
        array = array.swapaxes(-1, -2).swapaxes(-2, -3)
    return array if array.ndim == len(batch) + 3 else array.reshape(*batch, -1, *array.shape[-2:])
