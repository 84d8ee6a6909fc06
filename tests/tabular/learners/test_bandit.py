import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from tabular import Bandit, SpaceError, Testbed


def played(steps=1000, env=None, **settings):
    bandit = Bandit(env or Testbed(), steps=steps, **settings)
    return bandit, np.array([episode.total_reward for episode in bandit.advance(steps)])


@pytest.mark.parametrize(("epsilon", "reward", "share"), [(0.1, 1.38, 0.8), (0.01, 1.31, 0.6), (0, 1.04, 0.37)])
def test_the_ten_armed_testbed_gives_sutton_and_bartos_figures(epsilon, reward, share):
    bandit, rewards = played(epsilon=epsilon)
    assert rewards[-50:].mean() == pytest.approx(reward, abs=0.04)
    assert bandit.metrics()["best_action"] == pytest.approx(share, abs=0.03)


def test_optimism_and_confidence_bounds_beat_random_exploring():
    plain, bounded, stepping, optimistic = (
        played(runs=500, **settings)[0].metrics()
        for settings in ({}, {"epsilon": 0, "ucb": 2}, {"lr": 0.1}, {"epsilon": 0, "lr": 0.1, "initial": 5})
    )
    assert bounded["total_regret"] < 0.8 * plain["total_regret"]
    assert optimistic["best_action"] > stepping["best_action"] + 0.04


def test_a_confidence_bound_tries_each_arm_once_and_regret_adds_up_the_gaps():
    bandit, _ = played(3, Testbed(noise=0, means=[1, 4, 2]), runs=7, epsilon=0, ucb=1)
    assert bandit.q.tolist() == [[1, 4, 2]] * 7
    assert bandit.metrics()["total_regret"] == pytest.approx(3 + 0 + 2)
    assert bandit.policy().act(0) == 1


def test_a_constant_step_forgets_the_start_geometrically():
    bandit, _ = played(4, Testbed(noise=0, means=[1]), runs=1, lr=0.5, initial=17)
    assert bandit.q[0, 0] == 1 + 16 / 2**4


def test_the_testbed_is_an_environment_and_the_only_one_for_a_bandit():
    check_env(gym.make("tabular:Testbed-v0").unwrapped, skip_render_check=True)
    with pytest.raises(SpaceError, match="Testbed"):
        Bandit(gym.make("FrozenLake-v1"), steps=1)
