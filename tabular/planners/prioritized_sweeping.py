"""Prioritized sweeping (Moore and Atkeson, 1993): back up the state whose value may be the most out of date."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from tabular.bellman_operators.kernels import back_up_by_priority
from tabular.bellman_operators.monitor import Monitor, Options
from tabular.bellman_operators.operators import bellman
from tabular.bellman_operators.solution import Solution
from tabular.model.mdp import MDP


def prioritized_sweeping(mdp: MDP, *, initial: ArrayLike | None = None, **options: Unpack[Options]) -> Solution:
    """An iteration is as many backups as there are states, and a sweep that sets priorities to Bellman errors."""
    monitor = Monitor(mdp, "prioritized sweeping", **options)
    values, tree = monitor.start(initial, rising=True).copy(), np.zeros(2 * mdp.n_states)
    while not monitor.finished(values, backed_up := bellman(mdp, values, threads=monitor.threads)[0]):
        tree[mdp.n_states :] = np.abs(backed_up - values)
        back_up_by_priority(mdp.arrays, mdp.incoming, values, tree, mdp.n_states)
    return monitor.solution()
