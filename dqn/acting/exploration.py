"""ε-greedy exploration, in which a random action may last for several steps (εz-greedy; Dabney et al., 2021)."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.errors import NonFiniteError
from dqn.jit import kernel, specialize, subroutine

_NOT_FINITE = -1
_ZETA_2 = math.pi**2 / 6
# The rows of the choices: each entry's latest value, whether that was random, and how many more steps it lasts.
_ACTION, _IS_RANDOM, _REMAINING = range(3)

Array = NDArray[np.float32]


class Choosing(NamedTuple):
    """An `Exploration` as a kernel takes it."""

    q: Array
    legal: Array
    bounds: NDArray[np.int64]
    longest: int
    draws: NDArray[np.float64]
    choices: NDArray[np.int64]
    entries: NDArray[np.int64]
    is_random: NDArray[np.int64]


class Exploration:
    """Chooses an action for each stream, so that the share ε of all steps have a random one.

    A random action lasts n steps with a probability in proportion to 1/n², and at most `longest`. It goes on into the
    next episode, which keeps the share at ε however short the episodes are. `legal` holds the streams' current masks,
    and has no columns if every action is always allowed. For a factored action, `actions` has the number of values of
    each entry. Each entry then explores by itself (Seyde et al., 2023), and a step is random if any entry is.
    """

    def __init__(self, actions: int | Sequence[int], legal: Array, longest: int, rng: np.random.Generator) -> None:
        streams, self._bounds = len(legal), np.cumsum([0, *np.ravel(actions)], dtype=np.int64)
        self.q, self._longest, self._rng = np.zeros((streams, self._bounds[-1]), np.float32), longest, rng
        self.entries, self.is_random = np.zeros((streams, np.size(actions)), np.int64), np.zeros(streams, np.int64)
        self.actions: NDArray[np.int64] = self.entries if np.ndim(actions) else self.entries[:, 0]
        self._choices = np.zeros((3, self.entries.size), np.int64)
        self._draws = np.zeros((1 if longest == 1 else 2, self.entries.size))  # for the action, and for its duration
        self._action_draws = self._draws[0]
        durations = np.arange(1, longest)
        self.mean_duration = longest - float(((longest - durations) / (_ZETA_2 * durations**2.0)).sum())
        self._start_probability = 1.0
        fixed = self.q, legal, self._bounds, longest, self._draws, self._choices, self.entries, self.is_random
        self.choosing = Choosing(*fixed)
        self._choose = partial(specialize(epsilon_greedy, self.choosing, 0.0), self.choosing)

    def draw(self, epsilon: float) -> bool:
        """Draw this step's random numbers. Returns whether `q` must be filled before `choose`."""
        if self._draws.size == 1:  # the same number, sooner
            self._action_draws[0] = highest = self._rng.random()
        else:
            self._rng.random(out=self._draws)
            highest = self._action_draws.item(self._action_draws.argmax())  # `max` is slower
        self._start_probability = start_probability(epsilon, self._longest, self.mean_duration)
        return highest >= self._start_probability

    def choose(self) -> NDArray[np.int64]:
        """Fill `actions` and `is_random`, and return the first."""
        if not self._choose(self._start_probability):
            raise not_finite()
        return self.actions

    def replace_greedy(self, stream: int, places: NDArray[np.integer]) -> None:
        """After `choose`, give these values to those entries of a stream's action that are not random."""
        is_random = self._choices[_IS_RANDOM].reshape(self.entries.shape)[stream]
        np.copyto(self.entries[stream], places, where=is_random == 0)

    def state_dict(self) -> dict[str, Any]:
        return {"choices": self._choices.copy()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._choices[...] = state["choices"]
        values, are_random, _ = self._choices.reshape(3, *self.entries.shape)
        self.entries[...], self.is_random[...] = values + self._bounds[:-1], are_random.max(axis=1)


def not_finite() -> NonFiniteError:
    return NonFiniteError("A Q-value is NaN or infinite. Lower lr, or scale the observations and rewards.")


@subroutine
def start_probability(epsilon: float, longest: int, mean_duration: float) -> float:
    """That with which a random action must start for the share ε of all steps to have one. Python calls it too."""
    return epsilon / (epsilon + mean_duration * (1 - epsilon)) if longest > 1 else epsilon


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
def epsilon_greedy(choosing: Choosing, probability: float) -> bool:
    """Start a random action with `probability`, and return whether all the Q-values that counted were finite.

    On either side of `probability` a draw is still uniform, so it is used twice.
    """
    q, legal, bounds, longest, draws, choices, entries, any_random = choosing
    values, is_random, remaining = choices[_ACTION], choices[_IS_RANDOM], choices[_REMAINING]
    for i, draw in enumerate(draws[0]):
        stream, entry = divmod(i, entries.shape[1])
        own_q, own_legal = (
            q[stream, bounds[entry] : bounds[entry + 1]],
            legal[stream, bounds[entry] : bounds[entry + 1]],
        )
        if remaining[i] > 0:
            remaining[i] -= 1
            if len(own_legal) and not own_legal[values[i]]:
                values[i] = _any_best(own_q, own_legal, draw, False)
        else:
            greedy = draw >= probability
            draw = (draw - probability) / (1 - probability) if greedy else draw / probability
            values[i], is_random[i] = _any_best(own_q, own_legal, draw, greedy), not greedy
            if values[i] == _NOT_FINITE:
                return False
            remaining[i] = 0 if greedy else _duration(draws[-1, i], longest) - 1
        entries[stream, entry] = bounds[entry] + values[i]
        any_random[stream] = is_random[i] | (any_random[stream] if entry else 0)
    return True
