"""What a POMDP's planners return."""

from dataclasses import dataclass, field

from tabular.arrays.tables import Floats
from tabular.pomdp.policy import BeliefPolicy
from tabular.pomdp.pomdp import POMDP


@dataclass(frozen=True, eq=False, kw_only=True)
class BeliefSolution:
    """A POMDP policy, with proved bounds on the optimal value at the initial belief.

    The optimum lies between `lower_bound` and `upper_bound`. `start_value` is the policy's own estimate: the lower
    bound, which it achieves, or the upper bound for QMDP.
    """

    pomdp: POMDP
    method: str
    policy: BeliefPolicy = field(repr=False)
    start_value: float
    lower_bound: float
    upper_bound: float
    converged: bool
    residuals: Floats = field(repr=False)  # by iteration, how much it changed the bounds or the values
    note: str = ""

    @property
    def error_bound(self) -> float:
        """The gap between the two bounds."""
        return self.upper_bound - self.lower_bound

    @property
    def iterations(self) -> int:
        """The number of iterations that the planner ran."""
        return len(self.residuals)
