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
    """Solve an MDP by prioritized sweeping, from the values `initial`.

    An iteration is one sweep that sets the priorities to the Bellman errors, and then as many backups as there are
    states. The other options are those of `solve`.
    """
    monitor = Monitor(mdp, "prioritized sweeping", **options)
    values = monitor.start(initial, rising=True).copy()
    tree = np.zeros(2 * mdp.n_states)
    while True:
        backed_up, _ = bellman(mdp, values, threads=monitor.threads)
        if monitor.finished(values, backed_up):
            return monitor.solution()
        tree[mdp.n_states :] = np.abs(backed_up - values)
        back_up_by_priority(mdp.arrays, mdp.incoming, values, tree, mdp.n_states)
