"""The running totals of each stream's episode, and the step that the store gets for an environment's result."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel
from dqn.replay.encoder import accept
from dqn.replay.tables import Streams

# Between episodes, `playing` is false.
_TOTALS = [("total_reward", np.float64), ("lives", np.float64), ("length", np.int64)]
IN_PROGRESS = np.dtype([*_TOTALS, ("playing", bool), ("second_moves", bool)], align=True)
FINISHED = np.dtype([("step", np.int64), ("total_reward", np.float64), ("length", np.int64)])


class EpisodeStatistics(NamedTuple):
    rows: NDArray[np.float32]  # the encoder's
    episodes: NDArray  # (streams,) of IN_PROGRESS
    results: NDArray  # the step buffer's
    steps: NDArray  # (streams,) of GIVEN, for the store
    finished: NDArray  # (streams,) of FINISHED
    reward_clip: float
    cut_traces: bool
    time_limit_ends: bool


@kernel
def begin(statistics: EpisodeStatistics, streams: Streams) -> None:
    for stream in streams:
        accept(statistics.rows, stream)
        episode = statistics.episodes[stream]
        episode.total_reward, episode.length = 0.0, 0
        episode.lives, episode.playing = statistics.results[stream].lives, True
        episode.second_moves = statistics.results[stream].second_moves


@kernel
def count(
    statistics: EpisodeStatistics,
    streams: Streams,
    actions: NDArray[np.int64],
    explored: NDArray[np.int64],
    history: NDArray[np.int32],
    gamma: float,
    steps_before: int,
) -> int:
    """Count a step of each of `streams`, and return how many episodes it wrote to `finished`.

    `actions` has a row of entries for each stream. `history` gets each episode's, as far as it has room. In a game,
    a step has the reward of the player who moved, and a negative discount if the other moves next (negamax).
    """
    finished = 0
    for position, stream in enumerate(streams):
        accept(statistics.rows, stream)
        episode, result, step = statistics.episodes[stream], statistics.results[stream], statistics.steps[stream]
        if episode.length < history.shape[1]:
            for axis, entry in enumerate(actions[stream]):
                history[stream, episode.length, axis] = entry
        is_terminal = result.terminated or result.lives < episode.lives
        is_terminal |= result.truncated and statistics.time_limit_ends
        episode.length, episode.lives = episode.length + 1, result.lives
        episode.total_reward += result.reward

        step.action = actions[stream, 0]
        reward = -result.reward if episode.second_moves else result.reward
        step.reward = min(max(reward, -statistics.reward_clip), statistics.reward_clip)
        step.discount = 0.0 if is_terminal else gamma if result.second_moves == episode.second_moves else -gamma
        episode.second_moves = result.second_moves
        step.ends, step.cut = is_terminal or result.truncated, statistics.cut_traces and explored[stream] != 0
        if result.terminated or result.truncated:
            done = statistics.finished[finished]
            done.step, done.length = steps_before + position + 1, episode.length
            done.total_reward = episode.total_reward
            episode.playing = False
            finished += 1
    return finished
