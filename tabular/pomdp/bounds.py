"""Quick bounds on a POMDP's values, by action and state: blind ≤ optimal ≤ informed ≤ QMDP (Hauskrecht, 2000)."""

import time
import warnings
from itertools import takewhile
from typing import NamedTuple, Unpack

import numpy as np
from scipy import sparse

from tabular.bellman_operators.linear import PolicySolver
from tabular.bellman_operators.monitor import Options
from tabular.errors import NotConvergedWarning
from tabular.model.sensor import sightings
from tabular.model.tables import Floats, Indices, owners
from tabular.model.validation import EPSILON
from tabular.planners.fastest import solve
from tabular.pomdp.policy import BeliefPolicy, Plans
from tabular.pomdp.pomdp import POMDP, require_pomdp
from tabular.pomdp.solution import BeliefSolution

_MOST_SWEEPS = 10_000
_HOPEFUL = (
    "QMDP assumes that the state is seen from the next step on. So this is an upper bound, which it may not earn."
)


class Joint(NamedTuple):
    """Everything that can follow a state and an action, in their order."""

    pair: Indices
    next_state: Indices
    observation: Indices
    chance: Floats


def joint(pomdp: POMDP) -> Joint:
    moves, count = pomdp.moves, len(pomdp.actions)
    pair = owners(moves.indptr)
    outcome, observation, chance = sightings(pomdp.sensor.matrix, moves.indices * count + pair % count)
    return Joint(pair[outcome], moves.indices[outcome], observation, chance * moves.data[outcome])


def rounding(pomdp: POMDP, steps: float) -> float:
    """A bound on what float64 adds to values of that many steps."""
    terms = len(pomdp.states) + pomdp.mdp.terms * int(np.diff(pomdp.sensor.matrix.indptr).max()) + 4
    return 2 * terms * EPSILON * pomdp.mdp.largest_reward * steps**2


def blind(pomdp: POMDP) -> Floats:
    """At most what each action earns if it is repeated forever."""
    mdp, solver, rows = pomdp.mdp, PolicySolver(pomdp.mdp), []
    for action in range(mdp.n_actions):
        values = solver(np.full(mdp.n_states, action, np.int32))
        residual = np.abs(mdp.pair_values(values)[action :: mdp.n_actions] - values).max()
        rows.append(values - residual / (1 - mdp.gamma))
    return np.array(rows)


def informed(pomdp: POMDP, outcomes: Joint, tol: float, deadline: float) -> Floats:
    """The values if each state were told one step late. Every sweep down from QMDP's is an upper bound too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotConvergedWarning)
        q = (seen := solve(pomdp.mdp, tol=tol, threads=1)).q + (seen.error_bound or 0)
    keys, row = np.unique(
        outcomes.pair.astype(np.int64) * len(pomdp.observations) + outcomes.observation, return_inverse=True
    )
    matrix = sparse.csr_array((outcomes.chance, (row, outcomes.next_state)), shape=(len(keys), len(q)))
    pair = keys // len(pomdp.observations)
    for _ in takewhile(lambda _: time.perf_counter() < deadline, range(_MOST_SWEEPS)):
        later = np.bincount(pair, (matrix @ q).max(axis=1)).reshape(q.shape)
        before, q = q, np.minimum(q, pomdp.rewards + pomdp.gamma * later)
        if (before - q).max() <= tol * (1 - pomdp.gamma):
            break
    return np.ascontiguousarray(q.T)


def qmdp(pomdp: POMDP, **options: Unpack[Options]) -> BeliefSolution:
    """Act on the belief's mean of the MDP's Q* (Littman et al., 1995). It is quick, but never acts just to learn."""
    require_pomdp(pomdp, "QMDP")
    seen, count = solve(pomdp.mdp, **options), len(pomdp.actions)
    plans = Plans(np.arange(len(pomdp.states), dtype=np.int32), seen.q.T.copy(), np.arange(count, dtype=np.int32))
    value, noise = float((pomdp.start @ seen.q).max()), rounding(pomdp, 1 / (1 - pomdp.gamma))
    return BeliefSolution(
        pomdp=pomdp,
        method="QMDP",
        policy=BeliefPolicy(pomdp, [[plans]]),
        start_value=value,
        lower_bound=min(value, float((blind(pomdp) @ pomdp.start).max()) - noise),
        upper_bound=value + (seen.error_bound or 0) + noise,
        converged=seen.converged,
        residuals=seen.residuals,
        note=f"{_HOPEFUL} {seen.note}".strip(),
    )
