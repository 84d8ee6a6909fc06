"""The compiled function that steps all the copies of an environment, and checks what the user's functions return."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import literal_unroll, types
from numba.extending import overload
from numpy.typing import NDArray

RESET, STEP, STEP_AND_RESET = range(3)  # the commands. The last resets each copy whose episode ends in its step
REACHED, FIRST = range(2)  # an observation or a mask after the latest step, and after the latest reset
FINE, WRONG_SHAPE, BAD_OBSERVATION, BAD_REWARD, NO_ACTION = range(5)  # the results
ROLES = "reset", "step", "action_mask"
_IN_RESET, _IN_STEP, _IN_MASK = range(3)
ROLE, COPY, SIZE = range(3)  # the entries of `Copies.latest`
_FLAGS = [(name, bool) for name in ("terminated", "truncated", "restarted")]
OUTCOME = np.dtype([("reward", np.float64), ("length", np.int64), *_FLAGS], align=True)
_LARGEST = float(np.finfo(np.float32).max)


class Copies(NamedTuple):
    """The memory of all the copies. It has the same types for every environment, so that one kernel can read it."""

    states: NDArray[np.float64]
    actions: NDArray[np.float64]  # (copies, entries)
    outcomes: NDArray  # (copies,) of OUTCOME
    observations: NDArray[np.float64]  # (2, copies, entries), rounded to the type of their space
    masks: NDArray[np.float64]  # (2, copies, actions), with no columns if there are no masks
    latest: NDArray[np.int64]  # the user's function that ran last, for which copy, and how many numbers it returned


def _write(given: Any, shape: tuple[int, ...], row: NDArray[np.float64]) -> int:
    """Copy what a function returned into `row`, if it has that shape. Returns −1 if so, and otherwise its size."""
    raise NotImplementedError


def _write_array(given: Any, shape: Any, row: Any) -> Any:
    if given.shape != shape:
        return given.size
    for i, value in enumerate(given.flat):
        row[i] = value
    return -1


def _write_sequence(given: Any, shape: Any, row: Any) -> Any:
    if len(shape) > 1 or len(given) != len(row):
        return len(given)
    for i, value in enumerate(given):
        row[i] = value
    return -1


def _write_mixed_tuple(given: Any, shape: Any, row: Any) -> Any:
    if len(shape) > 1 or len(given) != len(row):
        return len(given)
    i = 0
    for value in literal_unroll(given):
        row[i] = value
        i += 1  # noqa: SIM113 (Numba unrolls only this plain form)
    return -1


def _write_number(given: Any, shape: Any, row: Any) -> Any:
    if len(row) != 1:
        return 1
    row[0] = given
    return -1


def _writer_for(given: Any, shape: Any, row: Any) -> Any:
    if isinstance(given, types.Array):
        return _write_array
    if isinstance(given, types.UniTuple | types.List):
        return _write_sequence
    return _write_mixed_tuple if isinstance(given, types.BaseTuple) else _write_number


overload(_write)(_writer_for)


@cache
def stepper(reset: Any, step: Any, action_mask: Any, dtype: np.dtype, is_discrete: bool) -> Callable[..., int]:
    """A function for a `Closure`. Observations are of the type `dtype`, and `is_discrete` is said of the actions."""
    rounded, is_whole, has_masks = dtype.type, dtype.kind != "f", action_mask is not None

    def see(copies: Copies, parameters: Any, shape: Any, which: int, copy: int, observation: Any) -> int:
        row = copies.observations[which, copy]
        copies.latest[SIZE] = _write(observation, shape, row)
        if copies.latest[SIZE] >= 0:
            return WRONG_SHAPE
        for i in range(len(row)):
            if not abs(row[i]) <= _LARGEST or (is_whole and rounded(row[i]) != row[i]):
                return BAD_OBSERVATION
            row[i] = rounded(row[i])
        if has_masks:
            mask, copies.latest[ROLE] = copies.masks[which, copy], _IN_MASK
            copies.latest[SIZE] = _write(action_mask(copies.states[copy], parameters), mask.shape, mask)
            if copies.latest[SIZE] >= 0:
                return WRONG_SHAPE
            outcome = copies.outcomes[copy]
            if not (mask.any() or (which == REACHED and (outcome.terminated or outcome.truncated))):
                return NO_ACTION
        return FINE

    look: Callable[..., int] = numba.njit(see)

    def advance(arguments: Any, command: int) -> int:
        copies, action, shape, limit, rng, parameters = arguments
        for copy in range(len(copies.states)):
            state, outcome, copies.latest[COPY] = copies.states[copy], copies.outcomes[copy], copy
            if command == RESET:
                outcome.reward, outcome.terminated, outcome.truncated, outcome.restarted = 0.0, False, False, True
            else:
                copies.latest[ROLE] = _IN_STEP
                if is_discrete:
                    observation, reward, terminated = step(state, np.int64(copies.actions[copy, 0]), rng, parameters)
                else:
                    for i in range(action.size):
                        action.flat[i] = copies.actions[copy, i]
                    observation, reward, terminated = step(state, action, rng, parameters)
                outcome.reward, outcome.length = reward, outcome.length + 1
                outcome.terminated, outcome.truncated = terminated != 0, 0 < limit <= outcome.length
                outcome.restarted = command == STEP_AND_RESET and (outcome.terminated or outcome.truncated)
                if not abs(outcome.reward) <= _LARGEST:
                    return BAD_REWARD
                fault = look(copies, parameters, shape, np.int64(REACHED), copy, observation)
                if fault:
                    return fault
            if outcome.restarted:
                for i in range(len(state)):
                    state[i] = 0
                outcome.length, copies.latest[ROLE] = 0, _IN_RESET
                fault = look(copies, parameters, shape, np.int64(FIRST), copy, reset(state, rng, parameters))
                if fault:
                    return fault
        return FINE

    return numba.njit(advance)  # type: ignore[no-any-return]
