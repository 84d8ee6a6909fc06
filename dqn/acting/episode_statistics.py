"""The running totals of each stream's episode, and the step that a store gets for an environment's answer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.acting.rewards import ENDED, LENGTHS, SUMS, WENT_ON, widen
from dqn.jit import kernel
from dqn.replay.encoder import accept
from dqn.replay.n_step import Streams
from dqn.replay.reward_scale import in_stored_unit

# The discounted sum is of the rewards so far, with the latest at full weight. Between episodes, `playing` is false.
_TOTALS = [(name, np.float64) for name in ("total_reward", "discounted_sum", "lives")]
IN_PROGRESS = np.dtype([*_TOTALS, ("length", np.int64), ("playing", bool)], align=True)
FINISHED = np.dtype([("step", np.int64), ("total_reward", np.float64), ("length", np.int64)])


class EpisodeStatistics(NamedTuple):
    rows: NDArray[np.float32]  # the encoder's
    episodes: NDArray  # (streams,) of IN_PROGRESS
    answers: NDArray  # the inbox's
    steps: NDArray  # (streams,) of STEP, for the store
    finished: NDArray  # (streams,) of FINISHED
    extremes: NDArray[np.float64]  # a `RewardRange`'s
    seen: NDArray  # a `RewardScale`'s
    reward_clip: float
    cut_traces: bool
    entries_column: int  # the encoder's, or −1 unless actions are factored


@kernel
def begin(tally: EpisodeStatistics, streams: Streams) -> None:
    for stream in streams:
        accept(tally.rows, stream)
        episode = tally.episodes[stream]
        episode.total_reward, episode.discounted_sum, episode.length = 0.0, 0.0, 0
        episode.lives, episode.playing = tally.answers[stream].lives, True


@kernel
def count(
    tally: EpisodeStatistics,
    streams: Streams,
    actions: NDArray[np.int64],
    explored: NDArray[np.int64],
    history: NDArray[np.int32],
    gamma: float,
    steps_before: int,
) -> int:
    """Count a step of each of `streams`, and return how many episodes it wrote to `finished`.

    `actions` has a row of entries for each stream. `history` gets each episode's, as far as it has room.
    """
    finished = 0
    for position, stream in enumerate(streams):
        accept(tally.rows, stream)
        episode, answer, step = tally.episodes[stream], tally.answers[stream], tally.steps[stream]
        for axis, entry in enumerate(actions[stream]):
            if episode.length < history.shape[1]:
                history[stream, episode.length, axis] = entry
            if tally.entries_column >= 0:
                tally.rows[0, stream, tally.entries_column + axis] = entry
        episode.length += 1
        episode.total_reward += answer.reward

        reward = min(max(answer.reward, -tally.reward_clip), tally.reward_clip)
        final = answer.terminated or answer.lives < episode.lives
        episode.lives, episode.discounted_sum = answer.lives, reward + gamma * episode.discounted_sum
        widen(tally.extremes, ENDED if final else WENT_ON, reward)
        widen(tally.extremes, SUMS, episode.discounted_sum)
        widen(tally.extremes, LENGTHS, float(episode.length))
        step.action, step.reward = actions[stream, 0], in_stored_unit(tally.seen[0], reward)
        step.terminated, step.truncated, step.cut = final, answer.truncated, tally.cut_traces and explored[stream] != 0

        if answer.terminated or answer.truncated:
            if not final and gamma < 1:  # the values go on beyond a time limit, as if such episodes repeated
                widen(tally.extremes, SUMS, episode.discounted_sum / (1 - gamma ** float(episode.length)))
            done = tally.finished[finished]
            done.step, done.total_reward, done.length = (
                steps_before + position + 1,
                episode.total_reward,
                episode.length,
            )
            episode.playing = False
            finished += 1
    return finished
