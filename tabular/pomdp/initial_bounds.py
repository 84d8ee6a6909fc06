"""Cheap bounds on a POMDP's values: blind policy ≤ optimal ≤ fast informed bound ≤ QMDP (Hauskrecht, 2000)."""

import time
import warnings
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tabular.arrays.sensor import possible_observations
from tabular.arrays.tables import Floats, Indices, owners
from tabular.arrays.validation import EPSILON
from tabular.bellman_operators.linear import PolicySolver
from tabular.errors import NotConvergedWarning
from tabular.planners.solve import solve
from tabular.pomdp.pomdp import POMDP

_MAX_SWEEPS = 10_000


class JointOutcomes(NamedTuple):
    """The joint distribution of the next state and the observation, sorted by state–action pair."""

    pair: Indices
    next_state: Indices
    observation: Indices
    probability: Floats


def joint_outcomes(pomdp: POMDP) -> JointOutcomes:
    moves = pomdp.moves
    count = len(pomdp.actions)
    pair = owners(moves.indptr)
    outcome, observation, probability = possible_observations(pomdp.sensor.matrix, moves.indices * count + pair % count)
    return JointOutcomes(pair[outcome], moves.indices[outcome], observation, probability * moves.data[outcome])


def rounding(pomdp: POMDP, steps: float) -> float:
    """Bound the float64 rounding error in the values of that many steps."""
    terms = len(pomdp.states) + pomdp.mdp.terms * int(np.diff(pomdp.sensor.matrix.indptr).max()) + 4
    return 2 * terms * EPSILON * pomdp.mdp.largest_reward * steps**2


def blind_policy_bound(pomdp: POMDP) -> Floats:
    """Return a lower bound on the value of repeating each action forever, by action and state."""
    mdp = pomdp.mdp
    solver = PolicySolver(pomdp.mdp)
    rows = []
    for action in range(mdp.n_actions):
        values = solver(np.full(mdp.n_states, action, np.int32))
        residual = np.abs(mdp.pair_values(values)[action :: mdp.n_actions] - values).max()
        rows.append(values - residual / (1 - mdp.gamma))
    return np.array(rows)


def fast_informed_bound(pomdp: POMDP, outcomes: JointOutcomes, tol: float, deadline: float) -> Floats:
    """Return the values if each state were revealed one step late. Every sweep from QMDP's is an upper bound."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotConvergedWarning)
        mdp_solution = solve(pomdp.mdp, tol=tol, threads=1)
        q = mdp_solution.q + (mdp_solution.error_bound or 0)
    keys, row = np.unique(
        outcomes.pair.astype(np.int64) * len(pomdp.observations) + outcomes.observation, return_inverse=True
    )
    matrix = sparse.csr_array((outcomes.probability, (row, outcomes.next_state)), shape=(len(keys), len(q)))
    pair = keys // len(pomdp.observations)
    for _ in takewhile(lambda _: time.perf_counter() < deadline, range(_MAX_SWEEPS)):
        later = np.bincount(pair, (matrix @ q).max(axis=1)).reshape(q.shape)
        before = q
        q = np.minimum(q, pomdp.rewards + pomdp.gamma * later)
        if (before - q).max() <= tol * (1 - pomdp.gamma):
            break
    return np.ascontiguousarray(q.T)
