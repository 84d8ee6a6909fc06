"""The policies of a front, in one file."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tabular.arrays.names import Names, from_json, to_json
from tabular.arrays.tables import Floats, Indices, offsets, owners
from tabular.errors import whole_number
from tabular.files.policy_file import reading_policy, write_policy
from tabular.multi_objective.momdp import MOMDP
from tabular.policy import Policy, allowed_by

_CLASS = "tabular.FrontPolicy"
_PROBABILITIES = "chances"  # the key under which a file holds the action probabilities


class Point(NamedTuple):
    values: Floats  # by objective
    choices: Indices  # by state
    opening: Sequence[int] = ()  # actions to take first, whatever `choices` says
    probabilities: Floats | None = None  # by pair, if the policy is stochastic

    @property
    def chances(self) -> Floats | None:
        """The name of `probabilities` in the first release."""
        return self.probabilities


class FrontPolicy(Policy):
    """The policies of a front. This one achieves the row `point` of `points`, and `policy[i]` achieves row i.

    With several objectives an action has no single value, so `q_values` returns the probability that it is taken.
    """

    def __init__(
        self, states: Names, actions: Names, objectives: list[str], stored: Mapping[str, Any], point: int = 0
    ) -> None:
        self.objectives, self.points, self._stored = objectives, stored["points"], stored
        self.point = range(len(self.points))[whole_number("the point", point, -len(self.points), len(self.points) - 1)]
        choices = stored["choices"][self.point]
        pairs = {key: stored[key] for key in ("first_pair", "action")}
        probabilities = stored.get(
            _PROBABILITIES, (stored["action"] == choices[owners(stored["first_pair"])]).astype(float)
        )
        super().__init__(states, actions, pairs | {"q": probabilities, "policy": choices[None]})
        self._opening = stored["openings"][slice(*stored["first_opening"][self.point : self.point + 2])]
        self._rng = np.random.default_rng(0)

    @classmethod
    def of_points(cls, momdp: MOMDP, points: Sequence[Point]) -> Self:
        stored = {
            "first_pair": momdp.mdps[0].first_pair,
            "action": momdp.mdps[0].action,
            "points": np.array([point.values for point in points]) + 0.0,
            "choices": np.array([point.choices for point in points], np.int32),
            "first_opening": offsets([len(point.opening) for point in points]),
            "openings": np.array([action for point in points for action in point.opening], np.int32),
        }
        drawn = {} if points[0].probabilities is None else {_PROBABILITIES: points[0].probabilities}
        return cls(momdp.states, momdp.actions, momdp.objectives, stored | drawn)

    def __getitem__(self, point: int) -> Self:
        return type(self)(self.states, self.actions, self.objectives, self._stored, point)

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(len(self)))

    @property
    def horizon(self) -> int | None:
        """The number of time steps that `act` must distinguish, or None if the policy is stationary."""
        return len(self._opening) + 1 if len(self._opening) else None

    @property
    def randomized(self) -> bool:
        """Whether the policy is stochastic."""
        return _PROBABILITIES in self._stored

    def as_point(self) -> Point:
        return Point(self.points[self.point], self.choices, self._opening.tolist(), self._stored.get(_PROBABILITIES))

    def act(self, observation: Any, *, mask: ArrayLike | None = None, step: int = 0) -> Any:
        """Return the policy's action. With a `horizon`, `step` is the number of steps so far, and may exceed it."""
        if whole_number("step", step, 0) < len(self._opening):
            action = int(self._opening[step])
        elif self.randomized and self._q_values(observation).max() > 0:
            probabilities = self._q_values(observation).clip(0)
            action = int(self._rng.choice(len(probabilities), p=probabilities / probabilities.sum()))
        else:
            return super().act(observation, mask=mask)
        allowed = mask is None or action in allowed_by(mask, len(self.actions))
        return self._numbers[action] if allowed else super().act(observation, mask=mask)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the policies of the front as one safetensors file."""
        names = {"states": to_json(self.states), "actions": to_json(self.actions), "objectives": self.objectives}
        write_policy(path, _CLASS, self._stored, names | {"point": self.point})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read the policies that `save` wrote."""
        with reading_policy(path, _CLASS) as (stored, names):
            states = from_json("state", names["states"])
            actions = from_json("action", names["actions"])
            count = len(stored["points"])
            pairs = (stored["first_pair"][len(states)],)
            shapes = [stored[key].shape for key in ("choices", "first_opening", "action")]
            if shapes != [(count, len(states)), (count + 1,), pairs]:
                raise ValueError("its arrays don't fit together")
            return cls(states, actions, list(map(str, names["objectives"])), stored, names["point"])
