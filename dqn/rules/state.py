"""The state of a user's rule, so that a run with it resumes exactly."""

import inspect
import random
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import torch

from dqn.errors import SettingError
from dqn.rules.choice import BUILT_IN
from dqn.rules.interface import Rule


class RuleState:
    """Saves what the rule's `state_dict` returns or, if it has none, those of its attributes that hold data.

    A user's rule also gets its own copy of the global generators of NumPy and `random`. The updater covers torch's.
    The built-in rules have no state.
    """

    def __init__(self, rule: Rule, seed: int) -> None:
        self._is_built_in = type(rule) in BUILT_IN
        owner: Any = rule.func if isinstance(rule, partial) else rule
        self._owner: Any = owner.__self__ if inspect.ismethod(owner) else owner
        self._saves_itself = hasattr(self._owner, "state_dict")
        if self._saves_itself and not hasattr(self._owner, "load_state_dict"):
            raise SettingError("The rule has a state_dict method, so it needs a load_state_dict method too.")
        self._generators: Any = None
        if not self._is_built_in:
            self._generators = np.random.RandomState(seed % 2**32).get_state(), random.Random(seed).getstate()

    @contextmanager
    def own_generators(self) -> Iterator[None]:
        if self._is_built_in:
            yield
            return
        outer = _swap_global_generators(self._generators)
        try:
            yield
        finally:
            self._generators = _swap_global_generators(outer)

    def state_dict(self) -> dict[str, Any] | None:
        if self._is_built_in:
            return None
        data: object
        if self._saves_itself:
            try:
                data = _pack(self._owner.state_dict())
            except TypeError as error:
                raise SettingError(f"The rule's state_dict can't be saved: {error}.") from error
        else:
            data = _pack_attributes(self._owner)
        return {"generators": deepcopy(self._generators), "data": data}

    def load_state_dict(self, state: Mapping[str, Any] | None, device: torch.device) -> None:
        if state is None or self._is_built_in:
            return
        self._generators = deepcopy(state["generators"])
        if self._saves_itself:
            self._owner.load_state_dict(_unpack(state["data"], None, device))
            return
        attributes = getattr(self._owner, "__dict__", {})
        for name, packed in state["data"].items():
            attributes[name] = _unpack(packed, attributes.get(name), device)


def _swap_global_generators(states: Any) -> Any:
    previous = np.random.get_state(), random.getstate()
    np.random.set_state(states[0])
    random.setstate(states[1])
    return previous


def _pack_attributes(owner: object) -> dict[str, Any]:
    packed = {}
    for name, value in getattr(owner, "__dict__", {}).items():
        with suppress(TypeError):  # a function or the like, which the constructor makes again
            packed[name] = _pack(value)
    return packed


def _pack(value: Any) -> tuple[str, Any]:
    """A tag that says what `value` is, and a copy of its content as plain values and NumPy arrays."""
    match value:
        case np.generic() | np.ndarray() if value.dtype.kind in "biuf":
            return "array" if isinstance(value, np.ndarray) else "scalar", np.array(value)
        case None | bool() | int() | float() | str():
            return "plain", value
        case torch.Tensor():
            return "tensor", (value.detach().cpu().numpy().copy(), value.device.type)
        case Mapping():
            return "dict", [(_pack(key), _pack(item)) for key, item in value.items()]
        case deque():
            return "deque", ([_pack(item) for item in value], value.maxlen)
        case _ if type(value) in (list, tuple, set):
            return type(value).__name__, [_pack(item) for item in value]
        case np.random.Generator():
            return "numpy generator", value.bit_generator.state
        case np.random.RandomState():
            return "legacy generator", value.get_state()
        case random.Random():
            return "python generator", value.getstate()
        case torch.Generator():
            return "torch generator", value.get_state().numpy()
        case _ if hasattr(value, "state_dict") and not inspect.isclass(value):
            return "stateful", _pack(value.state_dict())
    raise TypeError(f"it holds a {type(value).__name__}, which is neither a plain value, an array nor a tensor")


def _unpack(packed: tuple[str, Any], current: Any, device: torch.device) -> Any:
    """The value that was packed. Modules, optimizers and generators are restored in place, in `current`."""
    tag, content = packed
    match tag:
        case "plain":
            return content
        case "array" | "scalar":
            return np.array(content) if tag == "array" else np.array(content)[()]
        case "tensor":
            tensor = torch.tensor(content[0], device="cpu" if content[1] == "cpu" else device)
            if isinstance(current, torch.Tensor) and current.requires_grad and current.is_leaf:
                current.data = tensor  # an optimizer may hold this very object
                return current
            return tensor
        case "dict":
            before = dict(current) if isinstance(current, dict) else {}
            items = {_unpack(key, None, device): item for key, item in content}
            restored = current if isinstance(current, dict) else {}  # so that a defaultdict stays one
            restored.clear()
            for key, item in items.items():
                restored[key] = _unpack(item, before.get(key), device)
            return restored
        case "deque":
            return deque((_unpack(item, None, device) for item in content[0]), content[1])
        case "list" | "tuple" | "set":
            olds = dict(enumerate(current)) if isinstance(current, list | tuple) else {}
            container = {"list": list, "tuple": tuple, "set": set}[tag]
            return container(_unpack(item, olds.get(index), device) for index, item in enumerate(content))
        case "stateful":
            if current is None:
                raise SettingError("The rule's state has a module or optimizer that its constructor does not make.")
            current.load_state_dict(_unpack(content, None, device))
            return current
    return _restore_generator(tag, content, current)


def _restore_generator(tag: str, state: Any, generator: Any) -> Any:
    if tag == "numpy generator":
        generator = generator or np.random.Generator(getattr(np.random, state["bit_generator"])())
        generator.bit_generator.state = state
    elif tag == "legacy generator":
        generator = generator or np.random.RandomState()
        generator.set_state(state)
    elif tag == "python generator":
        generator = generator or random.Random()
        generator.setstate(state)
    else:
        generator = generator or torch.Generator()
        generator.set_state(torch.tensor(state))
    return generator
