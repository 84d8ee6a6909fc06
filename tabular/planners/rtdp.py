"""Real-time dynamic programming (Barto et al., 1995), with the two bounds of McMahan et al. (2005).

Trials from the start states act greedily on an upper bound of V*, and back up both bounds in just the states that they
meet. The gap between the bounds at the start is the error.
"""

from typing import Unpack

import numpy as np

from tabular.bellman_operators.kernels import run_trials
from tabular.bellman_operators.monitor import Monitor, Options
from tabular.bellman_operators.operators import bellman
from tabular.bellman_operators.solution import Solution
from tabular.bellman_operators.undiscounted import constant_ceiling
from tabular.errors import ModelError, whole
from tabular.model.dynamics import Dynamics
from tabular.model.mdp import MDP
from tabular.model.tables import Floats

_COVERS = "The error bound covers the start states. Other values are lower bounds, and their actions may be poor."
_LEAST_PROGRESS = 0.99  # with γ = 1 trials can circle in a loop that seems free, and then a full sweep helps out
_LEAST_STEPS = 1_000  # of the trials in an iteration


def rtdp(mdp: MDP, *, seed: int = 0, **options: Unpack[Options]) -> Solution:
    """The values are the lower bound, which the policy is sure to earn."""
    rng = np.random.default_rng(whole("seed", seed, 0, 2**128))
    monitor = Monitor(mdp, "real-time dynamic programming", **options)
    values, first = monitor.start(rising=True), np.flatnonzero(mdp.start)
    # A loop that pays nothing would hold the upper bound up forever.
    model, node = monitor.undiscounted.loops.merged[:2] if monitor.undiscounted else (mdp, np.arange(mdp.n_states))
    lower, upper = np.full(model.n_states, -np.inf), _optimistic(model, monitor, values)
    np.maximum.at(lower, node, values)
    starts, path = np.unique(node[first]).astype(np.int32), np.empty(max(_LEAST_STEPS, model.n_states), np.int32)
    while True:
        before, gaps = (lower.copy(), upper.copy()), upper[starts] - lower[starts]
        widest = starts[np.argsort(-gaps, kind="stable")][: max(1, np.count_nonzero(gaps > gaps.max() / 10))]
        run_trials(model.arrays, widest, lower, upper, rng.random(len(path)), path)
        gap, noise = float((upper - lower)[starts].max()), model.rounding(lower, upper)
        if swept := bool(monitor.undiscounted) and gap > _LEAST_PROGRESS * gaps.max():
            lower, upper = np.maximum(lower, bellman(model, lower)[0]), np.minimum(upper, bellman(model, upper)[0])
        change = max((lower - before[0]).max(), (before[1] - upper).max())
        if monitor.undiscounted:
            stalled = gap <= noise or (swept and change <= noise)
            close = gap <= monitor.tol or stalled or (swept and (lower - before[0]).max() <= monitor.tol)
            bound = monitor.distance(lower[node], close, first)
        else:
            floor = 2 * noise / (1 - mdp.gamma)
            bound, stalled = max(gap, 0) + floor, gap <= floor
        if monitor.record(lower[node], float(change), bound, stalled):
            return monitor.solution(note=_COVERS)


def _optimistic(model: Dynamics, monitor: Monitor, guess: Floats) -> Floats:
    upper = constant_ceiling(model)
    if np.isinf(upper).any() and (enclosure := monitor.enclose(guess)):
        upper[np.isinf(upper)] = enclosure.upper.max()  # undiscounted rewards on the way have no simpler bound
    if np.isinf(upper).any():
        raise ModelError("rtdp needs an upper bound on the values, and this model has none. Use policy_iteration.")
    return upper
