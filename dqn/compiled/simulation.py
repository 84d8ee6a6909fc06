"""Some copies of a compiled environment: their memory, their generator, and the errors of the user's functions."""

from collections import namedtuple
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import gymnasium as gym
import numba
import numpy as np
from numpy.typing import NDArray

from dqn.compiled import stepping
from dqn.compiled.compiling import compiled
from dqn.compiled.stepping import COPY, FIRST, OUTCOME, REACHED, ROLE, ROLES, SIZE, Copies
from dqn.errors import NonFiniteError, SettingError
from dqn.jit.closures import Closure


class Task(NamedTuple):
    """A `CompiledEnv` with the values of its parameters."""

    reset: Callable[..., Any]
    step: Callable[..., Any]
    action_mask: Callable[..., Any] | None
    state_size: int
    observation_space: Any
    action_space: Any
    parameters: Mapping[str, Any]


class Simulation:
    """`count` copies, which draw in turn from one generator. An episode is truncated after `limit` steps."""

    def __init__(self, task: Task, count: int, limit: int | None = None) -> None:
        self.task, self.count, self.limit = task, count, limit
        seen, taken = task.observation_space, task.action_space
        self.copies = Copies(
            states=np.zeros((count, task.state_size)),
            actions=np.zeros((count, np.prod(taken.shape, dtype=int))),
            outcomes=np.zeros(count, OUTCOME),
            observations=np.zeros((2, count, np.prod(seen.shape, dtype=int))),
            masks=np.zeros((2, count, taken.n if task.action_mask else 0)),
            latest=np.zeros(3, np.int64),
        )
        self.rng, is_discrete = np.random.default_rng(), isinstance(taken, gym.spaces.Discrete)
        action = np.zeros(taken.shape or 1, np.float64 if taken.dtype.kind == "f" else np.int64)
        self._parameters = _tuple_of(*task.parameters)(*map(_read_only, task.parameters.values()))
        self._fixed = self.copies, action, tuple(map(int, seen.shape)), limit or 0

        examples = self.copies.states[0], 0 if is_discrete else action, self.rng, self._parameters
        state, action_kind, rng, parameters = map(numba.typeof, examples)
        reset = compiled("reset", task.reset, state, rng, parameters)
        step = compiled("step", task.step, state, action_kind, rng, parameters)
        action_mask = task.action_mask and compiled("action_mask", task.action_mask, state, parameters)
        advance = stepping.stepper(reset, step, action_mask, seen.dtype, is_discrete)
        self.closure = Closure(advance, (*self._fixed, self.rng, self._parameters))

    def draw_from(self, rng: np.random.Generator) -> None:
        if rng is not self.rng:
            self.closure.bind((*self._fixed, rng, self._parameters))
            self.rng = rng

    def run(self, command: int) -> None:
        try:
            fault = self.closure(command)
        except Exception as error:
            raise self.raised(error) from None
        if fault:
            raise self.refused(fault)

    def raised(self, error: Exception) -> SettingError:
        """For what a user's function has just raised."""
        words = f"The environment's {ROLES[self.copies.latest[ROLE]]} raised {type(error).__name__}: {error}"
        hint = f" Its state has {self.task.state_size:,} entries (state_size)." if isinstance(error, IndexError) else ""
        return SettingError(f"{words.rstrip('.: ')}.{hint}")

    def refused(self, fault: int) -> Exception:
        """For what a user's function has just returned."""
        copies, space = self.copies, self.task.observation_space
        role, copy, size = ROLES[copies.latest[ROLE]], copies.latest[COPY], copies.latest[SIZE]
        start, state = f"The environment's {role}", f"The state is {_shown(copies.states[copy])}."
        if fault == stepping.WRONG_SHAPE:
            what, shape = (
                ("a mask", copies.masks.shape[2:]) if role == "action_mask" else ("an observation", space.shape)
            )
            return SettingError(f"{start} must return {what} of the shape {shape}, but gave another, of size {size:,}.")
        if fault == stepping.NO_ACTION:
            return SettingError(f"{start} allows no action, though the episode goes on. End it, or allow one. {state}")
        if fault == stepping.BAD_REWARD:
            reward = copies.outcomes["reward"][copy]
            return NonFiniteError(f"{start} returned the reward {reward}, which is not finite in float32. {state}")
        observation = copies.observations[FIRST if role == "reset" else REACHED, copy]
        start += f" returned the observation {_shown(observation)}"
        if not (np.abs(observation) <= np.finfo(np.float32).max).all():
            return NonFiniteError(f"{start}, which is not finite in float32. {state}")
        return SettingError(f"{start}, but its space holds whole numbers of the type {space.dtype}. {state}")

    def state_dict(self) -> dict[str, Any]:
        """The generator's state and the arrays, as values that a checkpoint can hold."""
        return {"rng": self.rng.bit_generator.state} | {name: each.copy() for name, each in self._arrays().items()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        for name, array in self._arrays().items():
            if array.shape != state[name].shape:
                raise SettingError(f"The stored {name} have the shape {state[name].shape}, and not {array.shape}.")
            array[...] = state[name]
        self.rng.bit_generator.state = state["rng"]

    def _arrays(self) -> dict[str, NDArray]:
        copies = self.copies
        outcomes = {name: copies.outcomes[name] for name in OUTCOME.names or ()}
        return {"states": copies.states, "observations": copies.observations, "masks": copies.masks} | outcomes

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy needs a closure of its own, since that holds addresses."""
        return Simulation, (self.task, self.count, self.limit), self.state_dict()

    __setstate__ = load_state_dict


@cache  # Numba compiles anew for each class
def _tuple_of(*names: str) -> Any:
    return namedtuple("Parameters", names)


def _read_only(value: Any) -> Any:
    """The copies share their parameters, and no checkpoint holds those."""
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


def _shown(numbers: NDArray[np.float64]) -> str:
    return np.array2string(numbers, threshold=20, precision=4, max_line_width=400)
