"""Real-time dynamic programming (Barto et al., 1995), with the two bounds of McMahan et al. (2005).

Trials from the start states act greedily on an upper bound of V*, and back up both bounds in just the states that they
meet. The gap between the bounds at the start is the error.
"""

from typing import Unpack

import numpy as np

from tabular.errors import ModelError, whole
from tabular.model.dynamics import Dynamics
from tabular.model.mdp import MDP
from tabular.model.tables import Floats
from tabular.planning.kernels import run_trials
from tabular.planning.monitor import Monitor, Options
from tabular.planning.solution import Solution

_COVERS = "The error bound covers the start states. Other values are lower bounds, and their actions may be poor."
_LEAST_STEPS = 1_000  # of the trials in an iteration


def rtdp(mdp: MDP, *, seed: int = 0, **options: Unpack[Options]) -> Solution:
    """The values are the lower bound, which the policy is sure to earn."""
    rng = np.random.default_rng(whole("seed", seed, 0, 2**128))
    monitor = Monitor(mdp, "real-time dynamic programming", **options)
    values, first = monitor.start(rising=True), np.flatnonzero(mdp.start)
    # A loop that pays nothing would hold the upper bound up forever.
    model, node = monitor.undiscounted.loops.merged if monitor.undiscounted else (mdp, np.arange(mdp.n_states))
    lower, upper = np.full(model.n_states, -np.inf), _optimistic(model, monitor, values)
    np.maximum.at(lower, node, values)
    starts, path = np.unique(node[first]).astype(np.int32), np.empty(max(_LEAST_STEPS, model.n_states), np.int32)
    while True:
        before, gaps = (lower.copy(), upper.copy()), upper[starts] - lower[starts]
        widest = starts[np.argsort(-gaps, kind="stable")][: max(1, np.count_nonzero(gaps > gaps.max() / 10))]
        run_trials(model.arrays, widest, lower, upper, rng.random(len(path)), path)
        change = max((lower - before[0]).max(), (before[1] - upper).max())
        gap, noise = float((upper - lower)[starts].max()), model.rounding(lower, upper)
        if monitor.undiscounted:
            stalled = gap <= noise or change == 0
            bound = monitor.distance(lower[node], gap <= monitor.tol or stalled, first)
        else:
            floor = 2 * noise / (1 - mdp.gamma)
            bound, stalled = max(gap, 0) + floor, gap <= floor
        if monitor.record(lower[node], float(change), bound, stalled):
            return monitor.solution(note=_COVERS)


def _optimistic(model: Dynamics, monitor: Monitor, guess: Floats) -> Floats:
    """The least constant that no backup raises, apart from the terminal states, whose values are known."""
    live, worth = ~model.terminal, model.terminal_values
    pairs = live[model.state_of]
    gain, kept = model.pair_values(worth)[pairs], model.gamma * (model.matrix @ live.astype(float))[pairs]
    leaks = kept < 1 - 1e-12 if model.gamma == 1 else kept < 1
    if (gain[~leaks] <= 0).all():
        level = (gain[leaks] / (1 - kept[leaks])).max(initial=-np.inf if leaks.any() else 0)
    elif enclosure := monitor.enclose(guess):  # undiscounted rewards on the way have no simpler bound
        level = enclosure[1].max()
    else:
        raise ModelError("rtdp needs an upper bound on the values, and this model has none. Use policy_iteration.")
    return np.where(live, level, worth)
