"""The collector, the store and the updater, each without an agent."""

import gymnasium as gym
import numpy as np
import pytest
from toy_envs import Corridor, Trap

import dqn


def test_a_collector_follows_any_function_of_the_observations():
    collector = dqn.Collector(Corridor(3))
    replay = dqn.ReplayBuffer(collector.features, dqn.Replay("none"), gamma=0.5)
    episodes = collector.collect(replay, 7, q_values=lambda observations: [[0, 1]])
    assert episodes == [(3, 1, 3), (6, 1, 3)]
    batch = replay.sample(7)
    assert batch.observation.argmax(axis=1).tolist() == [0, 1, 2, 0, 1, 2, 0]
    assert (batch.reward[:3].tolist(), batch.discount[:3].tolist()) == ([0, 0, 1], [0.5, 0.5, 0])


def test_a_collector_without_values_takes_random_legal_actions():
    collector = dqn.Collector([Trap("info"), Trap("info")])
    with pytest.raises(dqn.SettingError, match="6 features and streams=2"):
        collector.collect(dqn.ReplayBuffer(6), 1)
    replay = dqn.ReplayBuffer(6, dqn.Replay("none"), streams=2)
    collector.collect(replay, 400)
    assert np.bincount(replay.sample(400).action, minlength=3) == pytest.approx([200, 200, 0], abs=30)


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_an_updater_learns_from_a_buffer_that_was_filled_by_hand(engine):
    replay, states = dqn.ReplayBuffer(2, gamma=0.5), np.eye(2, dtype=np.float32)
    for state, action, reward, ended in (0, 0, 1, True), (0, 1, 0, False), (1, 0, 4, True), (1, 1, -1, True):
        replay.add(states[state], action, reward, states[1], ended, False)
    settings = dqn.Settings(optimizer="sgd", lr=0.5, loss="squared", updates=150, target=dqn.Target(5, 1.0))
    updater = dqn.Updater(dqn.MLP(2, 2, hidden=[]), replay, settings, engine=engine, device="cpu")
    updater.update()
    np.testing.assert_allclose(updater.q_values(states), [[1, 2], [4, -1]], atol=1e-3)


def test_the_parts_combine_into_a_loop_of_ones_own():
    collector = dqn.Collector(Trap("info"))
    replay = dqn.ReplayBuffer(collector.features, gamma=0.5)
    settings = dqn.Settings(optimizer="sgd", lr=0.5, loss="squared", updates=8, target=dqn.Target(5, 1.0))
    updater = dqn.Updater(dqn.MLP(3, 3, hidden=[]), replay, settings, collector=collector)
    for _ in range(100):
        collector.collect(replay, 10, q_values=updater.q_values, epsilon=0.7)
        updater.update()
    q = updater.q_values(np.eye(3))[:, :2]
    np.testing.assert_allclose(q, [[1 / 8, 1 / 4], [1 / 8, 1 / 2], [1 / 4, 1]], atol=1e-3)


def test_an_updater_refuses_what_does_not_fit():
    replay = dqn.ReplayBuffer(2)
    with pytest.raises(dqn.SettingError, match=r"shape \(batch, 2\)"):
        dqn.Updater(dqn.MLP(3, 2), replay)
    with pytest.raises(dqn.SettingError, match="collector gives 4"):
        dqn.Updater(dqn.MLP(4, 2), replay, collector=dqn.Collector(gym.make("CartPole-v1")))
    with pytest.raises(dqn.SettingError, match=r"Set distribution\.low"):
        dqn.Updater(dqn.MLP(2, 2, atoms=51), replay, dqn.Settings(distribution=dqn.Distribution("categorical")))
    replay.add([0, 0], 2, 0, [0, 0], True, False)
    with pytest.raises(IndexError, match="0 to 1"):
        dqn.Updater(dqn.MLP(2, 2), replay, engine="fused").update()
