"""What the runner asks of an agent. A class needs these methods, not these protocols as bases."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Watch = Callable[[float, bool], None]
"""Told what share of a run is done, and whether it was just evaluated. It may raise KeyboardInterrupt."""


class Policy(Protocol):
    """The built-in ones also have `reset()` and `act_batch(observations)`. Evaluation calls `reset` if there is one."""

    def act(self, observation: Any, *, mask: ArrayLike | None = None) -> Any:
        """The greedy action, in the environment's own action space."""

    def q_values(self, observation: Any) -> NDArray[np.floating]:
        """One Q-value for each action."""

    def save(self, path: Path) -> None:
        """Write a policy file, as docs/reference/policy-files.md describes it."""


class Learner(Protocol):
    """Built as `Class(env, **its config keys)`, plus those of steps, gamma, seed, device, engine and grid it takes.

    It may also have `describe()`, a mapping of labels to words that the run prints, `results()`, numbers for
    result.json, `files()`, a mapping of file names to functions that write a path, `start_from(path)`, which
    takes the weights of a policy file, and an `engine` attribute. Without the two state methods it can't resume.
    With `salvage()`, as `dqn.DQN` has it, the run writes a checkpoint at the step at which its environment fails.
    """

    @property
    def steps(self) -> int:
        """Environment steps taken so far."""

    def advance(self, steps: int) -> Iterable[tuple[int, float, int]]:
        """Take that many more steps. Gives (step, return, length) for each episode that ended.

        How a run is cut into calls must not change what is learned.
        """

    def metrics(self) -> Mapping[str, float]:
        """Numbers to log, about the time since the last call."""

    def policy(self) -> Policy:
        """The current greedy policy."""

    def state_dict(self) -> Mapping[str, Any]:
        """All that the run's future depends on, as nested plain values and NumPy arrays."""

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from a `state_dict`."""
