import pytest
import torch
from gymnasium import spaces
from harder_envs import Lock, play

import dqn

GREEDY = {"epsilon": {"start": 0, "end": 0}, "exploration_repeat": 1, "n_step": 1, "double": False}


def test_one_member_plays_a_whole_episode_and_all_get_their_turn():
    network = {"members": 4, "hidden": [8]}
    agent = dqn.DQN.from_spaces(
        spaces.Discrete(1), spaces.Discrete(50), steps=999, network=network, engine="torch", **GREEDY
    )
    episodes = set()
    for _ in range(40):
        actions = set()
        for step in range(5):
            actions.add(action := agent.act(0))
            agent.observe(0, action, 0.0, 0, step == 4, False)
        assert len(actions) == 1
        episodes |= actions
    with torch.no_grad():
        assert episodes == set(agent.network.step([torch.ones(1, 1)], None, None)[0].argmax(dim=1).tolist())


@pytest.mark.slow
def test_it_opens_a_lock_that_chance_opens_once_in_half_a_million_episodes():
    network = {"members": 20, "hidden": [32, 32]}
    agent = dqn.DQN(Lock(12), steps=15_000, network=network, target={"tau": 0.2}, updates=4, **GREEDY)
    priors = agent.network.priors.clone()
    agent.advance(15_000)
    assert play(agent.policy(), Lock(12), 0) == 1
    assert torch.equal(agent.network.priors, priors)


def test_the_spread_is_small_where_there_are_data_and_in_the_rewards_units():
    network, settings = {"members": 8, "hidden": [16]}, GREEDY | {"learning_starts": 50, "lr": 0.01, "engine": "torch"}
    agent = dqn.DQN.from_spaces(spaces.Discrete(2), spaces.Discrete(2), steps=600, network=network, **settings)
    for _ in range(600):
        agent.act(0)
        agent.observe(0, 0, 1000.0, 0, True, False)
    policy = agent.policy()
    assert policy.q_values(0)[0] == pytest.approx(1000, rel=0.02)
    (tried, untried), unseen = policy.spread([0, 1])
    assert tried < 20
    assert min(untried, *unseen) > 300


def test_another_policy_has_no_spread():
    with pytest.raises(TypeError, match="agent=bootstrapped"):
        dqn.DQN(Lock(), steps=1).policy().spread(0)
