"""What the planners for several objectives return."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tabular.arrays.tables import Floats
from tabular.files.front_table import write_front
from tabular.multi_objective.momdp import MOMDP
from tabular.multi_objective.policy import FrontPolicy, Point


@dataclass(frozen=True, eq=False, kw_only=True)
class Front:
    """A set of trade-offs between objectives, with a policy for each.

    Each row of `points` is a policy's expected return from the start, by objective, and `policies[i]` achieves row i.
    Each planner documents what its `error_bound` bounds.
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
        """The expected returns by policy and objective, in ascending order of the first objective."""
        return np.asarray(self.policies.points)

    @property
    def iterations(self) -> int:
        """The number of iterations that the planner ran."""
        return len(self.residuals)

    def best_for(self, weights: Any) -> FrontPolicy:
        """Return the policy with the largest weighted sum. `weights` is a list, or a dict by objective."""
        return self.policies[int((self.points @ self.momdp.by_objective("weights", weights)).argmax())]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the points as a table, with a column for each objective."""
        write_front(path, self.momdp.objectives, self.points)
