"""Hindsight experience replay (Andrychowicz et al., 2017): a sampled step may get a goal that its episode reached.

The store keeps the real steps. Before a pass of updates, its batches are drawn and relabelled into a small table of
transitions, which is all that the engines see.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dqn.errors import SettingError
from dqn.jit import specialize
from dqn.replay import relabelling, sampler
from dqn.replay.batch import Batch, batch_of
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.goal_task import Flags, Floats, GoalTask
from dqn.replay.n_step import START, TRANSITION, Transitions
from dqn.replay.tables import NONE
from dqn.settings import Replay, Settings
from dqn.settings.groups import STRATEGIES
from dqn.spaces.goals import GoalColumns

_MOST_SAMPLES = 4_096  # of a pass, unless one batch has more


class HindsightBuffer(ReplayBuffer):
    """A batch's slots are places in the table of the current pass. The other keywords are those of `ReplayBuffer`.

    A step's later actions were chosen for another goal than its new one. So with `cut_traces` a relabelled return has
    one step, and without it, it follows those actions until the new goal ends the episode.
    """

    def __init__(self, features: int, settings: Settings, goals: GoalColumns, task: GoalTask, **keywords: Any) -> None:
        self._batches = min(settings.updates, max(_MOST_SAMPLES // settings.batch_size, 1))  # of a pass
        size, own = self._batches * settings.batch_size, settings.hindsight
        self._spare_rows = 2 * size
        super().__init__(features, settings.replay, **keywords)
        self.task, self._goals, self._clip = task, goals, settings.reward_clip
        self._table = Transitions(self.store.tables.observations, np.zeros(size, TRANSITION))
        self._draws = np.zeros((self._batches, 2, settings.batch_size))  # places in the table, and their weights
        self._draws[:, 0] = np.arange(size).reshape(self._batches, -1)
        noted = {"priorities": np.zeros(size if self.wants_priorities else 0), "min_priority": 0.0}
        self._noting = sampler.empty_sampler(Replay(capacity=size))._replace(kind=sampler.DRAWN, **noted)  # type: ignore[arg-type]
        self._may_shift = settings.distribution.kind == "none" and settings.reward_clip is None
        self._handed_out, self._seen = 0, 0  # batches of this pass, and steps that the task was told of

        n_step = 1 if settings.cut_traces else settings.n_step
        self._relabelled = np.zeros(size * n_step, relabelling.RELABELLED)
        how = self.store.tables.steps, STRATEGIES.index(own.strategy), float(own.share), n_step
        fixed = *how, np.zeros(relabelling.FARTHEST_GOAL, np.int64)
        examples = np.zeros(0, np.int64), np.zeros(0), self._relabelled
        self._choose = partial(specialize(relabelling.choose_goals, *fixed, *examples), *fixed)
        columns = relabelling.Columns(
            goals.achieved.start, goals.desired.start, goals.desired.stop - goals.desired.start
        )
        results = self._relabelled, np.zeros(0), np.zeros(0, bool), self._table.outcomes
        fold = specialize(relabelling.fold_relabelled, self.store.tables, columns, *results)
        self._fold_relabelled = partial(fold, self.store.tables, columns)

    def learn_a_prize_as_costs(self) -> None:
        """With 1 at the goal and 0 elsewhere, values differ by 1 − γ, which the noise of a maximum outgrows.

        So the network learns them less a constant, in a unit that makes each step cost 1. That changes no policy.
        """
        scale, gamma = self.store.reward_scale, self.store.tables.gamma
        if self._may_shift and self.task.has_a_prize and (self.value_offset or scale.is_on) and gamma < 1:
            offset, unit = self.task.as_costs(gamma)
            if unit > 0 and offset != self.value_offset:
                self.value_offset = offset
                scale.fix(unit)

    def passes(self, batch_size: int, updates: int) -> Iterator[int]:
        self._tell_the_task()
        if self.value_offset:  # a real episode may have gone on past its goal
            self.learn_a_prize_as_costs()
        for done in range(0, updates if self.store.added else 0, self._batches):
            batches = min(updates - done, self._batches)
            slots = self._draw_pass(batches, batch_size)
            self._relabel(slots)
            if self.value_offset:
                drawn = self._table.outcomes[: len(slots)]
                drawn["reward"] -= self.value_offset / self.store.reward_scale.unit * (1 - drawn["discount"])
            self._handed_out = 0
            yield batches
            if self.wants_priorities:
                super().update_priorities(slots, self._noting.priorities[: len(slots)])

    def _draw_pass(self, batches: int, size: int) -> NDArray[np.int64]:
        """A prioritized batch is stratified and weighted by itself, and uniform ones can be drawn together."""
        drawn = (
            [self.draw(size, 1.0) for _ in range(batches)]
            if self.wants_priorities
            else [self.draw(batches * size, 1.0)]
        )
        slots, weights = map(np.concatenate, zip(*drawn, strict=True))
        self._draws[:batches, 1] = weights.reshape(batches, size)
        return np.asarray(slots)

    def _relabel(self, slots: NDArray[np.int64]) -> None:
        outcomes = self._table.outcomes
        super().transitions().outcomes.take(slots, out=outcomes[: len(slots)])
        relabelled = self._relabelled[: self._choose(slots, self.rng.random(len(slots)), self._relabelled)]
        if not len(relabelled):
            return
        starts = outcomes["rows"][: len(slots), START].copy()
        self._fold_relabelled(relabelled, *self._outcomes_of(relabelled), outcomes)
        for field in self.store.fields.values():
            field[outcomes["rows"][: len(slots), START]] = field[starts]

    def _outcomes_of(self, relabelled: NDArray) -> tuple[Floats, Flags]:
        """Each step's reward for its new goal, and whether it ends the episode. What no goal caused stays as it was."""
        task, steps, columns = self.task, self.store.tables.steps, self._goals
        achieved, goals = (self._goal(relabelled[rows], columns.achieved) for rows in ("end", "goal"))
        rewards = task.rewards(achieved, goals)
        ends, terminated = task.ends(achieved, goals, rewards), steps["discount"][relabelled["slot"]] == 0
        which = np.arange(len(rewards)) if task.has_other_rewards else np.flatnonzero(terminated)
        if len(which):
            real = achieved[which], self._goal(relabelled["start"][which], columns.desired)
            real_rewards = task.rewards(*real)
            ends[which] |= terminated[which] & ~task.ends(*real, real_rewards)
            if task.has_other_rewards:
                return self._clipped(rewards) + steps["reward"][relabelled["slot"]] - self._clipped(real_rewards), ends
        return self._clipped(rewards), ends

    def _clipped(self, rewards: Floats) -> Floats:
        return rewards if self._clip is None else rewards.clip(-self._clip, self._clip)

    def _goal(self, rows: NDArray[np.integer], columns: slice) -> NDArray:
        normalizer = self.store.encoder and self.store.encoder.normalizer
        features = self.store.tables.observations[rows, columns]
        return self._goals.decode(features, normalizer.origin[columns] if normalizer else None)

    def _tell_the_task(self) -> None:
        store = self.store
        slots, self._seen = (
            np.arange(max(self._seen, store.added - len(store)), store.added) % store.capacity,
            store.added,
        )
        if len(slots):
            steps = store.tables.steps[slots]
            went_on = (steps["follower"] != NONE) | (store.tables.streams["latest"][steps["stream"]] == slots)
            goals = (
                self._goal(steps["next_observation"], self._goals.achieved),
                self._goal(steps["observation"], self._goals.desired),
            )
            self.task.see(*goals, steps["reward"], went_on, steps["discount"] == 0)

    def sample(self, batch_size: int, *, beta: float = 1.0) -> Batch:
        places, weights = self._draws[self._handed_out]
        self._handed_out += 1
        slots = places.astype(np.int64)
        return batch_of(self.store, self._table.outcomes.take(slots), (weights**beta).astype(np.float32), slots)

    def update_priorities(self, slots: ArrayLike, errors: ArrayLike) -> None:
        self._noting.priorities[np.asarray(slots)] = np.abs(errors)

    def transitions(self) -> Transitions:
        return self._table

    def burst_arguments(self, batches: int, size: int) -> tuple[Transitions, sampler.Sampler, int, NDArray[np.float64]]:
        first, self._handed_out = self._handed_out, self._handed_out + batches
        return self._table, self._noting, 0, self._draws[first : self._handed_out].reshape(batches, 2 * size)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "hindsight": self.task.state_dict() | {"seen": self._seen, "offset": self.value_offset}
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        if "hindsight" not in state:
            raise SettingError("This state is of an agent without hindsight.")
        super().load_state_dict(state)
        self.task.load_state_dict(state["hindsight"])
        self._seen, self.value_offset = int(state["hindsight"]["seen"]), float(state["hindsight"].get("offset", 0))
