"""A POMDP as a Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from tabular.environment import draw
from tabular.errors import one_of
from tabular.model.names import first_number
from tabular.pomdp.pomdp import POMDP, require_pomdp


class POMDPEnv(gym.Env[Any, int]):
    """It emits the `belief`, which is all that a policy needs to know, or only the last `observation`.

    Observations and actions are numbered as an `MDPEnv`'s states and actions are. A reset has observed nothing, and
    emits the number after the last observation's. `info` has the `observation`, the `belief` and the hidden `state`'s
    position. An episode ends once the belief is sure of that, so its end gives nothing away.
    """

    def __init__(self, pomdp: POMDP, observe: str = "belief") -> None:
        require_pomdp(pomdp)
        self.pomdp, self.observe = pomdp, one_of("observe", observe, ("belief", "observation"))
        self._first_seen, self._first_action = first_number(pomdp.observations), first_number(pomdp.actions)
        self.action_space = gym.spaces.Discrete(len(pomdp.actions), start=self._first_action)  # type: ignore[assignment]
        self.observation_space = gym.spaces.Box(0, 1, pomdp.start.shape, np.float64)
        if observe == "observation":
            self.observation_space = gym.spaces.Discrete(len(pomdp.observations) + 1, start=self._first_seen)
        self._state: int | None = None
        self._belief = pomdp.start

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._state, self._belief = draw(self.pomdp.start.cumsum(), self.np_random), self.pomdp.start
        return self._emit(len(self.pomdp.observations))

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        pomdp, mdp, sensor = self.pomdp, self.pomdp.mdp, self.pomdp.sensor.matrix
        if self._state is None:
            raise gym.error.ResetNeeded("Call reset before step.")
        if not 0 <= (taken := int(action) - self._first_action) < mdp.n_actions:
            raise ValueError(f"{action!r} is not in the action space {self.action_space}.")
        pair = self._state * mdp.n_actions + taken
        _, self._state, reward, _ = mdp.outcome(pair, self._entry(mdp.matrix, pair))
        seen = int(sensor.indices[self._entry(sensor, self._state * mdp.n_actions + taken)])
        weights = pomdp.weigh(pomdp.predict(self._belief, taken), taken, seen)
        self._belief = weights / weights.sum()
        emitted, info = self._emit(seen)
        return emitted, reward, pomdp.is_over(self._belief), False, info

    def _entry(self, matrix: Any, row: int) -> int:
        first, last = matrix.indptr[row : row + 2].tolist()
        return int(first + draw(matrix.data[first:last].cumsum(), self.np_random))

    def _emit(self, seen: int) -> tuple[Any, dict[str, Any]]:
        info = {"observation": self._first_seen + seen, "belief": self._belief.copy(), "state": self._state}
        return self._belief.copy() if self.observe == "belief" else info["observation"], info
