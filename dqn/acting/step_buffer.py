"""Where the results of environments wait, checked and encoded, until they are recorded."""

import math
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.acting.vector_env import Outcome, TimeStep
from dqn.errors import NonFiniteError
from dqn.replay.encoder import ObservationEncoder
from dqn.replay.store import NO_ADVICE
from dqn.spaces.actions import allowed_by
from dqn.spaces.images import Description

_LARGEST = float(np.finfo(np.float32).max)
# The reward is the environment's own, and the lives are NaN where they are unknown or don't count.
_FLAGS = [(name, bool) for name in ("terminated", "truncated", "second_moves")]  # the last of a game's two players
RESULT = np.dtype([("reward", np.float64), ("lives", np.float64), *_FLAGS], align=True)


class StepResults(NamedTuple):
    """What a vector environment gave, with a row for each stream. After a reset, the last three are zeros."""

    observations: Any
    masks: Any
    lives: Any
    rewards: Any
    terminated: NDArray[np.bool_]
    truncated: NDArray[np.bool_]


class StepBuffer:
    """Has room for one result of each stream. A result that is refused changes nothing that is recorded later."""

    def __init__(self, encoder: ObservationEncoder, actions: Description, *, count_lives: bool) -> None:
        self._encoder, self._actions, self._count_lives = encoder, actions, count_lives
        self.results = np.zeros(len(encoder.current), RESULT)
        self.results["lives"] = np.nan
        self._fields = [self.results[name] for name in ("reward", "terminated", "truncated")]
        self.advice: NDArray[np.int32] | None = None  # where a guide's actions go, if there is one

    def put_first(self, stream: int, time_step: TimeStep) -> None:
        self.put(stream, (time_step, 0.0, False, False))

    def put(self, stream: int, outcome: Outcome) -> None:
        (observation, mask, lives, advice, player), given, terminated, truncated = outcome
        reward = as_reward(given)
        legal = None if mask is None else self.allowed(mask, ended=terminated or truncated)
        self._encoder.stage(stream, observation, legal)
        lives = _as_lives(lives) if self._count_lives else math.nan
        self.results[stream] = reward, lives, terminated, truncated, player == 1
        if self.advice is not None:
            self.advice[stream] = NO_ADVICE if advice is None else np.add(advice, 1)

    def put_all(self, results: StepResults, one_by_one: Iterable[tuple[int, Outcome]]) -> None:
        """`one_by_one` has the same results. It is read only if they are unusual, and then a wrong one is named."""
        try:
            self._put_arrays(results)
        except (TypeError, ValueError, ArithmeticError):
            pass
        else:
            return
        for stream, outcome in one_by_one:
            self.put(stream, outcome)

    def _put_arrays(self, results: StepResults) -> None:
        count, (rewards, terminated, truncated) = len(self.results), self._fields
        rewards[:], terminated[:], truncated[:] = _as_rewards(results.rewards, count), *results[-2:]
        if self._count_lives:
            lives = np.asarray(np.nan if results.lives is None else results.lives)
            self.results["lives"] = lives if results.lives is None else lives.astype(np.int64, casting="safe")
        legal = None
        if results.masks is not None:
            legal = np.asarray(results.masks, float) != 0
            if "axes" in self._actions or legal.shape != (count, self._encoder.mask_size):
                raise ValueError("These masks are not one flag for each action.")
            stuck = ~legal.any(axis=1)
            if (stuck & ~terminated & ~truncated).any():
                raise ValueError("A mask allows no action.")
            legal[stuck] = True
        self._encoder.stage_all(results.observations, legal)

    def allowed(self, mask: Any, *, ended: bool) -> NDArray[np.bool_] | None:
        """A flag for each action, or None if all are legal."""
        if not self._encoder.mask_size:
            message = "The environment gave no action mask that fits its actions at its reset, so training has none."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return None
        legal = allowed_by(self._actions, mask)
        if legal.any():
            return legal
        if not ended:
            raise ValueError("The action mask allows no action, though the episode goes on. End it, or allow one.")
        return None


def as_reward(given: Any) -> float:
    reward = float(given.item() if isinstance(given, np.ndarray) else given)
    if not abs(reward) <= _LARGEST:
        raise NonFiniteError(f"The reward {reward} is NaN, infinite or beyond float32.")
    return reward


def _as_rewards(given: Any, count: int) -> NDArray[np.float64]:
    """`as_reward` for a vector environment. If it raises ValueError, that may say why."""
    rewards = np.asarray(given, float).reshape(count)
    if not np.abs(rewards).max() <= _LARGEST:
        raise ValueError("A reward is not finite in float32.")
    return rewards


def _as_lives(lives: Any) -> float:
    try:
        return math.nan if lives is None else float(int(lives))
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f'life_loss_ends needs a whole number as info["lives"], not {lives!r:.100}.') from None
