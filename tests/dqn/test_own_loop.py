import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from stored_steps import transitions_of
from toy_envs import Corridor

import dqn

QUICK = {"learning_starts": 40, "batch_size": 8, "n_step": 3}
EXACT = [[1 / 16, 1 / 8], [1 / 16, 1 / 4], [1 / 8, 1 / 2], [1 / 4, 1]]


class SeedLog(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.seeds = []

    def reset(self, *, seed=None, options=None):
        self.seeds.append(seed)
        return super().reset(seed=seed)


def drive(agent, env, steps, seeds):
    episodes, observation = [], None
    for _ in range(steps):
        if observation is None:
            observation, _ = env.reset(seed=next(seeds))
        action = agent.act(observation)
        after, reward, terminated, truncated, _ = env.step(action)
        episode = agent.observe(observation, action, reward, after, terminated, truncated)
        episodes += [episode] if episode else []
        observation = None if episode else after
    return episodes


def for_corridor(**settings):
    return dqn.DQN.from_spaces(spaces.Discrete(4), spaces.Discrete(2), **{"steps": 100} | settings)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("CartPole-v1", {}),
        ("CartPole-v1", {"network": {"noisy": True}, "distribution": {"kind": "categorical"}}),
        ("Pendulum-v1", {"action_grid": 3, "engine": "torch", "replay": {"kind": "prioritized"}}),
    ],
)
@pytest.mark.slow_but_every(3)
def test_the_users_loop_learns_the_same_bits_as_advance(name, settings):
    env = SeedLog(gym.make(name))
    inside = dqn.DQN(env, steps=400, seed=3, **QUICK, **settings)
    expected = inside.advance(400)
    outside = dqn.DQN.from_spaces(env.observation_space, env.action_space, steps=400, seed=3, **QUICK, **settings)
    assert drive(outside, gym.make(name), 400, iter(env.seeds[1:])) == expected
    for ours, theirs in zip(outside.network.parameters(), inside.network.parameters(), strict=True):
        assert torch.equal(ours, theirs)


def test_streams_in_any_order_learn_the_exact_values_even_from_overridden_actions():
    agent, rng = for_corridor(steps=4000, gamma=0.5, streams=3, learning_starts=100), np.random.default_rng(0)
    envs = [Corridor() for _ in range(3)]
    cells, asked = [env.reset()[0] for env in envs], set()
    while agent.steps < 4000:
        stream = int(rng.integers(3))
        if stream not in asked:
            agent.act(cells[stream], stream=stream)
            asked.add(stream)
            continue
        action = rng.integers(2)  # whatever the agent chose
        after, *outcome, _ = envs[stream].step(action)
        agent.observe(cells[stream], action, outcome[0], after, *outcome[1:], stream=stream)
        cells[stream] = envs[stream].reset()[0] if outcome[1] else after
        asked.remove(stream)
    np.testing.assert_allclose(agent.policy().q_values([0, 1, 2, 3]), EXACT, atol=0.03)


def test_a_masked_action_is_never_chosen_and_never_in_a_target():
    """In state 0, action 1 pays 5. It leads to state 1 for ever, where it is masked and action 0 pays 1."""
    agent = dqn.DQN.from_spaces(spaces.Discrete(2), spaces.Discrete(2), steps=3000, gamma=0.5, learning_starts=100)
    masks = [[1, 1], [1, 0]]
    for step in range(3000):
        state = int(step % 5 > 0)
        action = agent.act(state, mask=masks[state])
        assert masks[state][action]
        agent.observe(state, action, 1 + 4 * action, 1, False, step % 5 == 4, next_mask=masks[1])
    q = agent.policy().q_values([0, 1])
    np.testing.assert_allclose([*q[0], q[1, 0]], [2, 6, 2], atol=0.1)


@pytest.mark.parametrize(
    ("calls", "words"),
    [
        (lambda agent: agent.observe(0, 0, 0, 1, False, False), "no act before it"),
        (lambda agent: (agent.act(0), agent.act(0)), "act was called twice"),
        (lambda agent: (agent.act(0), agent.observe(1, 0, 0, 0, False, False)), "not the one that act was given"),
        (lambda agent: (agent.act(0), agent.observe(0, 1, 0, 1, False, False), agent.act(0)), "did not end the epi"),
        (lambda agent: (agent.act(0), agent.observe(0, 2, 0, 1, False, False)), "action 2 is none of the agent's 2"),
        (lambda agent: (agent.act(0), agent.observe(0, 0, 0, 1, False, {"x": 1})), "truncated must be True or False"),
        (lambda agent: (agent.act(0, mask=[1, 0]), agent.observe(0, 0, 0, 1, False, False)), "needs next_mask"),
        (lambda agent: agent.act(0, mask=[0, 0]), "allows no action"),
        (lambda agent: agent.act(0, stream=1), "stream must be a whole number below 1"),
        (lambda agent: agent.advance(1), "no environment to step"),
        (lambda _: dqn.DQN(Corridor(), steps=1).act(0), "build it with DQN.from_spaces"),
        (lambda _: for_corridor(masks=False).act(0, mask=[1, 1]), "built with masks=False"),
        (lambda _: dqn.DQN.from_spaces(4, spaces.Discrete(2), steps=1), "observation_space must be a Gymnasium space"),
        (lambda agent: dqn.DQN(Corridor(), steps=1).load_state_dict(agent.state_dict()), "States don't pass between"),
    ],
)
def test_a_call_out_of_order_is_explained(calls, words):
    with pytest.raises((RuntimeError, ValueError), match=words):
        calls(for_corridor())


