"""The buffer of sequences against a naive one that keeps whole episodes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dqn.replay.n_step import STEP, Steps
from dqn.replay.sequences import SequenceBuffer
from dqn.settings import Replay

GAMMA = 0.9


def filled(lengths, replay, n_step, seed=0):
    """Streams play episodes of these lengths in turns. An observation and its state are (episode, step)."""
    rng, streams = np.random.default_rng(seed), len(lengths)
    buffer = SequenceBuffer(2, 2, replay, gamma=GAMMA, n_step=n_step, streams=streams, seed=np.random.SeedSequence(0))
    episodes, queues = [], [[] for _ in lengths]
    for stream, own in enumerate(lengths):
        for length in own:
            outcomes = np.zeros(length, STEP)
            outcomes["action"], outcomes["reward"] = rng.integers(3, size=length), rng.normal(size=length)
            outcomes["cut"], outcomes[rng.choice(["terminated", "truncated"])][-1] = rng.random(length) < 0.2, True
            queues[stream] += [(len(episodes), step) for step in range(length)]
            episodes.append(outcomes)
    steps = Steps(*np.zeros((2, streams, 2), np.float32), np.zeros(streams, STEP))
    buffer.live_states = np.zeros((streams, 2), np.float32)
    while any(queues):
        playing = np.flatnonzero([bool(queue) for queue in queues])
        for stream in playing:
            episode, step = steps.start[stream] = buffer.live_states[stream] = queues[stream].pop(0)
            steps.end[stream], steps.outcomes[stream] = (episode, step + 1), episodes[episode][step]
        buffer.add_steps(steps, playing)
    return buffer, episodes


@given(
    lengths=st.lists(st.lists(st.integers(1, 30), min_size=1, max_size=3), min_size=1, max_size=3),
    length=st.integers(1, 9),
    burn_in=st.integers(0, 9),
    n_step=st.integers(1, 5),
)
def test_a_sequence_is_a_piece_of_one_episode_and_every_step_is_in_one(lengths, length, burn_in, n_step):
    burn_in = min(burn_in, length)
    buffer, episodes = filled(lengths, Replay(capacity=3000, length=length, burn_in=burn_in), n_step)
    stored, learned = buffer.state_dict()["arrays"], set()
    for slot, observations in enumerate(stored["observations"].astype(int)):
        episode, first = observations[burn_in]
        outcomes, positions = episodes[episode], np.flatnonzero(stored["end"][slot])
        last = min(first + length, len(outcomes))
        assert (observations[:, 0] == episode).all()
        assert positions.tolist() == list(range(burn_in, burn_in + last - first))
        assert stored["has_burn_in"][slot] == (first > 0)
        earliest = first - burn_in if first else 0
        assert stored["states"][slot].tolist() == [episode, earliest]
        for step in range(earliest, last):
            position = step - first + burn_in
            assert (observations[position, 1], stored["action"][slot, position]) == (step, outcomes["action"][step])
        for step, position in enumerate(positions, first):
            end = next(at for at in range(step + 1, last + 1) if at in (last, step + n_step) or outcomes["cut"][at])
            expected = sum(GAMMA**at * reward for at, reward in enumerate(outcomes["reward"][step:end]))
            discount = 0 if outcomes["terminated"][end - 1] else GAMMA ** (end - step)
            np.testing.assert_allclose(stored["reward"][slot, position], expected, atol=1e-5)
            np.testing.assert_allclose(stored["discount"][slot, position], discount, atol=1e-6)
            assert observations[stored["end"][slot, position], 1] == end
            learned.add((episode, step))
    assert len(learned) == sum(map(len, episodes))


def test_sequences_are_drawn_in_proportion_to_their_priorities():
    buffer, _ = filled([[3, 3, 3, 3]], Replay("prioritized", 100, alpha=1.0, length=4, burn_in=0), 1)
    buffer.sample(4)
    buffer.update_priorities(range(4), [1, 2, 3, 4])
    batch = buffer.sample(10_000)
    np.testing.assert_allclose(np.bincount(batch.slot) / 10_000, [0.1, 0.2, 0.3, 0.4], atol=0.01)
    np.testing.assert_allclose(batch.weight[:, 0], 1 / (batch.slot + 1), rtol=1e-4)
