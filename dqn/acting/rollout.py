"""The collector's loop as one kernel, for a compiled environment: act, step and store.

It does what `Collector.collect` does with a vector environment, through the same kernels, on the same arrays and with
the same random numbers. So either can go on from wherever the other stopped.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.acting.episode_statistics import EpisodeStatistics, begin, count
from dqn.acting.exploration import Choosing, epsilon_greedy, start_probability
from dqn.compiled.stepping import FIRST, REACHED, STEP_AND_RESET, Copies
from dqn.engines.fused.acting import Pass, values
from dqn.jit import kernel, subroutine
from dqn.jit.closures import BitStream, Bound, call, next_double, next_uint32
from dqn.replay.tables import Steps, Streams, Tables, add_steps
from dqn.spaces.normalizer import Counting, count_rows, standardize

# Why the kernel returned. A positive number is a fault of the environment.
DONE, HAS_OUTLIER, Q_NOT_FINITE, TERMINATED = 0, -1, -2, -3
# The steps taken, those that the store has completed, the streams whose launched step is stored, the episodes in
# `ended`, and whether the environment is running. The normalizer last saw `seen` of `Actor.streams`, from `seen_at` on.
PROGRESS = np.dtype([(name, np.int64) for name in ("steps", "added", "stored", "ended", "in_env", "seen", "seen_at")])


class Actor(NamedTuple):
    """The collector's arrays."""

    statistics: EpisodeStatistics
    choosing: Choosing
    mean_duration: float  # of a random action
    rng: BitStream
    seeds: NDArray[np.int64]
    origin: NDArray[np.float64]
    steps: Steps
    history: NDArray[np.int32]
    action_table: NDArray[np.float64]  # a row of entries for each action
    may_terminate: bool
    inputs: NDArray[np.float32]  # the network's
    everyone: Streams
    streams: Streams  # room for a list of some
    ended: NDArray  # of FINISHED
    progress: NDArray  # (1,) of PROGRESS


@subroutine
def _stage(actor: Actor, observations: NDArray[np.float64], masks: NDArray[np.float64], streams: Streams) -> None:
    """Their observations and masks. A mask that allows nothing, at an episode's end, is stored as allowing all."""
    staged, features = actor.statistics.rows[2], len(actor.origin)
    for stream in streams:
        for feature in range(features):
            staged[stream, feature] = observations[stream, feature] - actor.origin[feature]
        allows_any = False
        for action in range(masks.shape[1]):
            allows_any |= masks[stream, action] != 0
        for action in range(masks.shape[1]):
            staged[stream, features + action] = masks[stream, action] != 0 or not allows_any


@subroutine
def _see(counting: Counting | None, actor: Actor, streams: Streams, first_step: int) -> bool:
    """Count their staged observations in the normalizer, and return whether it has an outlier to report."""
    if counting is None:
        return False
    actor.progress[0].seen, actor.progress[0].seen_at = len(streams), first_step
    return count_rows(counting, actor.statistics.rows[2], streams, first_step)


@subroutine
def _begin_episodes(actor: Actor, counting: Counting | None, copies: Copies) -> bool:
    idle = 0
    for stream in range(len(actor.streams)):
        if not actor.statistics.episodes[stream].playing:
            actor.streams[idle], actor.seeds[stream] = stream, next_uint32(actor.rng) >> 1  # as integers(2**31) draws
            idle += 1
    _stage(actor, copies.observations[FIRST], copies.masks[FIRST], actor.streams[:idle])
    has_outlier = idle > 0 and _see(counting, actor, actor.streams[:idle], actor.progress[0].steps)
    begin(actor.statistics, actor.streams[:idle])
    return has_outlier


@subroutine
def _choose(actor: Actor, counting: Counting | None, network: Pass, epsilon: float) -> bool:
    """Choose each stream's action, and return whether the Q-values were finite."""
    choosing, rows, any_greedy = actor.choosing, actor.statistics.rows, False
    probability = start_probability(epsilon, choosing.longest, actor.mean_duration)
    for row in range(len(choosing.draws)):
        for stream in range(choosing.draws.shape[1]):
            choosing.draws[row, stream] = next_double(actor.rng)
            any_greedy |= row == 0 and choosing.draws[row, stream] >= probability
    if any_greedy:
        for stream in range(len(actor.inputs)):
            for feature in range(actor.inputs.shape[1]):
                actor.inputs[stream, feature] = rows[1, stream, feature]
        if counting is not None:
            standardize(actor.inputs, counting.affine, actor.inputs)
        values(*network, actor.inputs, choosing.q)
    return epsilon_greedy(choosing, probability)


@subroutine
def _step(actor: Actor, copies: Copies, environment: Bound) -> int:
    """Step every copy, and put the results in the step buffer. Returns the environment's fault, if any."""
    for stream in range(len(copies.actions)):
        for entry in range(copies.actions.shape[1]):
            copies.actions[stream, entry] = actor.action_table[actor.choosing.entries[stream, 0], entry]
    actor.progress[0].in_env = 1
    fault: int = call(environment, STEP_AND_RESET)
    if fault:
        return fault
    actor.progress[0].in_env = 0
    for stream in range(len(copies.outcomes)):
        outcome, result = copies.outcomes[stream], actor.statistics.results[stream]
        result.reward, result.terminated, result.truncated = outcome.reward, outcome.terminated, outcome.truncated
    _stage(actor, copies.observations[REACHED], copies.masks[REACHED], actor.everyone)
    return DONE


@subroutine
def _store(actor: Actor, counting: Counting | None, tables: Tables, last: int) -> int:
    """Store the launched steps in the order of their streams, up to the step `last`."""
    progress, statistics, choosing = actor.progress[0], actor.statistics, actor.choosing
    streams = actor.streams[: min(len(actor.streams) - progress.stored, last - progress.steps)]
    for place in range(len(streams)):
        streams[place] = progress.stored + place
    has_outlier = _see(counting, actor, streams, progress.steps + 1)
    ended = count(
        statistics, streams, choosing.entries, choosing.is_random, actor.history, tables.gamma, progress.steps
    )
    progress.added = add_steps(tables, progress.added, actor.steps, streams)
    for place in range(ended):
        actor.ended[progress.ended + place] = statistics.finished[place]
    progress.steps += len(streams)
    progress.stored += len(streams)
    progress.ended += ended
    for stream in streams[: 0 if actor.may_terminate else len(streams)]:
        if statistics.results[stream].terminated:
            return TERMINATED
    return HAS_OUTLIER if has_outlier else DONE


@kernel
def roll_out(
    actor: Actor,
    counting: Counting | None,
    copies: Copies,
    environment: Bound,
    network: Pass,
    tables: Tables,
    epsilons: NDArray[np.float64],
    last: int,
) -> int:
    """Go on to the step `last`, or until `actor.ended` is full. `epsilons` has an entry for each launch up to there."""
    progress, streams, launches = actor.progress[0], len(actor.streams), 0
    while progress.steps < last and progress.ended + streams <= len(actor.ended):
        if progress.stored == streams:
            if _begin_episodes(actor, counting, copies):
                return HAS_OUTLIER
            if not _choose(actor, counting, network, epsilons[launches]):
                return Q_NOT_FINITE
            progress.stored, launches = 0, launches + 1
            fault = _step(actor, copies, environment)
            if fault:
                return fault
        reason = _store(actor, counting, tables, last)
        if reason:
            return reason
    return DONE
