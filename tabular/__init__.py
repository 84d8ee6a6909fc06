"""Finite Markov decision processes, and planners that prove how far from the optimum they are.

>>> mdp = tabular.MDP.from_arrays(P, R, gamma=0.99)
>>> solution = tabular.solve(mdp, tol=1e-6)
>>> solution.values, solution.policy, solution.error_bound

The names in `__all__` are the public interface; the modules behind them may move.
"""

from tabular import problems
from tabular.environment import MDPEnv
from tabular.errors import ModelError, NotConvergedWarning, UnboundedError
from tabular.model.mdp import MDP
from tabular.planners.backward_induction import backward_induction
from tabular.planners.fastest import solve
from tabular.planners.policy_evaluation import policy_evaluation
from tabular.planners.policy_iteration import async_policy_iteration, modified_policy_iteration, policy_iteration
from tabular.planners.prioritized_sweeping import prioritized_sweeping
from tabular.planners.rtdp import rtdp
from tabular.planners.value_iteration import async_value_iteration, value_iteration
from tabular.planning.operators import bellman, greedy, policy_bellman, q_values
from tabular.planning.solution import Solution
from tabular.policy import Policy

__all__ = [
    "MDP",
    "MDPEnv",
    "ModelError",
    "NotConvergedWarning",
    "Policy",
    "Solution",
    "UnboundedError",
    "async_policy_iteration",
    "async_value_iteration",
    "backward_induction",
    "bellman",
    "greedy",
    "modified_policy_iteration",
    "policy_bellman",
    "policy_evaluation",
    "policy_iteration",
    "prioritized_sweeping",
    "problems",
    "q_values",
    "rtdp",
    "solve",
    "value_iteration",
]
