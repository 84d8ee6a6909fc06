"""The QMDP approximation (Littman et al., 1995)."""

from typing import Unpack

import numpy as np

from tabular.bellman_operators.monitor import Options
from tabular.planners.solve import solve
from tabular.pomdp.initial_bounds import blind_policy_bound, rounding
from tabular.pomdp.policy import AlphaVectors, BeliefPolicy
from tabular.pomdp.pomdp import POMDP, require_pomdp
from tabular.pomdp.solution import BeliefSolution

_QMDP_NOTE = "QMDP assumes that the state is observed after one step, so this upper bound may not be achieved."


def qmdp(pomdp: POMDP, **options: Unpack[Options]) -> BeliefSolution:
    """Approximate a POMDP's policy by averaging the underlying MDP's Q* over the belief.

    It is fast, and its value is an upper bound, but it never acts just to gather information. The options are those of
    `solve`.
    """
    require_pomdp(pomdp, "QMDP")
    mdp_solution = solve(pomdp.mdp, **options)
    count = len(pomdp.actions)
    plans = AlphaVectors(
        np.arange(len(pomdp.states), dtype=np.int32), mdp_solution.q.T.copy(), np.arange(count, dtype=np.int32)
    )
    value = float((pomdp.start @ mdp_solution.q).max())
    noise = rounding(pomdp, 1 / (1 - pomdp.gamma))
    return BeliefSolution(
        pomdp=pomdp,
        method="QMDP",
        policy=BeliefPolicy(pomdp, [[plans]]),
        start_value=value,
        lower_bound=min(value, float((blind_policy_bound(pomdp) @ pomdp.start).max()) - noise),
        upper_bound=value + (mdp_solution.error_bound or 0) + noise,
        converged=mdp_solution.converged,
        residuals=mdp_solution.residuals,
        note=f"{_QMDP_NOTE} {mdp_solution.note}".strip(),
    )
