"""Fitted Q evaluation with a network (Le et al., 2019), for states that move smoothly, as a machine's do.

There a step is far shorter than a leaf is wide, so trees blur what an action does. This is Q-learning on the log with
masks that allow only the policy's action, so the target's maximum is Q(s′, π(s′)). A return runs over several steps as
long as the logged actions are the policy's.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import dqn
from dqn.logs.dataset import Dataset
from dqn.logs.valuation import q_values_in
from tdlab.evaluation.off_policy.problem import Indices, Problem

Chooser = Callable[[Dataset], Indices]

_FITTING: dict[str, Any] = {"n_step": 10, "cut_traces": False, "double": False, "target": {"tau": 0.1}}
_UPDATES_FOR_A_STEP = 80  # of the horizon
_LEAST_UPDATES, _MOST_UPDATES, _LOOKS = 3_000, 20_000, 4
_SHORT_STEP, _LEAST_VALUES, _LEAST_SMOOTH, _SAMPLE = 0.3, 200, 2, 5_000  # the first in standard deviations


def moves_smoothly(log: Dataset) -> bool:
    """Whether several features are continuous and change at nearly every step, but little."""
    rows, count = np.flatnonzero(~log.terminated), 0
    rows = rows[:: len(rows) // _SAMPLE + 1]
    for feature in (each for each in log.features if not each.categories and len(rows)):
        values, steps = feature.values[rows], np.abs(feature.next_values[rows] - feature.values[rows])
        count += bool(len(np.unique(values)) > _LEAST_VALUES and 0 < np.median(steps) < _SHORT_STEP * values.std())
    return count >= _LEAST_SMOOTH


def network_estimate(problem: Problem, choose: Chooser, seed: int) -> float:
    """The mean of a few looks near the end of the fit."""
    log, starts = problem.log, problem.starts
    ends = [each._replace(values=np.where(log.terminated, each.values, each.next_values)) for each in log.features]
    following = replace(log, features=ends, masks=None if log.masks is None else log.masks[:, ::-1])
    choices = [choose(each) for each in (log, following, starts)]
    actions = np.unique(np.concatenate([log.action, *choices]))  # only those that occur get an output
    taken, here, ahead, first = (np.searchsorted(actions, each) for each in (log.action, *choices))
    horizon = 1 / (1 - problem.gamma or float(np.mean(1 - problem.discount)))
    updates = int(np.clip(_UPDATES_FOR_A_STEP * horizon, _LEAST_UPDATES, _MOST_UPDATES)) // (4 * _LOOKS)
    # The network learns what a value has beyond this level, which would be the slowest part to converge.
    log, level = log.centred(problem.gamma)
    masks = np.column_stack([here, ahead])[:, :, None] == np.arange(len(actions))
    log = replace(log, actions={"n": len(actions), "start": 0}, action=taken, masks=masks, columns=None)
    agent = dqn.DQN(
        log, steps=4 * _LOOKS * updates, gamma=problem.gamma, seed=seed, offline=True, device="cpu", **_FITTING
    )
    agent.advance(3 * _LOOKS * updates)
    looks = []
    for _ in range(_LOOKS):
        agent.advance(updates)
        looks.append(q_values_in(agent.policy(), starts)[np.arange(len(starts)), first].mean())
    return float(np.mean(looks) + level)
