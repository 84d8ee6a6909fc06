"""The memory of the store, and the kernels that add steps to it.

An observation has one row, which the step that ends there and the step that starts there share. A step first waits in
its stream's window until its n-step return is complete. Then it takes the next slot of a ring, in place of the oldest
step. So a step is never overwritten before those that came earlier in its episode, whose returns read it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import inlined, kernel, subroutine
from dqn.memory import aligned_zeros
from dqn.replay.rewards import ENDED, LENGTHS, SUMS, WENT_ON, count_reward, widen

NONE = -1
_OUTCOME = [("action", np.int64), ("reward", np.float64), ("discount", np.float64)]

# A step as a source gives it, with the reward in the environment's units and a discount that is 0 at a terminal, and
# negative where the turn passes. With `cut`, the returns of the earlier steps end before it. The store answers with the
# `row` of its first observation.
GIVEN = np.dtype([*_OUTCOME, ("stream", np.int32), ("row", np.int32), ("ends", bool), ("cut", bool)], align=True)

# A stored step. Its observations are rows, and its neighbours in the episode are slots or NONE. `position` counts from
# the episode's start, and `goes_on` says whether a return may go on into the follower.
_LINKS = [(name, np.int32) for name in ("observation", "next_observation", "previous", "follower", "stream")]
STEP = np.dtype([*_OUTCOME, ("position", np.int64), *_LINKS, ("goes_on", bool), ("is_held", bool)], align=True)

# A stream's episode so far. The discounted sum is of its rewards, with the latest at full weight.
STREAM = np.dtype([("latest", np.int64), ("length", np.int64), ("waiting", np.int64), ("discounted_sum", np.float64)])
USED, FREE = range(2)  # the entries of `Tables.rows`

Streams = NDArray[np.int64]
"""The numbers of some streams, in rising order."""


class Steps(NamedTuple):
    """Steps on their way into the store."""

    start: NDArray[np.float32]  # (steps, features)
    end: NDArray[np.float32]
    outcomes: NDArray  # (steps,) of GIVEN


class Tables(NamedTuple):
    steps: NDArray  # of STEP: `capacity` slots, and then a window of `n_step` for each stream
    observations: NDArray[np.float32]  # enough for two a step; rows that are never used take no memory
    free: NDArray[np.int32]  # a stack of the rows that were used and are free again
    rows: NDArray[np.int64]  # how many rows were ever used, and how many of those are free
    streams: NDArray  # of STREAM
    extremes: NDArray[np.float64]  # a `RewardRange`'s
    seen: NDArray  # a `RewardScale`'s
    capacity: int
    n_step: int
    gamma: float


def empty_steps(start: NDArray[np.float32], end: NDArray[np.float32], streams: NDArray | int) -> Steps:
    outcomes = np.zeros(len(start), GIVEN)
    outcomes["stream"] = streams
    return Steps(start, end, outcomes)


def empty_arrays(features: int, capacity: int, streams: int, n_step: int, spare_rows: int) -> tuple[NDArray, ...]:
    """The first five of `Tables`. No step ever takes the last `spare_rows` of the observations."""
    steps, episodes = capacity + streams * n_step, np.zeros(streams, STREAM)
    episodes["latest"] = NONE
    rows = aligned_zeros(2 * steps + spare_rows, features), np.zeros(2 * steps, np.int32), np.zeros(2, np.int64)
    return np.zeros(steps, STEP), *rows, episodes


@subroutine
def _keep(tables: Tables, observation: NDArray[np.float32]) -> int:
    """Copy an observation into a free row, and return that row."""
    if tables.rows[FREE]:
        tables.rows[FREE] -= 1
        row = np.int64(tables.free[tables.rows[FREE]])
    else:
        row = tables.rows[USED]
        tables.rows[USED] += 1
    for feature in range(len(observation)):
        tables.observations[row, feature] = observation[feature]
    return int(row)


@subroutine
def _release(tables: Tables, row: int) -> None:
    tables.free[tables.rows[FREE]] = row
    tables.rows[FREE] += 1


@subroutine
def _same_bits(first: NDArray[np.float32], second: NDArray[np.float32]) -> bool:
    """The indices of frames are stored among the numbers, and are no valid floats."""
    same = True
    for i in range(len(first)):
        same &= bool(np.float32(first[i]).view(np.int32) == np.float32(second[i]).view(np.int32))
    return same


@subroutine
def _evict(tables: Tables, slot: int) -> None:
    step = tables.steps[slot]
    _release(tables, step.observation)
    if step.follower == NONE or tables.steps[step.follower].observation != step.next_observation:
        _release(tables, step.next_observation)
    if step.follower != NONE:
        tables.steps[step.follower].previous = NONE
    elif tables.streams[step.stream].latest == slot:
        tables.streams[step.stream].latest = NONE


@subroutine
def _window_slot(tables: Tables, stream: int, position: int) -> int:
    return tables.capacity + stream * tables.n_step + position % tables.n_step


@inlined
def _complete(tables: Tables, stream: int, count: int, added: int) -> int:
    """Move the oldest `count` of a stream's waiting steps into the ring. Returns the new `added`."""
    episode = tables.streams[stream]
    for number in range(added, added + count):
        slot = number % tables.capacity
        if tables.steps[slot].is_held:
            _evict(tables, slot)
        tables.steps[slot] = tables.steps[_window_slot(tables, stream, episode.length - episode.waiting)]
        step = tables.steps[slot]
        step.is_held = True
        if step.previous != NONE:
            tables.steps[step.previous].follower = slot
        if step.follower != NONE:
            tables.steps[step.follower].previous = slot
        else:
            episode.latest = slot
        episode.waiting -= 1
    return added + count


