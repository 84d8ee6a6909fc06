"""Scoring what a learner has learned against the exact answer."""

import math
import warnings
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from tabular.bellman_operators.linear import PolicySolver
from tabular.errors import ModelError, NotConvergedWarning, UnboundedError, require_type
from tabular.known import FAITHFUL, known_model, probed
from tabular.learners.bandit import Testbed
from tabular.model.mdp import MDP
from tabular.model.names import first_number
from tabular.model.tables import NO_ACTION, Flags, Floats, Indices
from tabular.planners.fastest import solve
from tabular.planners.policy_evaluation import policy_evaluation

_TOLERANCE = 1e-9


class Accuracy(NamedTuple):
    """All but the regret are over the non-terminal states that can be reached, and their legal actions."""

    regret: float  # V* − V^π over the start distribution; infinite if without discount the policy loses forever
    q_error: float  # the mean of |Q − Q*|
    q_error_max: float
    overestimation: float  # the mean of max Q − V*
    optimal_actions: float  # the share of states in which the policy's action is optimal


class Learned(NamedTuple):
    q: Floats  # by state and action
    values: Floats
    policy: Indices


class Truth:
    """The exact answer for an environment with a known model. Its time limit plays no part, but a model's horizon does.

    With `evaluated`, a policy's weights by state and action, errors are against that policy's values in place of the
    optimal ones, where that policy goes. With `check`, a `P` of the user's own must agree with some steps of a copy.
    """

    def __init__(
        self, env: gym.Env, gamma: float | None = None, *, evaluated: Floats | None = None, check: bool = True
    ) -> None:
        require_type("env", env, gym.Env, "For a model, pass MDPEnv(mdp).")
        mdp, self._masks, _ = known_model(env, gamma)
        if type(env.unwrapped) not in (*FAITHFUL, Testbed):
            mdp = probed(env.unwrapped, mdp, check=check)
        self.mdp, taken = mdp, self._masks & mdp.legal
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotConvergedWarning)  # rounding, at a tolerance this tight
            self.optimum = self.solution = solve(mdp, tol=_TOLERANCE, threads=1)
            if evaluated is not None:
                weights = np.where((evaluated * taken).any(axis=1, keepdims=True), evaluated * taken, taken)
                chances = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
                self.solution, taken = policy_evaluation(mdp, chances, tol=_TOLERANCE, threads=1), chances > 0
        self.counted: Flags = _reachable(mdp, taken[mdp.state_of, mdp.action]) & ~mdp.terminal  # by state
        self._pairs = taken & self.counted[:, None]

    def read(self, policy: Any, values: ArrayLike | None = None) -> Learned:
        """Ask a policy about each state. `values` are its own, if they are not the largest Q."""
        if not (hasattr(policy, "act") and hasattr(policy, "q_values")):
            raise ModelError(f"A {type(policy).__name__} has no act and q_values. For a learner, pass its policy().")
        mdp, first_state, first_action = self.mdp, first_number(self.mdp.states), first_number(self.mdp.actions)
        q, actions = np.zeros(mdp.legal.shape), mdp.action[mdp.first_pair[:-1]]
        for state in np.flatnonzero(~mdp.terminal).tolist():
            mask = {} if self._masks[state].all() else {"mask": self._masks[state].astype(np.int8)}
            q[state], action = policy.q_values(first_state + state), policy.act(first_state + state, **mask)
            if mdp.legal[state, action - first_action]:  # any other does what the first legal one does
                actions[state] = action - first_action
        own = np.where(self._masks, q, -np.inf).max(axis=1) if values is None else np.asarray(values, float)
        return Learned(q, np.where(mdp.terminal, mdp.terminal_values, own), actions)

    def score(self, policy: Any, values: ArrayLike | None = None) -> Accuracy:
        """Of anything with `act` and `q_values`, or of what `read` gave."""
        q, learned, actions = policy if isinstance(policy, Learned) else self.read(policy, values)
        if not self.counted.any():
            return Accuracy(0.0, 0.0, 0.0, 0.0, 1.0)
        best, errors = self.optimum, np.abs(q[self._pairs] - self.solution.q[self._pairs])
        slack = 2 * min(best.error_bound or math.inf, 1e-6) + 16 * self.mdp.rounding(best.values)
        optimal = (best.q[np.arange(len(q)), actions] >= best.values - slack)[self.counted]
        excess = (learned - self.solution.values)[self.counted]
        regret = best.start_value - self._start_value(actions)
        means = errors.mean(), errors.max(), excess.mean(), optimal.mean()
        return Accuracy(regret if regret > slack else 0.0, *map(float, means))

    def _start_value(self, actions: Indices) -> float:
        """States that the policy never comes to are left out, since it may go round forever in those."""
        mdp = self.mdp
        if mdp.horizon:
            return policy_evaluation(mdp, actions, threads=1).start_value
        visited = _reachable(mdp, mdp.action == actions[mdp.state_of])
        try:
            return float(mdp.start @ PolicySolver(mdp.ending_at(~visited, np.zeros(mdp.n_states)))(actions))
        except UnboundedError:
            return -math.inf


def _reachable(mdp: MDP, pairs: Flags) -> Flags:
    """From the start, through these pairs."""
    taken = (pairs & (mdp.action != NO_ACTION)).astype(float)
    graph = sparse.csr_array((taken, np.arange(len(pairs), dtype=np.int32), mdp.first_pair)) @ mdp.matrix
    graph.eliminate_zeros()
    steps = dijkstra(graph, indices=np.flatnonzero(mdp.start), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(steps))
