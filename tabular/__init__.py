"""Finite Markov models, planners that prove their error, learners with tables, and fitted values.

>>> mdp = tabular.MDP.from_arrays(P, R, gamma=0.99)
>>> solution = tabular.solve(mdp, tol=1e-6)
>>> solution.values, solution.policy, solution.error_bound

The names in `__all__` are the public interface; the modules behind them may move.
"""

from tabular import problems
from tabular.bellman_operators.operators import bellman, greedy, policy_bellman, q_values
from tabular.bellman_operators.solution import Solution
from tabular.chains.hmm import HMM
from tabular.chains.markov_chain import MarkovChain
from tabular.chains.state_machine import StateMachine
from tabular.continuous.discretize import discretize
from tabular.continuous.fitted_value_iteration import FittedValues, fitted_value_iteration
from tabular.continuous.learned_simulator import LearnedSimulator
from tabular.continuous.lookahead import Lookahead
from tabular.continuous.rollouts import Rollouts
from tabular.continuous.simulator import Simulator
from tabular.environment import MDPEnv
from tabular.errors import (
    AmbiguousInputWarning,
    DivergedError,
    ModelError,
    NotConvergedWarning,
    SpaceError,
    UnboundedError,
    UnusedInputWarning,
)
from tabular.games.game import Exploitability, Game, GameSolution
from tabular.games.self_play import SelfPlay
from tabular.learners.bandit import Bandit, Testbed
from tabular.learners.experience import Experience
from tabular.learners.model_based import ModelBased
from tabular.learners.prediction import Prediction
from tabular.learners.td_control import TDControl
from tabular.model.mdp import MDP
from tabular.multi_objective.front import Front
from tabular.multi_objective.lexicographic import lexicographic
from tabular.multi_objective.linear_support import linear_support
from tabular.multi_objective.momdp import MOMDP
from tabular.multi_objective.pareto import pareto
from tabular.multi_objective.policy import FrontPolicy
from tabular.multi_objective.quality import front_quality
from tabular.planners.backward_induction import backward_induction
from tabular.planners.policy_evaluation import policy_evaluation
from tabular.planners.policy_iteration import async_policy_iteration, modified_policy_iteration, policy_iteration
from tabular.planners.prioritized_sweeping import prioritized_sweeping
from tabular.planners.rtdp import rtdp
from tabular.planners.solve import solve
from tabular.planners.value_iteration import async_value_iteration, value_iteration
from tabular.policy import Policy
from tabular.pomdp.environment import POMDPEnv
from tabular.pomdp.expected_return import expected_return
from tabular.pomdp.incremental_pruning import incremental_pruning
from tabular.pomdp.point_based import point_based
from tabular.pomdp.policy import BeliefPolicy
from tabular.pomdp.pomdp import POMDP
from tabular.pomdp.qmdp import qmdp
from tabular.pomdp.solution import BeliefSolution
from tabular.spaces import Discretization
from tabular.truth import Accuracy, Truth

earnings = expected_return  # its name in the first release

__all__ = [
    "HMM",
    "MDP",
    "MOMDP",
    "POMDP",
    "Accuracy",
    "AmbiguousInputWarning",
    "Bandit",
    "BeliefPolicy",
    "BeliefSolution",
    "Discretization",
    "DivergedError",
    "Experience",
    "Exploitability",
    "FittedValues",
    "Front",
    "FrontPolicy",
    "Game",
    "GameSolution",
    "LearnedSimulator",
    "Lookahead",
    "MDPEnv",
    "MarkovChain",
    "ModelBased",
    "ModelError",
    "NotConvergedWarning",
    "POMDPEnv",
    "Policy",
    "Prediction",
    "Rollouts",
    "SelfPlay",
    "Simulator",
    "Solution",
    "SpaceError",
    "StateMachine",
    "TDControl",
    "Testbed",
    "Truth",
    "UnboundedError",
    "UnusedInputWarning",
    "async_policy_iteration",
    "async_value_iteration",
    "backward_induction",
    "bellman",
    "discretize",
    "earnings",
    "expected_return",
    "fitted_value_iteration",
    "front_quality",
    "greedy",
    "incremental_pruning",
    "lexicographic",
    "linear_support",
    "modified_policy_iteration",
    "pareto",
    "point_based",
    "policy_bellman",
    "policy_evaluation",
    "policy_iteration",
    "prioritized_sweeping",
    "problems",
    "q_values",
    "qmdp",
    "rtdp",
    "solve",
    "value_iteration",
]