@subroutine
def _count(tables: Tables, episode: np.record, given: np.record) -> None:
    """Keep the statistics of the rewards up to date."""
    count_reward(tables.seen[0], given.reward)
    episode.discounted_sum = given.reward + tables.gamma * episode.discounted_sum
    widen(tables.extremes, WENT_ON if given.discount else ENDED, given.reward)
    widen(tables.extremes, SUMS, episode.discounted_sum)
    widen(tables.extremes, LENGTHS, float(episode.length))
    if given.ends and given.discount and tables.gamma < 1:  # values go on beyond a time limit, as if episodes repeated
        widen(tables.extremes, SUMS, episode.discounted_sum / (1 - tables.gamma ** float(episode.length)))
    if given.discount < 0:  # the next reward is the other player's
        episode.discounted_sum = -episode.discounted_sum


@subroutine
def _end_episode(episode: np.record) -> None:
    episode.latest, episode.length, episode.waiting, episode.discounted_sum = NONE, 0, 0, 0.0


@kernel
def add_steps(tables: Tables, added: int, steps: Steps, which: NDArray[np.int64]) -> int:
    """Take in those of `steps` in turn. `added` counts the steps that were ever complete, and is returned anew."""
    for at in which:
        given = steps.outcomes[at]
        episode = tables.streams[given.stream]
        slot, given.row = _window_slot(tables, given.stream, episode.length), NONE
        if episode.latest != NONE:
            before = tables.steps[episode.latest]
            before.follower, before.goes_on = slot, not given.cut
            if _same_bits(tables.observations[before.next_observation], steps.start[at]):
                given.row = before.next_observation
        if given.row == NONE:
            given.row = _keep(tables, steps.start[at])

        step = tables.steps[slot]
        step.action, step.reward, step.discount = given.action, given.reward, given.discount
        step.observation, step.next_observation = given.row, _keep(tables, steps.end[at])
        step.previous, step.follower, step.goes_on = episode.latest, NONE, False
        step.position, step.stream = episode.length, given.stream
        episode.latest, episode.length, episode.waiting = slot, episode.length + 1, episode.waiting + 1
        _count(tables, episode, given)

        still_waiting = 0 if given.ends else min(1 if given.cut else episode.waiting, tables.n_step - 1)
        added = _complete(tables, given.stream, episode.waiting - still_waiting, added)
        if given.ends:
            _end_episode(episode)
    return added


@kernel
def copy_field(field: NDArray, values: NDArray, given: NDArray, which: NDArray[np.int64]) -> None:
    """For steps that were just added, copy their rows of `values` to the rows of their observations."""
    for at in which:
        for column in range(field.shape[1]):
            field[given[at].row, column] = values[at, column]


@kernel
def drop_waiting(tables: Tables, stream: int) -> int:
    """End a stream's episode without the steps that wait. Returns the oldest slot whose return read one, or NONE."""
    episode = tables.streams[stream]
    slot, oldest = episode.latest, NONE
    for _ in range(episode.waiting):
        step = tables.steps[slot]
        slot = step.previous
        _release(tables, step.next_observation)
        if slot == NONE or tables.steps[slot].next_observation != step.observation:
            _release(tables, step.observation)
        if slot != NONE:
            tables.steps[slot].follower, tables.steps[slot].goes_on = NONE, False
    for _ in range(tables.n_step - 1):
        if slot != NONE:
            oldest, slot = slot, tables.steps[slot].previous
    _end_episode(episode)
    return oldest
