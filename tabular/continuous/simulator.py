"""A black box from a state and an action to the next state, the reward, and whether the episode ends."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from tabular.arrays.tables import Flags, Floats
from tabular.arrays.validation import LARGEST_REWARD, as_floats, first_true
from tabular.continuous.classic_control import Physics
from tabular.continuous.user_functions import find_function
from tabular.errors import ModelError, SpaceError, require_type, true_or_false
from tabular.model.wrappers import require_unwrapped

_STARTS = 1_000


class Moves(NamedTuple):
    next_state: Floats  # a state in each row
    reward: Floats
    end: Flags

    @property
    def after(self) -> Floats:
        """The name of `next_state` in the first release."""
        return self.next_state


class Step:
    """Calls the user's function on rows of states and actions, and checks what it gives."""

    def __init__(self, function: Any, batched: bool) -> None:
        self.function = find_function("function", function)
        self.batched = true_or_false("batched", batched)
        self._random = False
        with suppress(ValueError):  # compiled functions may have no signature
            self._random = "rng" in inspect.signature(self.function).parameters

    def __call__(self, states: Floats, actions: Any, rng: np.random.Generator) -> Moves:
        keywords = {"rng": rng} if self._random else {}
        states_copy = states.copy()
        if self.batched:
            given = self.function(states_copy, actions, **keywords)
        else:
            each_action = actions.tolist() if actions.ndim == 1 else actions.copy()
            given = [self.function(*pair, **keywords) for pair in zip(states_copy, each_action, strict=True)]
        try:
            after, reward, end = given if self.batched else zip(*given, strict=True)
            reward, end = (np.broadcast_to(np.ravel(np.asarray(each, float)), len(states)) for each in (reward, end))
            if np.shape(after)[:1] != (len(states),):
                raise ValueError(f"for {len(states):,} states, one a row, it gave the shape {np.shape(after)}")
            moves = Moves(np.asarray(after, float).reshape(states.shape), reward, end != 0)
        except (TypeError, ValueError) as error:
            shape = f"a next state of {states.shape[1]} numbers"
            raise ModelError(f"The simulator must give (next state, reward, end), with {shape}: {error}.") from None
        row = first_true(~(np.isfinite(moves.next_state).all(axis=1) & (np.abs(reward) <= LARGEST_REWARD)))
        if (row) is not None:
            raise ModelError(
                f"The simulator gave a NaN or infinite number for the action {actions[row]} in the state {states[row]}."
            )
        return moves


class Simulator:
    """A generative model of a continuous problem: `function(state, action)` returns (next state, reward, terminated).

    A state is a flat array of the Box's numbers. If the function has a parameter `rng`, it is given a seeded NumPy
    generator. A `batched` function takes and returns arrays with a row for each state. If it is `deterministic`,
    planners need only one sample. `starts` are states that episodes begin in.
    """

    def __init__(
        self,
        function: Callable[..., Any] | str,
        observation_space: gym.Space,
        action_space: gym.Space,
        *,
        deterministic: bool = False,
        batched: bool = False,
        starts: ArrayLike | None = None,
    ) -> None:
        self.size = state_size(observation_space)
        self.observation_space, self.action_space = observation_space, action_space
        self.step = Step(function, batched)
        self.deterministic = true_or_false("deterministic", deterministic)
        self.starts = None if starts is None else as_states("starts", starts, self.size)

    @classmethod
    def of(cls, env: gym.Env) -> Self:
        """Return the exact simulator of CartPole, either MountainCar, Pendulum or Acrobot, with `env`'s constants."""
        require_unwrapped(env)
        inner = env.unwrapped
        physics = Physics.of(inner)
        starts = first_states(type(inner)())
        return cls(
            physics, inner.observation_space, inner.action_space, deterministic=True, batched=True, starts=starts
        )

    def __call__(
        self, state: ArrayLike, action: Any, rng: np.random.Generator | None = None
    ) -> tuple[Floats, float, bool]:
        """Simulate one step, and return the next state, the reward and whether the episode terminated."""
        taken = np.asarray(action, self.action_space.dtype)
        if not self.action_space.contains(taken):
            raise ModelError(f"The action {action!r} is not in {self.action_space}.")
        one = as_states("state", as_floats("state", state).reshape(1, -1), self.size)
        after, reward, end = self.step(one, taken[None], np.random.default_rng(rng))
        return after[0], float(reward[0]), bool(end[0])


def require_simulator(given: object) -> None:
    require_type("simulator", given, Simulator, "For an environment, pass Simulator.of(env).")


def state_size(space: gym.Space) -> int:
    if not isinstance(space, gym.spaces.Box) or not np.issubdtype(space.dtype, np.floating):
        raise SpaceError(f"A simulator's states are a Box of floats, and the observation space is {space}.")
    return int(np.prod(space.shape))


def as_states(what: str, given: ArrayLike, size: int) -> Floats:
    """Return one state or several as the rows of an array."""
    states = as_floats(what, given)
    fits = states.size == size or (states.size and states.ndim and states.size == len(states) * size)
    if not fits or not np.isfinite(states).all():
        raise ModelError(f"{what} must hold {size} finite numbers for each state. Its shape is {states.shape}.")
    return states.reshape(-1, size)


def first_states(env: gym.Env) -> Floats:
    return np.array([np.array(env.reset(seed=None if count else 0)[0], float).ravel() for count in range(_STARTS)])
