"""A policy that needs no model, and its file: safetensors for the arrays, with one JSON entry for the rest."""

import json
import os
from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import safetensors.numpy
from numpy.typing import ArrayLike

from tabular.errors import ModelError, whole
from tabular.model.names import Names, first_number, from_json, numbering, to_json
from tabular.model.tables import NO_ACTION, Floats
from tabular.planning.solution import Solution

POLICY_FORMAT = 1
_HEADER = "tdlab"


class Policy:
    """Takes the observations of the model's environment, and gives its actions. Get one from `of` or `load`.

    A state's name works as an observation too, unless it is a number. `states` and `actions` list the names.
    """

    def __init__(self, states: Names, actions: Names, arrays: Mapping[str, Any]) -> None:
        self.states, self.actions, self._arrays = states, actions, arrays

    @classmethod
    def of(cls, solution: Solution) -> Self:
        mdp, plan, later = solution.mdp, solution.policy_by_step, solution.values_by_step
        q = mdp.pair_values(solution.values if later is None else later[1])
        policy = solution.policy[None] if plan is None else plan
        return cls(
            mdp.states, mdp.actions, {"first_pair": mdp.first_pair, "action": mdp.action, "q": q, "policy": policy}
        )

    def q_values(self, observation: Any) -> Floats:
        """One value an action, and −inf for an illegal one. With a horizon, they are those of the first step."""
        pairs = slice(*self._arrays["first_pair"][self._position(observation) :][:2])
        q, legal = np.full(len(self.actions), -np.inf), self._arrays["action"][pairs]
        q[slice(None) if legal[0] == NO_ACTION else legal] = self._arrays["q"][pairs]
        return q

    def act(self, observation: Any, *, mask: ArrayLike | None = None, step: int = 0) -> int:
        """The planner's action, or the best that `mask` allows. With a horizon, `step` counts the steps so far."""
        plan = self._arrays["policy"]
        row = whole("step", step, 0, len(plan) - 1) if len(plan) > 1 else 0
        action = max(int(plan[row, self._position(observation)]), 0)
        if mask is not None:
            allowed = np.flatnonzero(mask)
            if np.shape(mask) != (len(self.actions),) or not len(allowed):
                raise ModelError(f"mask must have {len(self.actions)} entries and allow an action, not {mask!r}.")
            action = action if action in allowed else int(allowed[self.q_values(observation)[allowed].argmax()])
        return first_number(self.actions) + action

    def _position(self, observation: Any) -> int:
        if isinstance(observation, np.ndarray) and observation.ndim == 0:
            observation = observation.item()
        if not isinstance(observation, Integral):
            return int(self._by_name(observation))
        first = first_number(self.states)
        return whole("the observation", observation, first, first + len(self.states) - 1) - first

    @cached_property
    def _by_name(self) -> Any:
        return numbering("state", self.states)

    def save(self, path: str | os.PathLike[str]) -> None:
        names = json.dumps({"states": to_json(self.states), "actions": to_json(self.actions)})  # too long for a header
        header = json.dumps({"format": POLICY_FORMAT, "class": "tabular.Policy"})
        arrays = {**self._arrays, "names": np.frombuffer(names.encode(), np.uint8)}
        Path(path).write_bytes(safetensors.numpy.save(arrays, metadata={_HEADER: header}))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        try:
            with safetensors.safe_open(path, framework="numpy") as file:
                if (found := json.loads(file.metadata()[_HEADER])["format"]) != POLICY_FORMAT:
                    raise ValueError(f"it has format {found!r}, which needs a newer release of tdlab")
                arrays = {name: file.get_tensor(name) for name in ("first_pair", "action", "q", "policy")}
                names = json.loads(file.get_tensor("names").tobytes())
            states, actions = from_json("state", names["states"]), from_json("action", names["actions"])
            pairs = arrays["first_pair"][len(states)]
            if arrays["policy"].shape[1:] != (len(states),) or {arrays["q"].shape, arrays["action"].shape} != {
                (pairs,)
            }:
                raise ValueError("its arrays don't fit together")
        except (safetensors.SafetensorError, OSError, LookupError, TypeError, ValueError, RecursionError) as error:
            raise ModelError(f"Can't load {path} as a tabular policy: {error}.") from error
        return cls(states, actions, arrays)
