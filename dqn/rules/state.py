"""The state of a user's rule, so that a run with it resumes exactly."""

import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np
import torch

from dqn.plugins.state import KeptState
from dqn.rules.choice import BUILT_IN
from dqn.rules.interface import Rule


class RuleState:
    """Beside its own data, a user's rule has its own copy of the global generators of NumPy and `random`.

    The updater covers torch's. The built-in rules have no state.
    """

    def __init__(self, rule: Rule, seed: int) -> None:
        self._is_built_in = type(rule) in BUILT_IN
        self._kept = KeptState(rule, "The rule")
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
        return {"generators": deepcopy(self._generators), "data": self._kept.packed()}

    def load_state_dict(self, state: Mapping[str, Any] | None, device: torch.device) -> None:
        if state is None or self._is_built_in:
            return
        self._generators = deepcopy(state["generators"])
        self._kept.restore(state["data"], device)


def _swap_global_generators(states: Any) -> Any:
    previous = np.random.get_state(), random.getstate()
    name, key, *rest = states[0]
    np.random.set_state((name, key.tolist(), *rest))  # it reads a list three times as fast
    random.setstate(states[1])
    return previous
