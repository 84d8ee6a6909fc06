import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import tabular
from tabular import MDP, MDPEnv, Policy, problems


def mean_return(env, policy, episodes, gamma):
    """And its standard error."""
    returns = np.zeros(episodes)
    for episode in range(episodes):
        state, _ = env.reset(seed=episode)
        for step in range(150):
            state, reward, terminated, truncated, _ = env.step(policy.act(state, step=step))
            returns[episode] += gamma**step * reward
            if terminated or truncated:
                break
    return returns.mean(), returns.std() / episodes**0.5


@pytest.mark.parametrize("problem", sorted({*problems.__all__} - {"tiger", "deep_sea_treasure"}))
def test_every_problem_is_an_environment(problem):
    check_env(MDPEnv(getattr(problems, problem)()), skip_render_check=True)


@pytest.mark.parametrize(
    "mdp",
    [
        problems.four_by_three().replace(gamma=0.8),
        pytest.param(problems.robot_line(), marks=pytest.mark.slow),
        problems.recycling_robot().replace(gamma=1, horizon=4),
        problems.gambler(20),
        pytest.param(problems.car_rental(4, 2), marks=pytest.mark.slow),
    ],
    ids=["terminal values", "states from 1", "horizon", "ties", "actions from -2"],
)
def test_a_stored_policy_earns_its_value_in_the_models_environment(mdp, tmp_path):
    solution = tabular.solve(mdp)
    Policy.of(solution).save(tmp_path / "policy")
    mean, error = mean_return(MDPEnv(mdp), Policy.load(tmp_path / "policy"), 400, mdp.gamma)
    assert abs(mean - solution.start_value) < 4 * error


def test_a_plan_for_the_time_limit_earns_its_value_in_gymnasiums_own_lake():
    env = gym.make("FrozenLake-v1")
    mean, error = mean_return(env, Policy.of(tabular.solve(MDP.from_env(env, 1, horizon=100))), 1000, 1)
    assert abs(mean - 0.74419) < 4 * error


def test_an_illegal_action_is_masked_and_does_what_the_first_legal_one_does():
    env = MDPEnv(MDP.from_transitions([("a", "x", "b", 1, 3), ("b", "y", "c", 1, 5)], start="a"))
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [1, 0]
    assert env.step(1)[:4] == (1, 3, False, False)
    assert env.step(0)[:4] == (2, 5, True, False)


def test_a_policy_takes_names_and_masks_and_refuses_what_is_not_a_state():
    policy = Policy.of(tabular.solve(problems.recycling_robot()))
    assert policy.actions[policy.act("low")] == "recharge"
    assert policy.actions[policy.act(1, mask=[0, 1, 0])] == "wait"
    assert policy.q_values(0) == pytest.approx([16.949153, 16.254237, -np.inf])
    for observation in -1, 2, "flat", 0.5:
        with pytest.raises(tabular.ModelError):
            policy.act(observation)
