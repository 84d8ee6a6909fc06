"""Exploring with a guide, which is a policy that the user already has, as in jump-start RL (Uchendu et al., 2023).

The environment reports the guide's action with each observation. The guide plays some stretches in the agent's place,
and its action is stored with every step, for the margin loss.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from dqn.acting.exploration import Exploration
from dqn.acting.step_buffer import StepBuffer
from dqn.replay.store import ADVICE, NO_ADVICE
from dqn.replay.tables import Streams

_IMPOSING = 0.02  # above this weight, even a greedy action follows the margin more than the values


class Guide(Protocol):
    """Decides how far the agent relies on the guide."""

    weight: float  # of the margin loss, from 0 to 1

    def epsilon(self, scheduled: float) -> float:
        """The share of random actions that is left of the agent's own."""

    def leads(self, stream: int) -> bool:
        """Whether the guide's action takes the place of the greedy one."""

    def see(self, stream: int, reward: float, ended: bool) -> None:
        """Told of every step, in order."""

    def state_dict(self) -> dict[str, Any]: ...

    def load_state_dict(self, state: Mapping[str, Any]) -> None: ...


class Following:
    """A collector's part that follows a guide. `fields` is what the store keeps of it with each step."""

    def __init__(self, guide: Guide, results: StepBuffer, entries: int) -> None:
        self.guide, self._results = guide, results
        self._latest, self._acted_on = np.full((2, len(results.results), entries), NO_ADVICE, np.int32)
        self.imposed = np.zeros(len(results.results), np.int64)  # whether an action is the guide's doing
        results.advice, self.fields = self._latest, {ADVICE: self._acted_on}

    def steer(self, exploration: Exploration) -> None:
        """Replace the greedy actions that `exploration` has just chosen, where the guide leads."""
        for stream in range(len(self._acted_on)):
            self.steer_one(stream, exploration, row=stream)

    def steer_one(self, stream: int, exploration: Exploration, *, row: int) -> None:
        """The same for one stream, whose action `exploration` has in that row."""
        advice = self._acted_on[stream]
        advice[...] = self._latest[stream] if self.guide.weight else NO_ADVICE
        leads = advice[0] != NO_ADVICE and self.guide.leads(stream)
        if leads:
            exploration.replace_greedy(row, advice - 1)
        self.imposed[stream] = leads or self.guide.weight > _IMPOSING

    def see(self, streams: Streams) -> None:
        for stream in streams.tolist():
            reward, _, terminated, truncated, _ = self._results.results.item(stream)
            self.guide.see(stream, reward, bool(terminated or truncated))

    def state_dict(self) -> dict[str, Any]:
        arrays = {"latest": self._latest.copy(), "acted_on": self._acted_on.copy(), "imposed": self.imposed.copy()}
        return arrays | {"guide": self.guide.state_dict()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._latest[...], self._acted_on[...], self.imposed[...] = state["latest"], state["acted_on"], state["imposed"]
        self.guide.load_state_dict(state["guide"])
