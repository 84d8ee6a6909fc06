"""What a POMDP's planners return."""

from dataclasses import dataclass, field

from tabular.model.tables import Floats
from tabular.pomdp.policy import BeliefPolicy
from tabular.pomdp.pomdp import POMDP


@dataclass(frozen=True, eq=False, kw_only=True)
class BeliefSolution:
    """The optimal value at the start belief is proved to lie from `lower_bound` to `upper_bound`.

    `start_value` is the policy's own figure for it: the lower bound, which it earns, or for QMDP the upper one.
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
        return self.upper_bound - self.lower_bound

    @property
    def iterations(self) -> int:
        return len(self.residuals)
