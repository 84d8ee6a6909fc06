"""The kernels of hindsight: choosing another goal for a step, and folding its return for that goal."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel, subroutine
from dqn.replay.n_step import END, START
from dqn.replay.rewards import ENDED, SUMS, WENT_ON, count_reward, widen
from dqn.replay.tables import NONE, Tables
from dqn.settings.groups import STRATEGIES

FUTURE, FINAL, EPISODE = map(STRATEGIES.index, ["future", "final", "episode"])
FARTHEST_GOAL = 1_000  # steps away, which bounds the cost of a sample in an endless episode

# A step of a relabelled return: the sample that it is for, its slot, and the rows of its observations and of the goal.
RELABELLED = np.dtype([(name, np.int64) for name in ("sample", "slot", "start", "end", "goal")])


class Columns(NamedTuple):
    """Where a stored row has its goals, and how many features each has."""

    achieved: int
    desired: int
    size: int


@subroutine
def _goal_row(steps: NDArray, slot: int, strategy: int, draw: float, reached: NDArray[np.int64]) -> int:
    """The row of an observation of the same episode, as far as that is stored."""
    for _ in range(FARTHEST_GOAL // 2 if strategy == EPISODE else 0):
        if steps[slot].previous == NONE:
            break
        slot = steps[slot].previous
    count = 0
    while slot != NONE and count < len(reached):
        reached[count], slot, count = steps[slot].next_observation, steps[slot].follower, count + 1
    return int(reached[count - 1 if strategy == FINAL else int(draw * count)])


@kernel
def choose_goals(
    steps: NDArray,
    strategy: int,
    share: float,
    n_step: int,
    reached: NDArray[np.int64],
    slots: NDArray[np.int64],
    draws: NDArray[np.float64],
    relabelled: NDArray,
) -> int:
    """For the `share` of the samples that get another goal, list up to `n_step` steps each. Returns their number."""
    count = 0
    for sample, slot in enumerate(slots):
        if draws[sample] < share:
            goal = _goal_row(steps, slot, strategy, draws[sample] / share, reached)
            for _ in range(n_step):
                own, step = relabelled[count], steps[slot]
                own.sample, own.slot, own.goal, count = sample, slot, goal, count + 1
                own.start, own.end = step.observation, step.next_observation
                if not step.goes_on:
                    break
                slot = step.follower
    return count


@subroutine
def _copy_with_goal(observations: NDArray[np.float32], columns: Columns, row: int, goal: int, to: int) -> None:
    for feature in range(observations.shape[1]):
        observations[to, feature] = observations[row, feature]
    for feature in range(columns.size):
        observations[to, columns.desired + feature] = observations[goal, columns.achieved + feature]


@kernel
def fold_relabelled(
    tables: Tables,
    columns: Columns,
    relabelled: NDArray,
    rewards: NDArray[np.float64],
    ends: NDArray[np.bool_],
    transitions: NDArray,
) -> None:
    """Rewrite the transitions of those samples. Each has two spare rows of the store, which come last.

    The new rewards count in the store's statistics, since a sparse one may never be seen otherwise.
    """
    first_spare, seen = len(tables.observations) - 2 * len(transitions), tables.seen[0]
    sample, is_over = NONE, False
    for at in range(len(relabelled)):
        own = relabelled[at]
        transition, row = transitions[own.sample], first_spare + 2 * own.sample
        if own.sample != sample:
            sample, is_over = own.sample, False
            transition.reward, transition.discount, transition.steps = 0.0, 1.0, 0.0
            transition.rows[START], transition.rows[END] = row, row + 1
            _copy_with_goal(tables.observations, columns, own.start, own.goal, row)
        if not is_over:
            is_over = ends[at]
            count_reward(seen, rewards[at])
            widen(tables.extremes, ENDED if is_over else WENT_ON, rewards[at])
            widen(tables.extremes, SUMS, rewards[at])
            transition.reward += transition.discount * rewards[at] / (seen.unit or 1.0)
            transition.discount *= 0.0 if is_over else tables.gamma
            transition.steps += 1
            if is_over or at + 1 == len(relabelled) or relabelled[at + 1].sample != sample:
                _copy_with_goal(tables.observations, columns, own.end, own.goal, row + 1)
