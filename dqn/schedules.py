"""Values that change over a run: ε, the learning rate and β."""

import math
from dataclasses import dataclass

from dqn.declaration import NamedFields, check_settings, setting
from dqn.errors import SettingError, check_number


@dataclass
class Schedule(NamedFields):
    """Moves from `start` to `end` over the first `fraction` of a run, and then stays at `end`.

    `shape` is "linear", "cosine" or "exponential". A schedule with both `start` and `end` is complete. If an agent gets
    one that lacks either, the fields that are left out keep that setting's defaults, as on the command line.
    """

    start: float = setting(1.0, "{}, at the start")
    end: float = setting(0.0, "{}, at the end of its schedule")
    fraction: float = setting(1.0, "the share of the run's steps that this schedule takes", at_most=1)
    shape: str = setting("linear", "how it moves", choices=("linear", "cosine", "exponential"))

    def __call__(self, progress: float) -> float:
        """The value once the share `progress` of the run's steps is done."""
        if progress >= self.fraction:
            return float(self.end)
        done = progress / self.fraction
        if self.shape == "exponential":
            return self.start * math.pow(self.end / self.start, done)
        if self.shape == "cosine":
            done = (1 - math.cos(math.pi * done)) / 2
        return self.start + (self.end - self.start) * done

    def check(self, name: str, *, most: float = math.inf) -> None:
        check_settings(self, f"{name}.")
        check_number(f"{name}.start", self.start, most=most)
        check_number(f"{name}.end", self.end, most=most)
        if self.shape == "exponential" and 0 in (self.start, self.end):
            raise SettingError(f"{name}.start and .end must be above 0 when the shape is exponential.")
