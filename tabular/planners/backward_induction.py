"""Backward induction: with t steps left, the values are t backups of those at the end."""

import numpy as np

from tabular.bellman_operators.monitor import Progress, check_options
from tabular.bellman_operators.operators import bellman
from tabular.bellman_operators.solution import Solution
from tabular.errors import ModelError
from tabular.memory import require_memory
from tabular.model.dynamics import Dynamics
from tabular.model.mdp import MDP


def backward_induction(
    mdp: MDP, *, horizon: int | None = None, threads: int | None = None, progress: Progress | None = None
) -> Solution:
    """Find the optimal time-dependent policy for a finite horizon.

    `horizon` overrides the model's own. The solution's `values_by_step` and `policy_by_step` hold every step, and its
    only error is rounding.
    """
    mdp = mdp if horizon is None else mdp.replace(horizon=horizon)
    return plan_backward(mdp, mdp, "backward induction", threads, progress)


def plan_backward(mdp: MDP, model: Dynamics, method: str, threads: int | None, progress: Progress | None) -> Solution:
    """Run backward induction on `model`, which is `mdp` or `mdp` under a fixed policy."""
    horizon = mdp.horizon
    if horizon is None:
        raise ModelError("backward induction needs a horizon, and this model has none. Give it one.")
    check_options({"threads": threads})
    require_memory(0, 12 * (horizon + 1) * mdp.n_states, f"A plan for a horizon of {horizon:,}")
    values = np.empty((horizon + 1, mdp.n_states))
    policy = np.empty((horizon, mdp.n_states), np.int32)
    values[horizon] = mdp.terminal_values
    residuals = []
    bound = 0.0
    for step in reversed(range(horizon)):
        values[step], policy[step] = bellman(model, values[step + 1], threads=threads)
        bound = mdp.gamma * bound + model.rounding(values[step + 1])
        residuals.append(float(np.abs(values[step] - values[step + 1]).max()))
        if progress:
            progress(len(residuals), residuals[-1], None)
    return Solution(
        mdp=mdp,
        method=method,
        values=values[0],
        policy=policy[0],
        error_bound=bound,
        converged=True,
        residuals=np.array(residuals),
        values_by_step=values,
        policy_by_step=policy,
    )
