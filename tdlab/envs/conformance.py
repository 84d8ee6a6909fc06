"""Checking what `reset` and `step` return against Gymnasium's API and the declared spaces."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from dqn.spaces.images import describe_image, is_image
from tdlab.errors import TdlabError

OLD_RESET = (
    "That is the old Gym API. Define `reset(self, *, seed=None, options=None)`, call `super().reset(seed=seed)` in it,"
    " and return `observation, {}`."
)


class ApiError(TdlabError):
    """`reset` or `step` doesn't have the form that Gymnasium prescribes."""


def check_reset(result: Any) -> None:
    if not (isinstance(result, tuple | list) and len(result) == 2 and isinstance(result[1], Mapping)):
        raise ApiError(f"The environment's reset returned {_shown(result)}, not (observation, info). {OLD_RESET}")


def check_step(result: Any) -> None:
    count = len(result) if isinstance(result, tuple | list) else None
    if count == 4:
        raise ApiError(
            "The environment's step returned four values. That is the old Gym API. Return `observation, reward,"
            " terminated, truncated, info`, where `truncated` is true if a time limit ended the episode, and"
            " `terminated` if anything else did."
        )
    if count != 5:
        wanted = "(observation, reward, terminated, truncated, info)"
        raise ApiError(f"The environment's step must return {wanted}, not {_shown(result)}.")
    for name, flag in ("terminated", result[2]), ("truncated", result[3]):
        if flag is not None and not _is_one_number(flag):
            raise ApiError(f"The environment's step must return True or False as `{name}`, not {_shown(flag)}.")
    if not isinstance(result[4], Mapping):
        raise ApiError(f"The environment's step must return a dict as `info`, such as {{}}, not {_shown(result[4])}.")


def check_reward(reward: Any) -> None:
    if _is_one_number(reward):
        return
    if isinstance(reward, np.ndarray | list | tuple):
        shape = reward.shape if isinstance(reward, np.ndarray) else (len(reward),)
        raise TdlabError(
            f"The environment's reward must be one number, but it is {_shown(reward)}, of the shape {shape}. Return a"
            " float. For several objectives, declare a `reward_space` and give env.weights."
        )
    raise TdlabError(f"The environment's reward must be a number, not {_shown(reward)}. Return a float.")


def check_observation(space: spaces.Space, observation: Any, name: str = "observation") -> list[str]:
    """Refuse an observation that would be misread. Returns a sentence for each part that is of a finer type only.

    A Box's bounds are not checked, nor the width of its floats, because no value is lost to either.
    """
    if isinstance(space, spaces.Dict | spaces.Tuple):
        return _check_parts(space, observation, name)
    if not isinstance(space, spaces.Box | spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary):
        return []  # each agent says which spaces it can read
    array = _as_numbers(observation)
    if array is None:
        raise _misfit(name, f"is {_shown(observation)}", space, "Return numbers.")
    if array.squeeze().shape != tuple(size for size in space.shape or () if size != 1):
        raise _misfit(name, f"has the shape {array.shape}", space, f"Return the shape {space.shape}, or declare this.")
    finite = array[np.isfinite(array)]  # the agents report any others, with their step
    if np.dtype(space.dtype).kind == "f" or finite.size < array.size:
        return []
    fractions = finite[finite != np.round(finite)] if array.dtype.kind == "f" else finite[:0]
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        counts = space.n if isinstance(space, spaces.Discrete) else space.nvec.ravel()
        start = np.ravel(space.start)
        if fractions.size or ((finite < start) | (finite >= start + counts)).any():
            raise _misfit(name, f"is {_shown(observation)}", space, "Return one of its values, or declare more.")
        return []
    as_bytes = isinstance(space, spaces.Box) and is_image(space) and describe_image(space)["dtype"] == "uint8"
    lost = np.concatenate([fractions, finite[(finite < 0) | (finite > 255)]]) if as_bytes else fractions
    if not lost.size:
        return []
    what, fix = f"holds {array.dtype} values such as {lost[0]:g}", "Declare a Box with dtype=np.float32."
    if as_bytes:
        raise _misfit(name, what, space, f"{fix} Or return bytes: whole numbers from 0 to 255.")
    return [str(_misfit(name, what, space, fix))]


def _check_parts(space: spaces.Dict | spaces.Tuple, observation: Any, name: str) -> list[str]:
    parts: dict[Any, spaces.Space]
    if isinstance(space, spaces.Dict):
        parts = dict(space.spaces)
        if not isinstance(observation, Mapping) or observation.keys() != parts.keys():
            what = f"has the keys {list(observation)}" if isinstance(observation, Mapping) else "is no dict"
            raise _misfit(name, what, space, f"Return a dict with the keys {list(parts)}.")
    else:
        parts = dict(enumerate(space.spaces))
        if not isinstance(observation, tuple | list | np.ndarray) or len(observation) != len(parts):
            raise _misfit(name, f"is {_shown(observation)}", space, f"Return a tuple of {len(parts)} parts.")
    checked = (check_observation(part, observation[key], f"{name}[{key!r}]") for key, part in parts.items())
    return [remark for remarks in checked for remark in remarks]


def _misfit(name: str, what: str, space: spaces.Space, fix: str) -> TdlabError:
    return TdlabError(f"The environment's {name} {what}, but its declared space is {_shown(space)}. {fix}")


def _as_numbers(value: Any) -> np.ndarray | None:
    if value is None or isinstance(value, str):
        return None
    try:
        array = np.asarray(value)
        return array if array.dtype.kind in "biuf" else array.astype(float)
    except (TypeError, ValueError):
        return None


def _is_one_number(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 1
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return not isinstance(value, str)


def _shown(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 100 else f"{text[:97]}..."
