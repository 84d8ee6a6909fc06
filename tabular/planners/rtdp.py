"""Real-time dynamic programming (Barto et al., 1995), with the two bounds of McMahan et al. (2005).

Trials from the start states act greedily on an upper bound of V*, and back up both bounds in just the states that they
meet. The gap between the bounds at the start is the error.
"""

from typing import Unpack

import numpy as np

from tabular.arrays.tables import Floats
from tabular.bellman_operators.kernels import run_trials
from tabular.bellman_operators.monitor import Monitor, Options
from tabular.bellman_operators.operators import bellman
from tabular.bellman_operators.solution import Solution
from tabular.bellman_operators.undiscounted import constant_upper_bound
from tabular.errors import ModelError, whole_number
from tabular.model.dynamics import Dynamics
from tabular.model.mdp import MDP

_COVERS = "The error bound covers the start states. Other values are lower bounds, and their actions may be poor."
_MIN_PROGRESS = 0.99  # with γ = 1 trials can circle in a loop that seems free, and then a full sweep helps out
_MIN_STEPS = 1_000  # of the trials in an iteration


def rtdp(mdp: MDP, *, seed: int = 0, **options: Unpack[Options]) -> Solution:
    """Solve an MDP from its start states by bounded real-time dynamic programming.

    The values are a lower bound that the policy is sure to achieve, and the error bound covers only the start states.
    The options are those of `solve`.
    """
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**128))
    monitor = Monitor(mdp, "real-time dynamic programming", **options)
    values = monitor.start(rising=True)
    first = np.flatnonzero(mdp.start)
    # A loop that pays nothing would hold the upper bound up forever.
    model, node = monitor.undiscounted.loops.merged[:2] if monitor.undiscounted else (mdp, np.arange(mdp.n_states))
    lower = np.full(model.n_states, -np.inf)
    upper = _optimistic(model, monitor, values)
    np.maximum.at(lower, node, values)
    starts = np.unique(node[first]).astype(np.int32)
    path = np.empty(max(_MIN_STEPS, model.n_states), np.int32)
    while True:
        before = (lower.copy(), upper.copy())
        gaps = upper[starts] - lower[starts]
        widest = starts[np.argsort(-gaps, kind="stable")][: max(1, np.count_nonzero(gaps > gaps.max() / 10))]
        run_trials(model.arrays, widest, lower, upper, rng.random(len(path)), path)
        gap = float((upper - lower)[starts].max())
        noise = model.rounding(lower, upper)
        swept = bool(monitor.undiscounted) and gap > _MIN_PROGRESS * gaps.max()
        if swept:
            lower = np.maximum(lower, bellman(model, lower)[0])
            upper = np.minimum(upper, bellman(model, upper)[0])
        change = max((lower - before[0]).max(), (before[1] - upper).max())
        if monitor.undiscounted:
            stalled = gap <= noise or (swept and change <= noise)
            close = gap <= monitor.tol or stalled or (swept and (lower - before[0]).max() <= monitor.tol)
            bound = monitor.distance(lower[node], close, first)
        else:
            floor = 2 * noise / (1 - mdp.gamma)
            bound = max(gap, 0) + floor
            stalled = gap <= floor
        if monitor.record(lower[node], float(change), bound, stalled):
            return monitor.solution(note=_COVERS)


def _optimistic(model: Dynamics, monitor: Monitor, guess: Floats) -> Floats:
    upper = constant_upper_bound(model)
    value_bounds = monitor.enclose(guess) if np.isinf(upper).any() else None
    if value_bounds:
        upper[np.isinf(upper)] = value_bounds.upper.max()  # undiscounted rewards on the way have no simpler bound
    if np.isinf(upper).any():
        raise ModelError("rtdp needs an upper bound on the values, and this model has none. Use policy_iteration.")
    return upper
