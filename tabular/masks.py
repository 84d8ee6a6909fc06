"""Finding an environment's action mask, in any of the three places where Gymnasium's users put one."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

MASK = "action_mask"


def mask_method(env: Any) -> Callable[[], Any] | None:
    """Return `action_masks()` from under any wrappers. A method of that name that needs arguments is something else."""
    try:
        method: Callable[[], Any] = env.get_wrapper_attr("action_masks")
        inspect.signature(method).bind()
    except (AttributeError, TypeError):
        return None
    except ValueError:  # a compiled function may have no signature
        pass
    return method


def find_mask(observation: Any, info: Mapping[str, Any], method: Callable[[], Any] | None) -> Any:
    """Return the first there is of `info["action_mask"]`, `observation["action_mask"]` and `method()`, or None."""
    if info.get(MASK) is not None:
        return info[MASK]
    if isinstance(observation, dict) and MASK in observation:
        return observation[MASK]
    return method() if method else None
