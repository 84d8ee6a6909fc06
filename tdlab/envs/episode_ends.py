"""What the training environments say at the end of each episode."""

import re
from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from dqn.acting.final_info import MOST_KEYS, numbers_in

SUCCESS = "is_success"


class InfoMeans:
    """The mean of each number in `info`, over the episodes that reported it at their end."""

    def __init__(self) -> None:
        self._totals: dict[str, list[float]] = {}  # the sum and the count
        self._episodes, self._has_success = 0, False

    def add(self, numbers: Mapping[str, float]) -> None:
        self._episodes += 1
        for key, value in numbers.items():
            if key in self._totals or len(self._totals) < MOST_KEYS or key == SUCCESS:
                total = self._totals.setdefault(key, [0.0, 0])
                total[0] += bool(value) if key == SUCCESS else value
                total[1] += 1

    def take(self) -> dict[str, float]:
        """The means since the last call, as `info/key` and `success_rate`. An episode that claims no success failed."""
        totals, episodes, self._totals, self._episodes = self._totals, self._episodes, {}, 0
        self._has_success |= SUCCESS in totals
        successes = totals.pop(SUCCESS, [0.0])[0]
        means = {f"info/{_as_metric(key)}": total / count for key, (total, count) in totals.items()}
        return means | ({"success_rate": successes / episodes} if self._has_success and episodes else {})

    def state_dict(self) -> dict[str, Any]:
        totals = [[key, *total] for key, total in self._totals.items()]
        return {"totals": totals, "episodes": self._episodes, "has_success": self._has_success}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._totals = {key: total for key, *total in state["totals"]}
        self._episodes, self._has_success = state["episodes"], state["has_success"]


def _as_metric(key: str) -> str:
    """A name that needs no quotes in metrics.csv, and that the trackers accept."""
    return re.sub(r"[^\w/-]", "_", key[:200]).strip("/") or "_"


class EpisodeEnds:
    """Watches a run's training environments."""

    def __init__(self) -> None:
        self.infos = InfoMeans()
        self.steps_in_episode = 0  # since the last end, which says something only of a single environment

    def watch(self, env: gym.Env) -> gym.Env:
        return _Watched(env, self)


class _Watched(gym.Wrapper):
    preserves_model = True

    def __init__(self, env: gym.Env, ends: EpisodeEnds) -> None:
        super().__init__(env)
        self._ends = ends

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        self._ends.steps_in_episode += 1
        if outcome[2] or outcome[3]:
            self._ends.steps_in_episode = 0
            self._ends.infos.add(numbers_in(outcome[4]))
        return outcome
