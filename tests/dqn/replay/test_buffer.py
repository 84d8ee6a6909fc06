import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dqn

ENDINGS = st.sampled_from([(False, False)] * 4 + [(True, False), (False, True), (True, True)])
CUTS = st.sampled_from([False, False, False, True])
STEPS = st.lists(st.tuples(st.integers(0, 2), st.integers(-9, 9), ENDINGS, CUTS), min_size=1, max_size=60)


def brute_force(steps, n, gamma):
    """(start, action, return, discount, end) of each transition, in the order in which they become complete."""
    complete = []
    for start, (stream, _, _, _) in enumerate(steps):
        ahead = [time for time in range(start, len(steps)) if steps[time][0] == stream][:n]
        ends = [k for k, time in enumerate(ahead) if any(steps[time][2])]
        cuts = [k for k, time in enumerate(ahead) if k > 0 and steps[time][3]]
        if cuts and (not ends or cuts[0] <= ends[0]):
            total = sum(gamma**k * steps[time][1] for k, time in enumerate(ahead[: cuts[0]]))
            complete.append((start, start % 5, total, gamma ** cuts[0], ahead[cuts[0]]))
        elif ends or len(ahead) == n:
            ahead = ahead[: ends[0] + 1] if ends else ahead
            total = sum(gamma**k * steps[time][1] for k, time in enumerate(ahead))
            discount = 0 if steps[ahead[-1]][2][0] else gamma ** len(ahead)
            complete.append((start, start % 5, total, discount, ahead[-1] + 0.5))
    return sorted(complete, key=lambda transition: (transition[-1], transition[0]))


@given(STEPS, st.integers(1, 6), st.sampled_from([0, 0.5, 0.9, 1]), st.integers(1, 40))
def test_n_step_transitions_equal_a_brute_force_sum(steps, n, gamma, capacity):
    buffer = dqn.ReplayBuffer(1, dqn.Replay("none", capacity), gamma=gamma, n_step=n, streams=3)
    for time, (stream, reward, ending, cut) in enumerate(steps):
        buffer.add([time], time % 5, reward, [time + 0.5], *ending, stream=stream, cut=cut)
    expected = brute_force(steps, n, gamma)[-capacity:]
    assert len(buffer) == len(expected)
    if expected:
        np.testing.assert_allclose(np.column_stack(buffer.sample(len(buffer))[:5]), expected, atol=1e-4)


def test_uniform_replay_draws_each_of_the_last_transitions_equally_often():
    buffer = dqn.ReplayBuffer(1, dqn.Replay(capacity=5))
    for time in range(8):
        buffer.add([time], 0, time, [time + 1], False, False)
    batch = buffer.sample(50_000)
    assert np.bincount(batch.reward.astype(int)) / 50_000 == pytest.approx([0] * 3 + [0.2] * 5, abs=0.007)
    assert (batch.weight == 1).all()


def test_without_replay_each_transition_is_handed_out_once():
    buffer = dqn.ReplayBuffer(1, dqn.Replay("none"))
    for time in range(5):
        buffer.add([time], time, 0, [time + 1], False, False)
    assert [buffer.sample(2).action.tolist() for _ in range(2)] == [[0, 1], [2, 3]]
    with pytest.raises(ValueError, match="batch of 2 from 1"):
        buffer.sample(2)


def test_an_abandoned_episode_does_not_run_into_the_next():
    buffer = dqn.ReplayBuffer(1, n_step=3)
    buffer.add([0], 0, 100, [1], False, False)
    buffer.drop_unfinished()
    buffer.add([7], 0, 1, [8], True, False)
    assert (len(buffer), buffer.sample(1).reward[0]) == (1, 1)


def test_an_empty_buffer_and_a_wrong_shape_are_refused():
    buffer = dqn.ReplayBuffer(2)
    with pytest.raises(ValueError, match="from 0 transitions"):
        buffer.sample(1)
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        buffer.add([0, 0, 0], 0, 0, [0, 0], False, False)
