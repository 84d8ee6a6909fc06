"""What the store keeps, through any order of steps, abandoned episodes and restored states."""

from copy import deepcopy
from itertools import chain

import gymnasium as gym
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dqn

EVENTS = st.tuples(
    st.integers(0, 2), st.sampled_from(["step"] * 8 + ["cut", "terminate", "truncate", "abandon", "restore"])
)


def naive_transitions(episodes, complete, n, gamma):
    """(start, return, discount, end) for each of the `complete` steps. An observation is 100 × episode + step."""
    for number, first in complete:
        steps = episodes[number][first : first + n]
        count = next((k for k, event in enumerate(steps) if k and event == "cut"), len(steps))
        start = 100 * number + first
        total = sum(gamma**k * (start + k) for k in range(count))
        yield start, total, 0 if steps[count - 1] == "terminate" else gamma**count, start + count


@given(st.lists(EVENTS, max_size=90), st.integers(1, 4), st.integers(1, 12))
def test_the_buffer_agrees_with_whole_episodes_and_leaks_no_memory(events, n, capacity):
    def new():
        return dqn.ReplayBuffer(1, dqn.Replay(capacity=capacity), gamma=0.5, n_step=n, streams=3)

    buffer, episodes, current, waiting, complete = new(), [[], [], []], [0, 1, 2], [[], [], []], []
    for stream, event in events:
        number, own = current[stream], waiting[stream]
        if event == "restore":
            state, buffer = deepcopy(buffer.state_dict()), new()
            buffer.load_state_dict(state)
        elif event == "abandon":
            buffer.drop_unfinished(stream=stream)
            del episodes[number][len(episodes[number]) - len(own) :], own[:]
        else:
            now = 100 * number + len(episodes[number])
            ends = event == "terminate", event == "truncate"
            buffer.add([now], 0, now, [now + 1], *ends, stream=stream, cut=event == "cut")
            own.append((number, len(episodes[number])))
            episodes[number].append(event)
            while len(own) > (0 if any(ends) else min(n - 1, 1) if event == "cut" else n - 1):
                complete.append(own.pop(0))
        if event in ("abandon", "terminate", "truncate"):
            current[stream] = len(episodes)
            episodes.append([])
        assert len(buffer) == min(len(complete), capacity)
        if complete:
            batch, expected = buffer.sample(150), set(naive_transitions(episodes, complete[-capacity:], n, 0.5))
            assert (
                set(
                    zip(
                        batch.observation[:, 0], batch.reward, batch.discount, batch.next_observation[:, 0], strict=True
                    )
                )
                == expected
            )
    arrays = buffer.state_dict()["arrays"]
    kept = {100 * number + step + side for number, step in chain(complete[-capacity:], *waiting) for side in (0, 1)}
    assert len(arrays["observations"]) - len(arrays["free"]) == len(kept)


def test_a_state_has_raw_rewards_in_the_environments_units_and_each_observation_once():
    collector = dqn.Collector(Paying(), normalize_rewards=True)
    buffer = dqn.ReplayBuffer(collector.features, n_step=3, gamma=0.5)
    collector.collect(buffer, 10)
    arrays = buffer.state_dict()["arrays"]
    assert arrays["step.reward"].tolist() == [7, 14, 21, 28, 35] * 2
    assert arrays["step.discount"].tolist() == [0.5, 0.5, 0.5, 0.5, 0] * 2
    assert len(arrays["observations"]) == 10 + 2


@pytest.mark.parametrize("stream", [2, -3])
def test_a_stream_that_the_buffer_lacks_is_refused(stream):
    buffer = dqn.ReplayBuffer(1, streams=2)
    with pytest.raises(IndexError):
        buffer.add([0], 0, 0, [0], False, False, stream=stream)
    with pytest.raises(IndexError):
        buffer.drop_unfinished(stream=stream)


class Paying(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(6), gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        self.time = 0
        return 0, {}

    def step(self, action):
        self.time += 1
        return self.time, 7.0 * self.time, self.time == 5, False, {}
