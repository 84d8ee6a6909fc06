"""Each rule against arithmetic done by hand, or against what it must converge to."""

import gymnasium as gym
import hypothesis
import numpy as np
import pytest
from small_models import models
from toy_envs import Treadmill

from tabular import MDP, MDPEnv, ModelBased, ModelError, Prediction, TDControl, Truth, problems

RANDOM_WALK_4X4 = [0, -14, -20, -22, -14, -18, -20, -20, -20, -20, -18, -14, -22, -20, -14, 0]


def trained(learner, env, steps, **settings):
    agent = learner(env, steps=steps, **settings)
    agent.advance(steps)
    return agent


def test_q_learning_sets_the_corridors_values_to_0_then_3_then_2_7():
    """Only the moves (3, right) and (4, up) are legal here, so they come in that order."""
    env = MDPEnv(MDP.from_transitions([(3, "right", 4, 1, 0), (4, "up", 5, 1, 3)], start=3))
    agent, seen = TDControl(env, steps=3, gamma=0.9, lr=1, lr_decay=0), []
    for state, action in (0, 0), (1, 1), (0, 0):
        agent.advance(1)
        seen.append(agent.q[state, action])
    assert seen == pytest.approx([0, 3, 2.7])


@pytest.mark.parametrize("double", [False, True])
def test_random_actions_and_a_step_of_1_find_the_corridors_optimum(double):
    agent = trained(TDControl, MDPEnv(problems.corridor()), 3000, gamma=0.9, lr_decay=0, epsilon=1, double=double)
    assert [agent.policy().q_values(state).max() for state in (1, 2, 3, 4)] == pytest.approx([5.103, 5.67, 6.3, 7])


def test_a_step_of_1_over_the_visits_averages_the_rewards():
    env = MDPEnv(MDP.from_transitions([(0, 0, 1, 0.5, 10), (0, 0, 1, 0.5, -3)]))
    agent = TDControl(env, steps=50, lr_decay=1, initial=99)
    assert np.mean([episode.total_reward for episode in agent.advance(50)]) == pytest.approx(agent.q[0, 0])


@pytest.mark.parametrize(
    ("rule", "value"), [("q_learning", 10), ("sarsa", 0.7 * 10 + 0.3 * 5), ("expected_sarsa", 0.7 * 10 + 0.3 * 5)]
)
def test_sarsa_values_its_own_exploring_and_q_learning_does_not(rule, value):
    env = MDPEnv(MDP.from_transitions([(0, 0, 1, 1, 0), (1, 0, 2, 1, 10), (1, 1, 2, 1, 0)], start=0))
    agent = trained(TDControl, env, 40_000, rule=rule, gamma=1, lr_decay=1, epsilon=0.3)
    assert agent.q[0, 0] == pytest.approx(value, abs=0.1 if rule == "sarsa" else 0.01)


@pytest.mark.parametrize(("rule", "settled"), [("sarsa", -25), ("q_learning", -50)])
def test_on_the_cliff_sarsa_earns_more_while_it_learns(rule, settled):
    settings = {"steps": 100_000, "rule": rule, "gamma": 1, "lr": 0.5, "lr_decay": 0, "epsilon": 0.1}
    episodes = TDControl(gym.make("CliffWalking-v1"), **settings).advance(100_000)
    assert np.mean([episode.total_reward for episode in episodes[500:]]) == pytest.approx(settled, abs=6)


@pytest.mark.slow
def test_two_tables_take_away_the_bias_of_a_maximum():
    """Sutton and Barto's example 6.7: every one of many noisy actions is worth −0.1."""
    rows = [("a", 0, "b", 1, 0), *(("b", k, "end", 0.5, reward) for k in range(10) for reward in (0.9, -1.1))]
    settings = {"gamma": 1, "lr": 0.1, "lr_decay": 0, "epsilon": 1}
    single, double = (
        np.mean(
            [
                trained(
                    TDControl, MDPEnv(MDP.from_transitions(rows, start="a")), 4000, double=two, seed=seed, **settings
                ).q[0, 0]
                for seed in range(10)
            ]
        )
        for two in (False, True)
    )
    assert single > 0.15
    assert double == pytest.approx(-0.1, abs=0.12)


def test_an_optimistic_start_tries_every_pair_without_a_random_action():
    env, settings = MDPEnv(problems.blind_cliffwalk(8)), {"gamma": 7 / 8, "lr_decay": 0, "epsilon": 0}
    q = trained(TDControl, env, 2000, initial=2, **settings).q
    assert [q[state, state % 2] for state in range(8)] == pytest.approx([(7 / 8) ** (7 - state) for state in range(8)])


