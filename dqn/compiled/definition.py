"""The definition of a compiled environment, from which both of its forms are made."""

import keyword
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from dqn.compiled.forms import CompiledVectorEnv, SingleCompiledEnv
from dqn.compiled.simulation import Simulation, Task
from dqn.errors import SettingError, check_choice, check_count

_SPACES = spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary
_LIMIT = "max_episode_steps"


@dataclass(frozen=True, eq=False)
class CompiledEnv:
    """An environment that is written as two functions, which Numba compiles. It is used as a class would be.

    Calling it gives an ordinary Gymnasium environment, and `vector` gives many copies that a deep agent steps in
    compiled code. Both take any of the `parameters`, and `max_episode_steps`, as keywords.

    Attributes:
        reset: `reset(state, rng, parameters)` fills `state`, which has zeros, and returns the first observation. That
            is a tuple of numbers, an array or one number. `rng` is a seeded `numpy.random.Generator`.
        step: `step(state, action, rng, parameters)` changes `state` in place, and returns the observation, the reward
            and whether the episode has terminated.
        state_size: The length of `state`, an array of float64 that holds all that changes in an episode.
        observation_space: A `Box`, `Discrete`, `MultiDiscrete` or `MultiBinary`.
        action_space: One of the same. A `Discrete` action arrives as an integer, and any other as an array.
        parameters: The constructor's arguments with their defaults, which are numbers, flags and arrays. The
            functions read them as attributes, as in `parameters.gravity`.
        max_episode_steps: The number of steps after which an episode is truncated.
        action_mask: `action_mask(state, parameters)` returns a flag for each `Discrete` action, true if it is allowed.
    """

    reset: Callable[..., Any]
    step: Callable[..., Any]
    _: KW_ONLY
    state_size: int
    observation_space: gym.Space
    action_space: gym.Space
    parameters: Mapping[str, Any] = field(default_factory=dict)
    max_episode_steps: int | None = None
    action_mask: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        check_count("state_size", self.state_size, least=0)
        for name in "observation_space", "action_space":
            if not isinstance(getattr(self, name), _SPACES):
                raise SettingError(
                    f"The {name} of a compiled environment must be a Box, Discrete, MultiDiscrete or MultiBinary, not"
                    f" {getattr(self, name)!r:.200}."
                )
        if self.action_mask is not None and not isinstance(self.action_space, spaces.Discrete):
            raise SettingError("The action_mask of a compiled environment needs a Discrete action_space.")
        for name in self.parameters:
            if not str(name).isidentifier() or keyword.iskeyword(name) or name.startswith("_") or name == _LIMIT:
                raise SettingError(f"A parameter of a compiled environment can't have the name {name!r}.")

    def __call__(self, /, **arguments: Any) -> gym.Env:
        """One copy, as a Gymnasium environment."""
        task, limit = self._task(arguments)
        env = SingleCompiledEnv(Simulation(task, 1))
        return gym.wrappers.TimeLimit(env, limit) if limit else env

    def vector(self, num_envs: int, /, **arguments: Any) -> gym.vector.VectorEnv:
        """`num_envs` copies, as a Gymnasium vector environment that resets each in the step that ends its episode."""
        check_count("num_envs", num_envs)
        task, limit = self._task(arguments)
        return CompiledVectorEnv(Simulation(task, num_envs, limit))

    def _task(self, arguments: Mapping[str, Any]) -> tuple[Task, int | None]:
        for name in arguments:
            check_choice("An argument of this environment", name, [*self.parameters, _LIMIT])
        limit = arguments.get(_LIMIT, self.max_episode_steps)
        if limit is not None:
            check_count(_LIMIT, limit)
        values = {name: _parameter(name, arguments.get(name, usual), usual) for name, usual in self.parameters.items()}
        functions = self.reset, self.step, self.action_mask
        task = Task(*functions, int(self.state_size), self.observation_space, self.action_space, values)
        return task, limit and int(limit)


def _parameter(name: str, given: Any, default: Any) -> Any:
    """A number, or an array of its own. It has floats if the default does, so that 2 for 2.5 changes no type."""
    try:
        value = np.array(given, order="C")
    except ValueError:  # a ragged list
        value = np.array(None)
    if value.dtype.kind not in "biuf":
        raise SettingError(f"The parameter {name} must be a number, a flag or an array of those, not {given!r:.200}.")
    if value.dtype.kind != "f" and np.asarray(default).dtype.kind == "f":
        value = value.astype(np.asarray(default).dtype)
    return value if value.ndim else value.item()
