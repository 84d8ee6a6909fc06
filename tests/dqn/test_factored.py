import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from harder_envs import Dials, play

import dqn

SPACES = {
    "MultiDiscrete": spaces.MultiDiscrete([[2, 5], [3, 1]], start=[[-1, 4], [0, 7]]),
    "MultiBinary": spaces.MultiBinary(40),
    "Box": spaces.Box(np.float32([-1, 10]), np.float32([3, 20])),
    "Tuple": spaces.Tuple([spaces.Discrete(3, start=2), spaces.MultiBinary(2), spaces.Box(0, 1, (2,))]),
    "Dict": spaces.Dict(gear=spaces.Discrete(4), rest=spaces.Tuple([spaces.Discrete(2), spaces.Box(0, 1, ())])),
    "Discrete": spaces.Discrete(3, start=5),
}


class Aim(gym.Env):
    """One step, which costs the distance from one action, summed over its entries."""

    observation_space = spaces.Discrete(1)

    def __init__(self, space, best):
        self.action_space, self.best = space, spaces.flatten(space, best)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        assert action in self.action_space
        return 0, -float(abs(spaces.flatten(self.action_space, action) - self.best).sum()), True, False, {}


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.slow_but_every(6)
def test_it_finds_the_best_value_of_every_entry(name):
    space = SPACES[name]
    best = dqn.DQN.from_spaces(spaces.Discrete(1), space, steps=1, factored=True, seed=9).act(0)
    agent = dqn.DQN(Aim(space, best), steps=6000, factored=True, exploration_repeat=1, learning_starts=100)
    agent.advance(6000)
    assert agent.engine == "fused"
    assert play(agent.policy(), Aim(space, best), 0) == 0


@pytest.mark.slow
def test_it_learns_twelve_masked_dials_and_q_is_the_mean_over_the_entries():
    agent = dqn.DQN(Dials(), steps=12_000, factored=True, gamma=0.0, exploration_repeat=1, lr=0.005)
    agent.advance(12_000)
    policy, shown = agent.policy(), np.arange(12) % 3
    assert np.mean([play(policy, Dials(), seed) for seed in range(10)]) > 35
    assert policy.q_values(shown).reshape(12, 3)[range(12), shown].mean() == pytest.approx(12, abs=0.5)


def test_a_space_that_is_too_large_names_the_agent_that_takes_it():
    with pytest.raises(dqn.SettingError, match="agent=decqn"):
        dqn.DQN(Dials(), steps=1)


@pytest.mark.parametrize("mask", [[1] * 5, [1, 1, 1, 0, 0, 0], ([1, 1, 1], [0, 0, 0]), "all"])
def test_a_mask_of_another_size_or_with_an_empty_axis_is_refused(mask):
    with pytest.raises(ValueError, match="mask"):
        dqn.DQN(Dials(2), steps=1, factored=True).policy().act([0, 0], mask=mask)


def test_a_mask_may_be_nested_as_the_action_is():
    policy = dqn.DQN.from_spaces(spaces.Discrete(1), SPACES["MultiDiscrete"], steps=1, factored=True).policy()
    mask = ([0, 1], [0, 0, 1, 0, 0]), ([1, 0, 0], [1])
    assert policy.act(0, mask=mask).tolist() == [[0, 6], [0, 7]]
