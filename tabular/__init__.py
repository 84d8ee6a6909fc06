"""Finite Markov decision processes, planners that prove their error, learners with tables, and fitted values.

>>> mdp = tabular.MDP.from_arrays(P, R, gamma=0.99)
>>> solution = tabular.solve(mdp, tol=1e-6)
>>> solution.values, solution.policy, solution.error_bound

The names in `__all__` are the public interface; the modules behind them may move.
"""

from tabular import problems
from tabular.continuous.discretize import discretize
from tabular.continuous.fitted import FittedValues, fitted_value_iteration
from tabular.continuous.learned import LearnedSimulator
from tabular.continuous.lookahead import Lookahead
from tabular.continuous.rollouts import Rollouts
from tabular.continuous.simulator import Simulator
from tabular.environment import MDPEnv
from tabular.errors import DivergedError, ModelError, NotConvergedWarning, SpaceError, UnboundedError
from tabular.learners.bandit import Bandit, Testbed
from tabular.learners.experience import Experience
from tabular.learners.model_based import ModelBased
from tabular.learners.prediction import Prediction
from tabular.learners.td_control import TDControl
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
from tabular.spaces import Discretization
from tabular.truth import Accuracy, Truth

__all__ = [
    "MDP",
    "Accuracy",
    "Bandit",
    "Discretization",
    "DivergedError",
    "Experience",
    "FittedValues",
    "LearnedSimulator",
    "Lookahead",
    "MDPEnv",
    "ModelBased",
    "ModelError",
    "NotConvergedWarning",
    "Policy",
    "Prediction",
    "Rollouts",
    "Simulator",
    "Solution",
    "SpaceError",
    "TDControl",
    "Testbed",
    "Truth",
    "UnboundedError",
    "async_policy_iteration",
    "async_value_iteration",
    "backward_induction",
    "bellman",
    "discretize",
    "fitted_value_iteration",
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
