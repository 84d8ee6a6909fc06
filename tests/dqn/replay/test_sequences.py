"""Sampled sequences against a naive store that keeps whole episodes."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dqn
from dqn.replay.sequences import Sequences
from dqn.replay.tables import GIVEN, empty_steps

GAMMA, ACTIONS = 0.9, 3


def filled(lengths, replay, n_step):
    """Streams play episodes of these lengths in turns. An observation and the core's state are (episode, step)."""
    rng, streams = np.random.default_rng(0), len(lengths)
    buffer = dqn.ReplayBuffer(2, replay, gamma=GAMMA, streams=streams)
    sequences = Sequences(buffer, dqn.Settings(replay=replay, n_step=n_step), ACTIONS, ACTIONS + 2)
    episodes, queues = [], [[] for _ in lengths]
    for stream, own in enumerate(lengths):
        for length in own:
            given = np.zeros(length, GIVEN)
            given["action"], given["reward"] = rng.integers(ACTIONS, size=length), rng.normal(size=length)
            given["stream"], given["discount"], given["cut"] = stream, GAMMA, rng.random(length) < 0.2
            given["ends"][-1], given["discount"][-1] = True, rng.choice([0, GAMMA])
            queues[stream] += [(len(episodes), step) for step in range(length)]
            episodes.append(given)
    steps, states = empty_steps(*np.zeros((2, streams, 2), np.float32), 0), np.zeros((streams, ACTIONS + 2), np.float32)
    while any(queues):
        playing = np.flatnonzero([bool(queue) for queue in queues])
        for stream in playing:
            episode, step = steps.start[stream] = states[stream, ACTIONS:] = queues[stream].pop(0)
            states[stream, :ACTIONS] = last_action(episodes[episode], step)
            steps.end[stream], steps.outcomes[stream] = (episode, step + 1), episodes[episode][step]
        buffer.store.add(steps, playing, {"state": states})
    return buffer, sequences, episodes


def last_action(episode, step):
    return np.eye(ACTIONS)[episode["action"][step - 1]] * (step > 0)


@given(
    lengths=st.lists(st.lists(st.integers(1, 30), min_size=1, max_size=3), min_size=1, max_size=3),
    length=st.integers(1, 9),
    burn_in=st.integers(0, 9),
    n_step=st.integers(1, 5),
    capacity=st.sampled_from([1, 7, 40, 300]),
)
def test_a_sequence_is_a_piece_of_one_episode_with_its_state_and_returns(lengths, length, burn_in, n_step, capacity):
    burn_in = min(burn_in, length)
    _, sequences, episodes = filled(lengths, dqn.Replay(capacity=capacity, length=length, burn_in=burn_in), n_step)
    batch, unroll = sequences.sample(12)
    for sequence in range(12):
        rows, shown = (
            np.flatnonzero(unroll.places["sequence"] == sequence),
            unroll.observations[:, sequence].astype(int),
        )
        (number, first), warm = shown[burn_in], burn_in * unroll.has_burn_in[sequence]
        episode, last = episodes[number], first + len(rows)
        assert 1 <= len(rows) <= length
        assert (shown[:, 0] == number).all()
        assert unroll.states[sequence].tolist() == [number, first - warm]
        for step in range(first - warm, last + 1):
            assert shown[step - first + burn_in, 1] == step
            assert unroll.last_actions[step - first + burn_in, sequence].tolist() == last_action(episode, step).tolist()
        for step, row in enumerate(rows, first):
            end = next(at for at in range(step + 1, last + 1) if at in (last, step + n_step) or episode["cut"][at])
            expected = sum(GAMMA**at * reward for at, reward in enumerate(episode["reward"][step:end]))
            found = batch.action[row], batch.reward[row], batch.discount[row]
            assert found == pytest.approx(
                (episode["action"][step], expected, episode["discount"][step:end].prod()), abs=1e-5
            )
            assert (batch.observation[row, 1], batch.next_observation[row, 1]) == (step, end)
            assert shown[[unroll.places["start"][row], unroll.places["end"][row]], 1].tolist() == [step, end]


@pytest.mark.parametrize("kind", ["uniform", "prioritized"])
@pytest.mark.parametrize(("length", "burn_in", "capacity"), [(6, 2, 99), (5, 0, 30), (4, 3, 99), (1, 1, 99)])
@pytest.mark.slow_but_every(4)
def test_every_step_weighs_alike_wherever_it_lies_in_its_episode(kind, length, burn_in, capacity):
    replay = dqn.Replay(kind, capacity, length=length, burn_in=burn_in)
    buffer, sequences, _ = filled([[1, 17, 3], [6, 11]], replay, 2)
    buffer.update_priorities(range(len(buffer)), 1 + np.arange(len(buffer)) % 4)
    batch, _ = sequences.sample(50_000)
    weights = Counter()
    for slot, weight in zip(batch.slot.tolist(), batch.weight.tolist(), strict=True):
        weights[slot] += weight
    assert len(weights) == min(38, capacity)
    assert np.array(list(weights.values())) / weights.total() == pytest.approx(1 / len(weights), rel=0.1)


def test_a_steps_weight_in_a_window_does_not_depend_on_how_long_its_episode_went_on():
    """A network can tell which window it is in, so that would bias its values."""
    _, sequences, _ = filled([[4, 5, 7, 12]], dqn.Replay(length=6, burn_in=2), 1)
    batch, unroll = sequences.sample(20_000)
    is_fourth = batch.observation[:, 1] == 3  # it lies in the windows from the steps 0 and 3
    episode, is_late = batch.observation[is_fourth, 0].astype(int), unroll.places["start"][is_fourth] == 2
    weights = np.bincount(2 * episode + is_late, batch.weight[is_fourth])
    assert weights / weights.sum() == pytest.approx([1 / 8] * 8, rel=0.1)
