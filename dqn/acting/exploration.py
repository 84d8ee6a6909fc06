"""ε-greedy exploration, in which a random action may last for several steps (εz-greedy; Dabney et al., 2021)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.errors import NonFiniteError
from dqn.jit import kernel, specialize, subroutine
from dqn.spaces.factored import padded_places
from dqn.spaces.images import Description

_NOT_FINITE = -1
_ZETA_2 = math.pi**2 / 6
# The rows of the choices: each stream's latest action, whether that was random, and how many more steps it lasts.
_ACTION, _IS_RANDOM, _REMAINING = range(3)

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
        self._choices = np.zeros((3, streams), np.int64)
        self.actions, self.is_random = self._choices[_ACTION], self._choices[_IS_RANDOM]
        self.entries = self.actions.reshape(streams, 1)
        self._draws = np.zeros((1 if longest == 1 else 2, streams))  # for the action, and for its duration
        self._action_draws = self._draws[0]
        durations = np.arange(1, longest)
        self._mean_duration = longest - float(((longest - durations) / (_ZETA_2 * durations**2.0)).sum())
        self._start_probability = 1.0
        self._choose = specialize(_epsilon_greedy, self.q, legal, 0.0, longest, self._draws, self._choices)

    def draw(self, epsilon: float) -> bool:
        """Draw this step's random numbers. Returns whether `q` must be filled before `choose`."""
        if self._draws.size == 1:  # the same number, sooner
            self._action_draws[0] = highest = self._rng.random()
        else:
            self._rng.random(out=self._draws)
            highest = self._action_draws.item(self._action_draws.argmax())  # `max` is slower
        if self._longest > 1:
            epsilon /= epsilon + self._mean_duration * (1 - epsilon)
        self._start_probability = epsilon
        return highest >= epsilon

    def choose(self) -> NDArray[np.int64]:
        """Fill `actions` and `is_random`, and return the first."""
        if not self._choose(self.q, self._legal, self._start_probability, self._longest, self._draws, self._choices):
            raise NonFiniteError("A Q-value is NaN or infinite. Lower lr, or scale the observations and rewards.")
        actions: NDArray[np.int64] = self.actions
        return actions

    def state_dict(self) -> dict[str, Any]:
        return {"choices": self._choices.copy()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._choices[...] = state["choices"]


class FactoredExploration:
    """Each entry of a factored action explores by itself (Seyde et al., 2023). A step is random if any entry is."""

    def __init__(self, actions: Description, legal: Array, longest: int, rng: np.random.Generator) -> None:
        streams, (self._places, self._is_own) = len(legal), padded_places(actions)
        self.q, self._masks = np.zeros((streams, actions["n"]), np.float32), legal
        self._legal = np.ascontiguousarray(np.broadcast_to(self._is_own, (streams, *self._places.shape)), np.float32)
        self._by_axis = Exploration(self._places.shape[1], self._legal.reshape(-1, self._places.shape[1]), longest, rng)
        self._q_by_axis, self._firsts = self._by_axis.q.reshape(self._legal.shape), self._places[:, 0].copy()
        self._chosen, self._are_random = (
            each.reshape(streams, -1) for each in (self._by_axis.actions, self._by_axis.is_random)
        )
        self.actions: NDArray[np.int64] = np.zeros_like(self._chosen)
        self.entries = self.actions
        self.is_random = np.zeros(streams, np.int64)
        self.draw, self.state_dict = self._by_axis.draw, self._by_axis.state_dict

    def choose(self) -> NDArray[np.int64]:
        self.q.take(self._places, axis=1, out=self._q_by_axis, mode="clip")
        if self._masks.shape[1]:
            np.multiply(self._masks[:, self._places], self._is_own, out=self._legal)
        self._by_axis.choose()
        return self._gather()

    def _gather(self) -> NDArray[np.int64]:
        np.maximum.reduce(self._are_random, axis=1, out=self.is_random)
        np.add(self._chosen, self._firsts, out=self.actions)
        return self.actions

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._by_axis.load_state_dict(state)
        self._gather()


def exploration_for(
    actions: Description, legal: Array, longest: int, rng: np.random.Generator
) -> Exploration | FactoredExploration:
    if "factored" in actions:
        return FactoredExploration(actions, legal, longest, rng)
    return Exploration(actions["n"], legal, longest, rng)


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
) -> bool:
    """Start a random action with `probability`, and return whether all the Q-values that counted were finite.

    On either side of `probability` a draw is still uniform, so it is used twice.
    """
    actions, is_random, remaining = choices[_ACTION], choices[_IS_RANDOM], choices[_REMAINING]
    for i, draw in enumerate(draws[0]):
        if remaining[i] > 0:
            remaining[i] -= 1
            if legal.shape[1] and not legal[i, actions[i]]:
                actions[i] = _any_best(q[i], legal[i], draw, False)
            continue
        greedy = draw >= probability
        draw = (draw - probability) / (1 - probability) if greedy else draw / probability
        actions[i], is_random[i] = _any_best(q[i], legal[i], draw, greedy), not greedy
        if actions[i] == _NOT_FINITE:
            return False
        if not greedy:
            remaining[i] = _duration(draws[-1, i], longest) - 1
    return True