def test_a_refused_call_changes_nothing_and_an_episode_can_be_abandoned():
    agent = for_corridor(n_step=1)
    agent.act(0)
    with pytest.raises(dqn.NonFiniteError):
        agent.observe(0, 1, np.nan, 1, False, False)
    assert agent.observe(0, 1, 2.0, 1, np.True_, 0) == (1, 2.0, 1)
    agent.act(0)
    agent.abandon_episode()
    agent.act(3)
    assert agent.observe(3, 1, 1.0, 3, True, False) == (2, 1.0, 1)


def test_a_state_from_between_episodes_continues_exactly():
    whole, second = (for_corridor(steps=600, **QUICK) for _ in range(2))
    seeds = iter(range(10**6))
    steps = drive(for_corridor(steps=600, **QUICK), Corridor(), 300, seeds)[-1].step
    drive(whole, Corridor(), steps, seeds)
    second.load_state_dict(whole.state_dict())
    assert drive(second, Corridor(), 200, seeds) == drive(whole, Corridor(), 200, seeds)
    assert np.array_equal(second.policy().q_values(0), whole.policy().q_values(0))


def test_going_past_the_end_of_the_schedules_is_told():
    with pytest.warns(RuntimeWarning, match="learns no more"):
        drive(for_corridor(steps=5), Corridor(), 6, iter(range(9)))


def test_the_step_in_which_a_vector_environment_only_resets_is_dropped_with_one_warning():
    envs = gym.make_vec("CartPole-v1", 2, vectorization_mode="sync")
    agent = dqn.DQN.from_spaces(envs.single_observation_space, envs.single_action_space, streams=2, steps=999, n_step=1)
    (shown, _), episodes = envs.reset(seed=0), []

    def loop(shown):
        for _ in range(100):
            actions = [agent.act(each, stream=stream) for stream, each in enumerate(shown)]
            after, *results, _ = envs.step(actions)
            for stream, step in enumerate(zip(shown, actions, results[0], after, *results[1:], strict=True)):
                episodes.append(agent.observe(*step, stream=stream))
            shown = after

    with pytest.warns(RuntimeWarning, match="NEXT_STEP") as warned:
        loop(shown)
    ended = list(filter(None, episodes))
    assert (len(warned), len(ended) > 4) == (1, True)
    assert [each.length for each in ended] == [each.total_reward for each in ended]
    assert transitions_of(agent).reward.tolist() == [1] * agent.steps


@pytest.mark.parametrize("starts", [[0, 0, 0], [1, 2, 0]])
def test_an_episode_that_really_begins_where_the_last_one_ended_is_kept(starts, recwarn):
    agent = dqn.DQN.from_spaces(gym.spaces.Discrete(3), gym.spaces.Discrete(2), steps=99)
    for start in starts:
        agent.observe(start, agent.act(start), 0.0, 1, False, False)
        agent.observe(1, agent.act(1), 1.0, 0, True, False)
    assert (agent.steps, len(recwarn)) == (6, 0)


@pytest.mark.filterwarnings("ignore:An episode began")
def test_a_loop_that_shows_its_own_resets_loses_no_more_steps():
    agent = dqn.DQN.from_spaces(gym.spaces.Discrete(3), gym.spaces.Discrete(2), steps=99)
    for start in [1, 0, 2, 0, 0, 0]:  # the second is a coincidence
        agent.observe(start, agent.act(start), 0.0, 1, False, False)
        agent.observe(1, agent.act(1), 1.0, 0, True, False)
    assert agent.steps == 11


def test_a_task_that_goes_on_past_a_truncation_keeps_every_step_with_abandon_episode():
    agent = dqn.DQN.from_spaces(gym.spaces.Discrete(31), gym.spaces.Discrete(2), steps=99, n_step=1)
    for step in range(30):
        if agent.observe(step, agent.act(step), 0.0, step + 1, False, step % 5 == 4):
            agent.abandon_episode()
    assert len(transitions_of(agent).slot) == 30
