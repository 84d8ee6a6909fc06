from itertools import groupby

import numpy as np
import pytest
from toy_envs import Treadmill

import dqn
from dqn.acting.exploration import Exploration


def explored(actions, longest, epsilon, steps=400, streams=500):
    """Each stream's actions, where the greedy one is 0."""
    exploration = Exploration(actions, np.zeros((streams, 0), np.float32), longest, np.random.default_rng(0))
    exploration.q[:, 0] = 1
    taken = []
    for _ in range(steps):
        exploration.draw(epsilon)
        taken.append(exploration.choose().copy())
    return np.array(taken).T


@pytest.mark.parametrize("longest", [1, 3, 100])
@pytest.mark.parametrize("epsilon", [0, 0.15, 0.6, 1])
def test_epsilon_is_the_share_of_random_steps_however_long_they_last(longest, epsilon):
    assert (explored(4, longest, epsilon)[:, 100:] != 0).mean() == pytest.approx(0.75 * epsilon, abs=0.015)


def test_durations_follow_the_zeta_distribution_up_to_the_longest():
    lengths = [len(list(run)) for stream in explored(500, 4, 0.3) for action, run in groupby(stream) if action]
    first = 6 / np.pi**2 / np.array([1, 4, 9])
    assert np.bincount(lengths)[1:5] / len(lengths) == pytest.approx([*first, 1 - first.sum()], abs=0.01)


def test_a_repeated_action_gives_way_when_it_becomes_illegal():
    rng, legal = np.random.default_rng(0), np.ones((50, 3), np.float32)
    exploration = Exploration(3, legal, 100, rng)
    for _ in range(100):
        legal[:] = rng.permuted(np.tile([1, 1, 0], (50, 1)), axis=1)
        exploration.draw(1.0)
        assert legal[range(50), exploration.choose()].all()


def test_a_stored_return_never_holds_the_reward_of_a_later_random_action():
    class Fined(Treadmill):
        def step(self, action):
            return 0, -float(action), False, False, {}

    collector = dqn.Collector(Fined(), cut_traces=True, exploration_repeat=5)
    buffer = dqn.ReplayBuffer(collector.features, dqn.Replay("none"), gamma=0.5, n_step=4)
    collector.collect(buffer, 500, q_values=lambda _: np.float32([[1, 0]]), epsilon=0.3)
    batch = buffer.sample(len(buffer))
    assert (batch.reward == -batch.action).all()
    assert set(batch.discount) == {0.5, 0.25, 0.125, 0.0625}
