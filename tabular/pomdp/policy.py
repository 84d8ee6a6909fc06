"""A policy over beliefs, which needs no model beside it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tabular.arrays.names import first_number, from_json, to_json
from tabular.arrays.sensor import Sensor
from tabular.arrays.tables import Floats, Indices
from tabular.batches import BatchActing, rows_that_fit
from tabular.errors import whole_number
from tabular.files.formats import writing_csv
from tabular.files.policy_file import reading_policy, write_policy
from tabular.files.text import as_cell
from tabular.policy import allowed_by
from tabular.pomdp.beliefs import Beliefs

_CLASS = "tabular.BeliefPolicy"
_CSR = ("data", "indices", "indptr")


class AlphaVectors(NamedTuple):
    """Alpha vectors: each is a plan's value in each of `states`. They apply to beliefs supported on those states."""

    states: Indices
    values: Floats  # by plan and state
    actions: Indices  # each plan's first


class BeliefPolicy(BatchActing):
    """A POMDP policy that takes the action of the best alpha vector at a belief. Get one from a planner or `load`.

    To use it on observations, begin with the belief `start`, and call `update(belief, action, observation)` after each
    step to get the next belief.
    """

    def __init__(self, beliefs: Beliefs, by_step: Sequence[Sequence[AlphaVectors]], *, endless: bool = True) -> None:
        self.horizon = None if endless else len(by_step)  # the steps that it has a plan for
        self.states, self.actions, self.observations = beliefs.states, beliefs.actions, beliefs.observations
        self.start, self.update = beliefs.start, beliefs.update
        self._beliefs, self._by_step = beliefs, by_step
        self._covers = [
            np.array([np.isin(np.arange(len(self.states)), each.states) for each in sets]) for sets in by_step
        ]

    @property
    def n_vectors(self) -> int:
        """The number of alpha vectors, for the first step if there is a horizon."""
        return sum(len(plans.actions) for plans in self._by_step[0])

    def q_values(self, observation: ArrayLike, *, step: int = 0) -> Floats:
        """Return the best alpha vector's value at a belief for each action, or −inf if no vector has that action.

        For a matrix of beliefs, there is a row for each.
        """
        return self._for_each(observation, lambda belief: self._q_values(belief, step), len(self.actions))

    def _rows_if_batch(self, given: Any) -> Sequence[Any] | None:
        return rows_that_fit(given, self._is_one_belief)

    def _is_one_belief(self, given: Any) -> bool:
        try:
            return isinstance(given, Mapping) or np.shape(given) == self.start.shape
        except ValueError:
            return False

    def _q_values(self, observation: ArrayLike, step: int) -> Floats:
        belief = self._beliefs.checked(observation)
        q = np.full(len(self.actions), -np.inf)
        step = whole_number("step", step, 0, len(self._by_step) - 1) if self.horizon else 0
        for each in np.flatnonzero(self._covers[step][:, belief > 0].all(axis=1)).tolist():
            plans = self._by_step[step][each]
            np.maximum.at(q, plans.actions, plans.values @ belief[plans.states])
        return q

    def value(self, belief: ArrayLike, *, step: int = 0) -> float:
        """Return the value of a belief."""
        return float(self._q_values(belief, step).max())

    def act(self, observation: ArrayLike, *, mask: ArrayLike | None = None, step: int = 0) -> int:
        """Return the action at a belief, as `POMDPEnv` numbers it. With a horizon, `step` counts the steps so far."""
        q = self._q_values(observation, step)
        allowed = np.arange(len(q)) if mask is None else allowed_by(mask, len(q))
        return first_number(self.actions) + int(allowed[q[allowed].argmax()])

    def where_certain(self) -> tuple[Floats, Indices]:
        """Return the value and the action's position at each corner belief, which is certain of one state."""
        values = np.full(len(self.states), -np.inf)
        actions = np.zeros(len(self.states), np.int32)
        for states, vectors, firsts in self._by_step[0]:
            best = vectors.max(axis=0)
            better = best > values[states]
            values[states[better]] = best[better]
            actions[states[better]] = firsts[vectors.argmax(axis=0)][better]
        return values, actions

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each alpha vector. A cell is empty where the vector doesn't cover that state."""
        with writing_csv(path, ["step", "action", *(f"value({state})" for state in self.states)]) as writer:
            writer.writerows(self._rows())

    def _rows(self) -> Iterable[list[Any]]:
        for step, sets in enumerate(self._by_step):
            for plans in sets:
                cells = np.full(len(self.states), "", object)
                for action, vector in zip(plans.actions, plans.values, strict=True):
                    cells[plans.states] = vector.tolist()
                    yield [step if self.horizon else "", as_cell(self.actions[action]), *cells]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as a safetensors file, with what it needs to update beliefs."""
        arrays: dict[str, Any] = {"start": self.start}
        for name, matrix in ("moves", self._beliefs.moves), ("sensor", self._beliefs.sensor.matrix):
            arrays |= {f"{name}.{part}": getattr(matrix, part) for part in _CSR}
        for step, sets in enumerate(self._by_step):
            for number, plans in enumerate(sets):
                arrays |= {f"{step}.{number}.{part}": array for part, array in plans._asdict().items()}
        names = {key: to_json(getattr(self, key)) for key in ("states", "actions", "observations")}
        write_policy(path, _CLASS, arrays, names | {"sets": list(map(len, self._by_step)), "horizon": self.horizon})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a policy that `save` wrote."""
        with reading_policy(path, _CLASS) as (arrays, names):
            states, actions, seen = (from_json(key, names[f"{key}s"]) for key in ("state", "action", "observation"))
            moves, sensor = (
                sparse.csr_array(tuple(arrays[f"{name}.{part}"] for part in _CSR), (len(states) * len(actions), width))
                for name, width in [("moves", len(states)), ("sensor", len(seen))]
            )
            by_step = [
                [
                    AlphaVectors(*(arrays[f"{step}.{number}.{part}"] for part in AlphaVectors._fields))
                    for number in range(count)
                ]
                for step, count in enumerate(names["sets"])
            ]
            for matrix in moves, sensor:
                matrix.check_format()
            fitting = (_fits(plans, len(states), len(actions)) for sets in by_step for plans in sets)
            if not (by_step and all(by_step) and all(fitting) and arrays["start"].shape == (len(states),)):
                raise ValueError("its arrays don't fit together")
        return cls(
            Beliefs(states, actions, arrays["start"], moves, Sensor(seen, sensor)),
            by_step,
            endless=not names.get("horizon"),
        )


def _fits(plans: AlphaVectors, states: int, actions: int) -> bool:
    within = all(
        0 <= each.min() <= each.max() < most for each, most in [(plans.states, states), (plans.actions, actions)]
    )
    return within and plans.values.shape == (len(plans.actions), len(plans.states))
