"""Observations with Gymnasium-Robotics' goal interface, and where their goals lie in an encoded vector."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dqn.errors import SettingError
from dqn.spaces.observations import Description, Vector, feature_count

ACHIEVED, DESIRED = "achieved_goal", "desired_goal"


def has_goals(env: Any) -> bool:
    """Whether its observations hold both goals, and it can work out the reward for any pair of them."""
    space = env.observation_space
    has_both = isinstance(space, spaces.Dict) and {ACHIEVED, DESIRED} <= space.spaces.keys()
    return has_both and callable(owned_by(env, "compute_reward")[1])


def owned_by(env: Any, name: str) -> tuple[Any, Any]:
    """The outermost layer that has this attribute, and its value. That is None if no layer has it."""
    while not hasattr(env, name) and hasattr(env, "env"):
        env = env.env
    return env, getattr(env, name, None)


class GoalColumns:
    """`achieved` and `desired` are the features of each goal, which are encoded alike."""

    def __init__(self, observations: Description, space: spaces.Dict) -> None:
        parts = dict(zip(observations["keys"], observations["parts"], strict=True))
        self._part, self._space = parts[ACHIEVED], space[ACHIEVED]
        if self._part != parts[DESIRED] or self._part["type"] in ("image", "parts"):
            raise SettingError(
                f"Hindsight puts {ACHIEVED} in the place of {DESIRED}, so both must be numbers or categories of one"
                f" shape, and no image. They are {space[ACHIEVED]!s:.200} and {space[DESIRED]!s:.200}."
            )
        ends = np.cumsum([feature_count(part) for part in parts.values()]).tolist()
        size, end_of = feature_count(self._part), dict(zip(parts, ends, strict=True))
        self.achieved, self.desired = (slice(end_of[key] - size, end_of[key]) for key in (ACHIEVED, DESIRED))

    def decode(self, features: Vector, origin: NDArray[np.float64] | None) -> NDArray:
        """Goals as the environment gives them, from rows of their features, of which `origin` was taken off."""
        part, dtype = self._part, np.dtype(self._space.dtype)
        if part["type"] == "numbers":
            values = features if origin is None else features + origin
            values = values if dtype.kind == "f" else np.rint(values)
        else:
            sizes = np.ravel(part["n"])
            values = features.nonzero()[1].reshape(-1, len(sizes)) - (np.cumsum(sizes) - sizes) + part["start"]
        return values.astype(dtype, copy=False).reshape(-1, *self._space.shape or ())
