"""ε-greedy exploration, in which a random action may last for several steps (εz-greedy; Dabney et al., 2021)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.errors import NonFiniteError
from dqn.jit import kernel, specialize, subroutine

_NOT_FINITE = -1
_ZETA_2 = math.pi**2 / 6
# A stream's latest action, whether that was random, and for how many more steps it is repeated.
_CHOICE = np.dtype([("action", np.int64), ("is_random", np.int64), ("remaining", np.int64)])

Array = NDArray[np.float32]


class Exploration:
    """Chooses an action for each stream, so that the share ε of all steps have a random one.

    A random action lasts n steps with a probability in proportion to 1/n², and at most `longest`. It goes on into the
    next episode, which keeps the share at ε however short the episodes are. `legal` holds the streams' current masks,
    and has no columns if every action is always allowed.
    """

    def __init__(self, actions: int, legal: Array, longest: int, rng: np.random.Generator) -> None:
        streams = len(legal)
        self.q = np.zeros((streams, actions), np.float32)
        self._legal, self._longest, self._rng = legal, longest, rng
        self._choices = np.zeros(streams, _CHOICE)
        self._actions, self._is_random = self._choices["action"], self._choices["is_random"]
        self._draws = np.zeros((1 if longest == 1 else 2, streams))  # for the action, and for its duration
        self._action_draws = self._draws[0]
        durations = np.arange(1, longest)
        self._mean_duration = longest - float(((longest - durations) / (_ZETA_2 * durations**2.0)).sum())
        self._start_probability = 1.0
        self._choose = specialize(_epsilon_greedy, self.q, legal, 0.0, longest, self._draws, self._choices)

    def draw(self, epsilon: float) -> bool:
        """Draw this step's random numbers. Returns whether `q` must be filled before `choose`."""
        self._rng.random(out=self._draws)
        if self._longest > 1:
            epsilon /= epsilon + self._mean_duration * (1 - epsilon)
        self._start_probability = epsilon
        return bool(max(self._action_draws.tolist()) >= epsilon)

    def choose(self) -> list[int]:
        self._choose(self.q, self._legal, self._start_probability, self._longest, self._draws, self._choices)
        actions: list[int] = self._actions.tolist()
        if _NOT_FINITE in actions:
            raise NonFiniteError("A Q-value is NaN or infinite. Lower lr, or scale the observations and rewards.")
        return actions

    def was_random(self, stream: int) -> bool:
        return bool(self._is_random[stream])

    def state_dict(self) -> dict[str, Any]:
        return {name: self._choices[name].copy() for name in ("action", "is_random", "remaining")}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        for name in "action", "is_random", "remaining":
            self._choices[name] = state[name]


@subroutine
def _any_best(q: Array, legal: Array, draw: float, by_value: bool) -> int:
    """The legal action of highest value, or any legal one. A `draw` from [0, 1) picks among equals, 0 the first."""
    best, ties = -np.inf, 0
    for action in range(len(q)):
        if len(legal) == 0 or legal[action]:
            value = q[action] if by_value else 0.0
            if not np.isfinite(value):
                return _NOT_FINITE
            if value > best:
                best, ties = value, 0
            ties += value == best
    skip = min(int(draw * ties), ties - 1)
    for action in range(len(q)):
        skip -= (len(legal) == 0 or legal[action] != 0) and (q[action] == best or not by_value)
        if skip < 0:
            break
    return action


@subroutine
def _duration(draw: float, longest: int) -> int:
    """The `draw` quantile of the zeta distribution with exponent 2, cut off at `longest`."""
    steps, mass = 1, 1 / _ZETA_2
    while steps < longest and mass <= draw:
        steps += 1
        mass += 1 / (_ZETA_2 * steps * steps)
    return steps


@kernel
def _epsilon_greedy(
    q: Array, legal: Array, probability: float, longest: int, draws: NDArray[np.float64], choices: NDArray
) -> None:
    """Start a random action with `probability`. On either side of it a draw is still uniform, so it is used twice."""
    for i in range(len(choices)):
        choice, draw = choices[i], draws[0, i]
        if choice.remaining > 0:
            choice.remaining -= 1
            if legal.shape[1] and not legal[i, choice.action]:
                choice.action = _any_best(q[i], legal[i], draw, False)
            continue
        greedy = draw >= probability
        draw = (draw - probability) / (1 - probability) if greedy else draw / probability
        choice.action, choice.is_random = _any_best(q[i], legal[i], draw, greedy), not greedy
        if not greedy:
            choice.remaining = _duration(draws[-1, i], longest) - 1
