"""Saving the state of a vector environment that is written with arrays, as Gymnasium's own CartPole is.

Such an environment is seeded as a whole, so its episodes can't be played again one by one. But if all its attributes
are plain values, arrays and random generators, then they are its whole state. Anything else raises `OpaqueError`.
"""

from itertools import combinations
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

_DESCRIPTIONS = ("spec", "metadata")  # attributes that say what an environment is, and that steps don't change
_DEEPEST = 20
_BIT_GENERATORS = {
    kind.__name__: kind for kind in (np.random.PCG64, np.random.MT19937, np.random.Philox, np.random.SFC64)
}


class OpaqueError(Exception):
    """The value has state that can't be stored."""


def capture(env: VectorEnv) -> dict[str, Any]:
    """Its attributes, and those of the environments that it wraps, as values that a checkpoint can hold."""
    seen: list[Any] = []
    state = _attributes(env, seen)
    arrays = [each for each in seen if isinstance(each, np.ndarray)]
    has_views = any(each.base is not None for each in arrays)
    if len(set(map(id, seen))) < len(seen) or (
        has_views and any(np.shares_memory(*two) for two in combinations(arrays, 2))
    ):
        raise OpaqueError("two of its attributes share their memory")
    return state


def restore(env: VectorEnv, state: dict[str, Any]) -> None:
    for name, (kind, value) in state.items():
        if kind == "env":
            restore(vars(env)[name], value)
        elif kind == "simulation":
            vars(env)[name].load_state_dict(value)
        elif kind == "space":
            for space, generator in zip(_with_parts(vars(env)[name]), value, strict=True):
                space._np_random = unpack(generator)
        else:
            vars(env)[name] = unpack((kind, value))


def _attributes(env: VectorEnv, seen: list[Any]) -> dict[str, Any]:
    if type(env).__basicsize__ != VectorEnv.__basicsize__:
        raise OpaqueError("it is compiled, or has slots")
    state: dict[str, Any] = {}
    for name, value in vars(env).items():
        if isinstance(value, VectorEnv):
            state[name] = "env", _attributes(value, seen)
        elif name == "simulation" and env.metadata.get("compiled"):  # its arrays must stay where they are
            state[name] = "simulation", value.state_dict()
        elif isinstance(value, gym.Space):
            state[name] = "space", [pack(space._np_random) for space in _with_parts(value)]
        elif name not in _DESCRIPTIONS:
            state[name] = pack(value, seen)
    return state


def _with_parts(space: gym.Space) -> list[gym.Space]:
    """A space and all those inside it, each of which has a generator of its own."""
    found = [space]
    for value in vars(space).values():
        held = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else [value]
        found += [part for each in held if isinstance(each, gym.Space) for part in _with_parts(each)]
    return found


def pack(value: Any, seen: list[Any] | None = None, depth: int = 0) -> tuple[str, Any]:
    """A copy as its kind and its contents. `seen` gets each part that can change in place."""
    kind = type(value)
    if depth > _DEEPEST:
        raise OpaqueError("its attributes nest too deeply")
    if seen is not None and kind in (np.ndarray, np.random.Generator, np.random.RandomState, list, dict):
        seen.append(value)
    if value is None or kind in (bool, int, float, str):
        return "plain", value
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biuf" and value.itemsize <= 8:
        return "array" if kind is np.ndarray else "scalar", np.array(value)
    if kind is np.ndarray and value.dtype == object and value.ndim == 1:
        return "objects", [pack(item, seen, depth + 1) for item in value]
    if kind in (list, tuple):
        return kind.__name__, [pack(item, seen, depth + 1) for item in value]
    if kind is dict:
        return "dict", [(pack(key), pack(item, seen, depth + 1)) for key, item in value.items()]
    if kind is np.random.Generator and type(value.bit_generator) in _BIT_GENERATORS.values():
        return "generator", value.bit_generator.state
    if kind is np.random.RandomState and value.get_state(legacy=False)["bit_generator"] == "MT19937":
        return "random_state", value.get_state(legacy=False)
    raise OpaqueError(f"it holds a {kind.__name__}")


def unpack(packed: tuple[str, Any]) -> Any:
    match packed:
        case "array", array:
            return np.array(array)
        case "scalar", array:
            return array[()]
        case "objects", items:
            return np.fromiter(map(unpack, items), object, len(items))
        case "list", items:
            return list(map(unpack, items))
        case "tuple", items:
            return tuple(map(unpack, items))
        case "dict", pairs:
            return {unpack(key): unpack(item) for key, item in pairs}
        case "generator", state:
            generator = np.random.Generator(_BIT_GENERATORS[state["bit_generator"]]())
            generator.bit_generator.state = state
            return generator
        case "random_state", state:
            random_state = np.random.RandomState()
            random_state.set_state(state)
            return random_state
    return packed[1]
