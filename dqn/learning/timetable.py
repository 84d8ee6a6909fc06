"""When an agent explores and learns. It all follows from the step, however a run is cut into calls."""

import warnings
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from dqn.schedules import Schedule
from dqn.settings import Settings

_OFFLINE_BURST = 32  # updates
_FEW = 16  # steps, for which NumPy is slower than a loop


class Burst(TypedDict):
    """The arguments of `Updater.update`."""

    lr: float
    beta: float
    progress: float
    count: int | None


class BySteps:
    """A schedule as a function of the step, in a run of `steps` steps."""

    def __init__(self, schedule: Schedule, steps: int) -> None:
        self._schedule, self._steps = schedule, steps

    def __call__(self, step: int) -> float:
        return self._schedule(step / self._steps)

    def at_each(self, steps: range) -> ArrayLike:
        """The same values to the last bit, which NumPy's cosine and power would not give."""
        schedule = self._schedule
        if steps.start / self._steps >= schedule.fraction:
            return np.full(len(steps), schedule.end)
        if len(steps) <= _FEW or schedule.shape != "linear":
            return list(map(self, steps))
        progress = np.arange(steps.start, steps.stop, steps.step) / self._steps
        moving = schedule.start + (schedule.end - schedule.start) * (progress / schedule.fraction)
        return np.where(progress < schedule.fraction, moving, schedule.end)


class Timetable:
    """The schedules, laid out over a run of `steps` steps. A burst of updates comes every `train_every` steps."""

    def __init__(self, settings: Settings, steps: int) -> None:
        self._settings, self.steps, self._period = settings, steps, settings.train_every
        self._is_prioritized = settings.replay.prioritized
        self.epsilon = BySteps(settings.epsilon, steps)

    def lr(self, step: int) -> float:
        return self._settings.lr * self._settings.lr_scale(step / self.steps)

    def beta(self, step: int) -> float:
        return self._settings.replay.beta(step / self.steps)

    def next_stop(self, step: int) -> int:
        """The first step after `step` at which a burst may be due."""
        return step + self._period - step % self._period

    def burst(self, before: int, step: int) -> Burst | None:
        """The one that is due after the steps from `before` to `step`, which is no later than the next stop."""
        if step == before or step % self._period or step < self._settings.learning_starts:
            return None
        beta = self.beta(step) if self._is_prioritized else 1.0
        return {"lr": self.lr(step - 1), "beta": beta, "progress": step / self.steps, "count": None}

    def warn_past_the_end(self, step: int) -> None:
        if step == self.steps + 1 and self.lr(step) == 0:
            warnings.warn(
                f"The agent has gone past its steps={self.steps:,}, where its learning rate has reached 0, so it learns"
                " no more. To learn without end, give lr_scale=dqn.Schedule(1, 0.1) or the like.",
                RuntimeWarning,
                stacklevel=3,
            )

    def values(self, step: int) -> dict[str, float]:
        """Those of the schedules that are in use."""
        values = {} if self._settings.offline else {"epsilon": self.epsilon(step)}
        return values | {"lr": self.lr(step)} | ({"beta": self.beta(step)} if self._is_prioritized else {})


class OfflineTimetable(Timetable):
    """On a log a step is an update. The schedules move on after each whole burst, wherever a call ends."""

    def __init__(self, settings: Settings, steps: int) -> None:
        super().__init__(settings, steps)
        self._period = _OFFLINE_BURST

    def burst(self, before: int, step: int) -> Burst:
        first = before - before % self._period
        return {"lr": self.lr(first), "beta": self.beta(first), "progress": first / self.steps, "count": step - before}
