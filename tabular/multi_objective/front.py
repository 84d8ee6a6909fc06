"""What the planners for several objectives return."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tabular.files.front_table import write_front
from tabular.model.tables import Floats
from tabular.multi_objective.momdp import MOMDP
from tabular.multi_objective.policy import FrontPolicy, Point


@dataclass(frozen=True, eq=False, kw_only=True)
class Front:
    """`points` has a row for each policy, with what it earns from the start by objective. `policies[i]` earns row i.

    Each planner says what its `error_bound` is a bound on.
    """

    momdp: MOMDP
    method: str
    policies: FrontPolicy = field(repr=False)
    error_bound: float | None
    converged: bool
    residuals: Floats = field(repr=False)  # by iteration, the most that it gained
    note: str = ""

    @classmethod
    def of(cls, momdp: MOMDP, points: Sequence[Point], residuals: Sequence[float], **rest: Any) -> Self:
        policies = FrontPolicy.of_points(momdp, sorted(points, key=lambda point: point.values.tolist()))
        return cls(momdp=momdp, policies=policies, residuals=np.array(residuals), **rest)

    @property
    def points(self) -> Floats:
        """In rising order of the first objective."""
        return np.asarray(self.policies.points)

    @property
    def iterations(self) -> int:
        return len(self.residuals)

    def best_for(self, weights: Any) -> FrontPolicy:
        """The policy with the largest weighted sum."""
        return self.policies[int((self.points @ self.momdp.by_objective("weights", weights)).argmax())]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        write_front(path, self.momdp.objectives, self.points)