def test_a_partly_given_schedule_keeps_the_rest_of_the_default():
    agent = TDControl(MDPEnv(problems.corridor()), steps=100, epsilon={"end": 0.2})
    agent.advance(25)
    assert agent.metrics()["epsilon"] == pytest.approx(0.6)  # halfway from 1, over the first half of the run


def test_ties_break_at_random():
    assert trained(TDControl, gym.make("FrozenLake-v1"), 5000, epsilon=0).q.max() > 0


@pytest.mark.parametrize("learner", [TDControl, ModelBased, Prediction])
@pytest.mark.parametrize(("terminated", "truncated", "value"), [(False, True, 2), (True, True, 1), (True, False, 1)])
def test_a_time_limit_bootstraps_and_termination_wins(learner, terminated, truncated, value):
    agent = trained(learner, Treadmill(1, terminated, truncated), 3000, gamma=0.5)
    assert agent.policy().q_values(0) == pytest.approx([value, value], abs=0.01)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("rule", ["q_learning", "sarsa", "expected_sarsa"])
def test_an_illegal_action_is_never_taken_and_is_in_no_target(rule, compiled):
    env = MDPEnv(MDP.from_transitions([(0, "x", 1, 1, -1), (1, "y", 2, 1, -1)], start=0))
    agent = trained(TDControl, env, 200, rule=rule, gamma=1, lr_decay=0, epsilon=0.5, initial=50, compiled=compiled)
    assert agent.q[:2].tolist() == [[-2, 50], [50, -1]]
    assert agent.policy().q_values(1).tolist() == [-np.inf, -1]


@pytest.mark.parametrize("method", ["td0", "monte_carlo"])
def test_prediction_finds_the_random_walks_values(method):
    agent = trained(Prediction, MDPEnv(problems.corner_grid(4)), 2_000_000, method=method, gamma=1)
    assert agent.values == pytest.approx(RANDOM_WALK_4X4, abs=0.7)


def test_monte_carlo_averages_the_returns_of_first_visits():
    env = MDPEnv(MDP.from_transitions([(0, 0, 0, 0.7, 1), (0, 0, 1, 0.3, 1)]))
    agent = Prediction(env, steps=300, method="monte_carlo", gamma=1)
    assert np.mean([episode.total_reward for episode in agent.advance(300)]) == pytest.approx(agent.values[0])


@pytest.mark.slow
def test_a_policy_for_blackjack_is_a_function_of_the_hand():
    """Sticking on 21 never loses, and sticking on 12 against a ten mostly does."""
    agent = trained(Prediction, gym.make("Blackjack-v1"), 8000, policy=lambda _: 0, method="monte_carlo", gamma=1)
    assert agent.policy().q_values((21, 10, 1))[0] > 0.7
    assert agent.policy().q_values((12, 10, 0))[0] < -0.3
    assert agent.policy().act((4, 10, 0)) == 0


def test_a_policy_that_says_nothing_of_a_state_is_refused_there():
    with pytest.raises(ModelError, match="no legal action for the state 4"):
        trained(Prediction, MDPEnv(problems.corridor().replace(start=3)), 10, policy={3: "right"})


@pytest.mark.parametrize("planner", ["value_iteration", "policy_iteration"])
def test_planning_on_counts_solves_taxi_exactly(planner):
    agent = trained(ModelBased, env := gym.make("Taxi-v4"), 100_000, planner=planner, epsilon=1, replan_every=30_000)
    assert Truth(env, 0.99).score(agent.policy())[:2] == pytest.approx((0, 0), abs=1e-4)


@hypothesis.settings(max_examples=15)
@hypothesis.given(models(gammas=(0, 0.5, 0.8)))
def test_q_learning_and_the_counts_approach_the_linear_programs_values(model):
    env = gym.wrappers.TimeLimit(MDPEnv(mdp := model.mdp()), 5)
    for learner, settings in (TDControl, {"lr_decay": 0.7}), (ModelBased, {"replan_every": 10**6}):
        policy = trained(learner, env, 200_000, gamma=model.gamma, epsilon=1, **settings).policy()
        values = [0 if mdp.terminal[state] else policy.q_values(state).max() for state in range(model.states)]
        assert values == pytest.approx(model.optimum(), abs=0.6)


def test_a_learners_policy_can_be_evaluated():
    env, settings = MDPEnv(problems.corridor()), {"gamma": 0.9, "lr_decay": 0}
    policy = trained(TDControl, env, 2000, epsilon=1, **settings).policy()
    assert trained(Prediction, env, 200, policy=policy, **settings).values[1] == pytest.approx(5.103)


def test_monte_carlo_says_when_no_episode_ended():
    with pytest.warns(RuntimeWarning, match="No episode has ended"):
        trained(Prediction, Treadmill(), 50, method="monte_carlo")
