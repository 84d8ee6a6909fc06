import math
from types import SimpleNamespace
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_models import models
from toy_envs import Corridor

from tabular import MDP, MDPEnv, ModelError, Policy, Truth, problems, solve


def greedy_for(q, first_action=0):
    def act(state, mask=None):
        return first_action + int(np.where(True if mask is None else mask, q[state], -np.inf).argmax())

    return SimpleNamespace(act=act, q_values=lambda state: q[state])


def test_every_score_by_hand():
    """Q* is (1, 2) in state 0 and (4, 0) in state 1. Nothing leads to state 3, so its wild values don't count."""
    rows = [(0, 0, 2, 1, 1), (0, 1, 1, 1, 0), (1, 0, 2, 1, 4), (1, 1, 2, 1, 0), (3, 0, 2, 1, 0)]
    truth = Truth(MDPEnv(MDP.from_transitions(rows, 0.5, start=0)))
    score = truth.score(greedy_for([[3, 2], [4.5, 1], [9, 9], [99, 99]]))
    assert score._asdict() == pytest.approx(
        {"regret": 1, "q_error": 3.5 / 4, "q_error_max": 2, "overestimation": 1.5 / 2, "optimal_actions": 0.5}
    )


@given(models(), st.integers(0, 1000))
def test_regret_is_the_gap_between_two_linear_programs(model, seed):
    mdp = model.mdp()
    q = np.random.default_rng(seed).random(mdp.legal.shape)
    policy = greedy_for(q, MDPEnv(mdp).action_space.start)
    taken = [mdp.actions[action] for action in np.where(mdp.legal, q, -1).argmax(axis=1)]
    gap = mdp.start @ (model.optimum() - model.held_to(taken).optimum())
    assert Truth(MDPEnv(mdp)).score(policy).regret == pytest.approx(gap, abs=1e-5)


@pytest.mark.parametrize("name", ["FrozenLake-v1", "Taxi-v4", "CliffWalking-v1"])
@pytest.mark.parametrize("gamma", [0.99, 1])
def test_the_optimum_scores_perfectly(name, gamma):
    env = gym.make(name)
    assert Truth(env, gamma).score(Policy.of(solve(MDP.from_env(env, gamma)))) == pytest.approx(
        (0, 0, 0, 0, 1), abs=1e-5
    )


def test_without_discount_only_a_loop_that_the_policy_comes_to_is_infinite():
    truth, q = Truth(gym.make("CliffWalking-v1"), 1), np.tile([1.0, 0, 0, 0], (48, 1))
    assert truth.score(greedy_for(q)).regret == math.inf
    q[12:23, 1] = q[[23, 35], 2] = 2  # one row further from the cliff than is best
    assert truth.score(greedy_for(q)).regret == pytest.approx(2)


def test_a_prediction_is_held_to_the_values_of_its_own_policy():
    truth = Truth(MDPEnv(problems.corner_grid(4)), evaluated=np.ones((16, 4)))
    values = [0, -14, -20, -22, -14, -18, -20, -20, -20, -20, -18, -14, -22, -20, -14, 0]
    assert truth.score(greedy_for(np.zeros((16, 4))), np.add(values, 3)).overestimation == pytest.approx(3)


def test_a_wrapper_may_make_the_model_untrue():
    with pytest.raises(ModelError, match="ClipReward"):
        Truth(gym.wrappers.ClipReward(gym.make("Taxi-v4"), -1, 1))


class Described(Corridor):
    P: ClassVar = {
        cell: {0: [(1, max(cell - 1, 0), 0, False)], 1: [(1, min(cell + 1, 3), cell == 3, cell == 3)]}
        for cell in range(4)
    }


class Taxed(Described):
    def step(self, action):
        cell, reward, *rest = super().step(action)
        return cell, reward - 1, *rest


class Masked(Described):
    def reset(self, **keywords):
        return super().reset(**keywords)[0], {"action_mask": [0, 1]}


def test_a_table_of_ones_own_gets_its_start_from_resets_and_must_be_what_happens():
    assert Truth(Described(), 0.5).optimum.start_value == pytest.approx(0.5**3)
    for env, message in (Taxed(), "not in `P`"), (Masked(), "action_mask"):
        with pytest.raises(ModelError, match=message):
            Truth(env)
