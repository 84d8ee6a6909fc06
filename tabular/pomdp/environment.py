"""A POMDP as a Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from tabular.arrays.names import first_number
from tabular.environment import draw
from tabular.errors import one_of
from tabular.pomdp.pomdp import POMDP, require_pomdp


class POMDPEnv(gym.Env[Any, int]):
    """A POMDP as a Gymnasium environment, which emits the "belief" or only the last "observation".

    Observations and actions are numbered like the states and actions of an `MDPEnv`. At a reset nothing has been
    observed yet, so it emits the number after the last observation's. `info` holds the `observation`, the `belief` and
    the position of the hidden `state`. An episode terminates only once the belief is certain that it has, so
    termination reveals nothing.
    """

    def __init__(self, pomdp: POMDP, observe: str = "belief") -> None:
        require_pomdp(pomdp)
        self.pomdp = pomdp
        self.observe = one_of("observe", observe, ("belief", "observation"))
        self._first_seen = first_number(pomdp.observations)
        self._first_action = first_number(pomdp.actions)
        self.action_space = gym.spaces.Discrete(len(pomdp.actions), start=self._first_action)  # type: ignore[assignment]
        self.observation_space = gym.spaces.Box(0, 1, pomdp.start.shape, np.float64)
        if observe == "observation":
            self.observation_space = gym.spaces.Discrete(len(pomdp.observations) + 1, start=self._first_seen)
        self._state: int | None = None
        self._belief = pomdp.start

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._state = draw(self.pomdp.start.cumsum(), self.np_random)
        self._belief = self.pomdp.start
        return self._emit(len(self.pomdp.observations))

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        pomdp, mdp, sensor = self.pomdp, self.pomdp.mdp, self.pomdp.sensor.matrix
        if self._state is None:
            raise gym.error.ResetNeeded("Call reset before step.")
        taken = int(action) - self._first_action
        if not 0 <= taken < mdp.n_actions:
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
