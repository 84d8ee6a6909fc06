"""Whether a policy would come to states unlike the rows that stand in for them.

A tree gives such a state the value of its nearest leaf, and goes on from there. So a policy that drives a queue beyond
any length in the log seems to stay at the longest one, and no interval shows that.
"""

from typing import NamedTuple

import numpy as np

from dqn.logs.dataset import Flags
from tdlab.evaluation.off_policy.problem import Floats, Problem, effective_size

_PERSISTENT = 0.25  # the correlation of a number with its next value, above which the policy can drive it somewhere
_AT_THE_EDGE, _TIMES_CHANCE, _MOST_OUTSIDE = (
    8,
    2,
    0.015,
)  # rows, which share leaves with others; and a share of the visits
_EVIDENCE, _LEAST_DRIFT = 2.2, 0.07  # standard errors, and standard deviations a step


class Extrapolation(NamedTuple):
    leaves_the_log: bool
    bias: float  # of a value that is linear in the features


def extrapolation(problem: Problem, follows: Flags, visits: Floats, targets: Floats) -> Extrapolation:
    """The states that the policy arrives at should have the same means as the rows that it then visits."""
    rows, goes_on, arrivals = len(follows), ~problem.log.terminated, problem.arrivals(visits)
    shares, edge = visits / visits.sum(), min(_AT_THE_EDGE / follows.sum(), 0.5)
    outside, drifts, terms = 0.0, [], []
    for values in (each.values.astype(float) for each in problem.points if not each.categories):
        here, ahead = values[:rows], values[rows:]
        if not np.ptp(here):
            continue
        drift, centred = arrivals @ ahead - visits @ here, here - shares @ here
        terms.append(drift * (shares @ (centred * targets)) / (shares @ centred**2 + 1e-3 * here.var()))
        low, high = np.quantile(here[follows], [edge, 1 - edge], method="nearest")
        outside = max(outside, arrivals[ahead < low].sum(), arrivals[ahead > high].sum())
        if goes_on.any() and np.mean((ahead[:rows] - here)[goes_on] ** 2) < 2 * (1 - _PERSISTENT) * here.var():
            drifts.append(abs(drift) / visits.sum() / here.std())
    evidence = _EVIDENCE + np.log(len(drifts) or 1) / 2  # the largest of several is larger by chance
    is_drifting = max(drifts, default=0) > max(_LEAST_DRIFT, evidence / np.sqrt(effective_size(visits)))
    return Extrapolation(
        bool(outside / arrivals.sum() > _MOST_OUTSIDE + _TIMES_CHANCE * edge or is_drifting),
        float(np.linalg.norm(terms)),
    )
