"""Exact returns, on the models of the tasks that have one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.envs.toy_text import BlackjackEnv

from benchmarks.untuned.blackjack import blackjack_mdp
from benchmarks.untuned.operations import FiniteEnv
from tabular import MDP, policy_evaluation, solve

GAMMA = 0.99
LONGEST_EPISODE = 1000  # where the environment has no time limit, as in tdlab's own evaluation


class Policy(Protocol):
    def act(self, observation: Any, *, mask: Any = None) -> Any: ...


@dataclass(frozen=True)
class Model:
    """Every return is the expected undiscounted one, within the time limit."""

    mdp: MDP
    time_limit: int
    observe: Callable[[Any], Any]
    mask: Callable[[Any], Any] = lambda state: None

    def expected_return(self, actions: Any) -> float:
        """`actions` has an action for each state, or is "uniform"."""
        return policy_evaluation(self.mdp.replace(gamma=1.0, horizon=self.time_limit), actions).start_value

    def score(self, policy: Policy) -> float:
        actions = [int(policy.act(self.observe(state), mask=self.mask(state))) for state in self.mdp.states]
        return self.expected_return(np.array(actions))

    @cached_property
    def optimal_actions(self) -> Any:
        """Of the policy that maximizes the discounted return. Like the agent, it does not see the time limit."""
        return solve(self.mdp.replace(gamma=GAMMA)).policy

    @cached_property
    def optimum(self) -> float:
        return self.expected_return(self.optimal_actions)

    @cached_property
    def random_play(self) -> float:
        return self.expected_return("uniform")

    @cached_property
    def best_constant(self) -> float:
        return max(self.expected_return(np.full(self.mdp.n_states, action)) for action in range(self.mdp.n_actions))


def time_limit(env: gym.Env) -> int:
    return (env.spec and env.spec.max_episode_steps) or LONGEST_EPISODE


def model_of(env: gym.Env) -> Model:
    inner: Any = env.unwrapped
    if isinstance(inner, FiniteEnv):
        start = dict.fromkeys(inner.starts, 1 / len(inner.starts))
        mdp = MDP.from_function(inner.outcomes, inner.states, range(gym.spaces.flatdim(env.action_space)), start=start)
        return Model(mdp, time_limit(env), inner.observe)
    if isinstance(inner, BlackjackEnv):
        return Model(blackjack_mdp(), time_limit(env), lambda state: state[:3])
    if hasattr(inner, "action_mask"):
        return Model(MDP.from_env(env), time_limit(env), int, inner.action_mask)
    return Model(MDP.from_env(env), time_limit(env), int)
