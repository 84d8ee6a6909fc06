"""Acting by one-step lookahead on fitted values. The policy's file holds the simulator too."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tabular.arrays.tables import Floats
from tabular.batches import BatchActing, rows_that_fit
from tabular.continuous.classic_control import Physics
from tabular.continuous.discretize import MAX_SAMPLES
from tabular.continuous.features import Features
from tabular.continuous.learned_simulator import LearnedStep
from tabular.continuous.simulator import Simulator, Step, as_states
from tabular.continuous.user_functions import Function, stored_function, stored_name
from tabular.errors import number_between, whole_number
from tabular.files.policy_file import reading_policy, write_policy
from tabular.policy import allowed_by
from tabular.spaces import Spaces

_CLASS = "tabular.Lookahead"
_NUMBERS_AT_ONCE = 2_000_000


class Lookahead(BatchActing):
    """A policy that acts by one-step lookahead on fitted values. Get one from `fitted_value_iteration` or `load`.

    Q(s, a) is the mean of r + γ θᵀφ(s′) over `samples` simulated steps. Their seed is fixed, so a state always gets the
    same action. A state outside the bounds has the value of the nearest state inside them.
    """

    def __init__(
        self, step: Step, spaces: Spaces, features: Features, theta: Floats, gamma: float, samples: int
    ) -> None:
        self._step, self.spaces, self._features = step, spaces, features
        self.theta, self._gamma, self._samples = theta, gamma, samples

    def values(self, states: ArrayLike) -> Floats:
        """Return θᵀφ(s) for one state, or for each row of states."""
        rows = as_states("states", states, len(self.spaces.axes))
        return np.concatenate([self._within(part) @ self.theta for part in self.in_parts(rows, 1)])

    def _within(self, states: Floats) -> Floats:
        return self._features(np.clip(states, self.spaces.low, self.spaces.high))

    def in_parts(self, states: Floats, rows_each: int) -> list[Floats]:
        """Split states into batches whose features take little memory."""
        return np.array_split(
            states, min(len(states), -(-len(states) * rows_each * len(self.theta) // _NUMBERS_AT_ONCE))
        )

    def expected(self, states: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the mean reward and the mean of γφ(s′), which is 0 after termination, by state and action."""
        shape = len(states), self.spaces.n_actions, self._samples
        taken = np.arange(shape[0] * shape[1] * shape[2]) // shape[2] % shape[1]
        after, reward, end = self._step(
            states.repeat(shape[1] * shape[2], axis=0), self.spaces.action_array[taken], rng
        )
        later = self._within(after) * (self._gamma / shape[2] * ~end[:, None])
        return reward.reshape(shape).sum(axis=2) / shape[2], later.reshape(*shape, -1).sum(axis=2)

    def q_table(self, states: Floats) -> Floats:
        """Return the Q-values of rows of states, as an array of states by actions."""
        parts = self.in_parts(states, self.spaces.n_actions * self._samples)
        expected = (self.expected(part, np.random.default_rng(0)) for part in parts)
        return np.concatenate([reward + later @ self.theta for reward, later in expected])

    def q_values(self, observation: Any) -> Floats:
        """Return the Q-value of each action, or for a batch of observations a row for each."""
        return self._for_each(observation, self._q_values, self.spaces.n_actions)

    def _rows_if_batch(self, given: Any) -> Sequence[Any] | None:
        return rows_that_fit(given, self.spaces.has_its_shape)

    def _q_values(self, observation: Any) -> Floats:
        state = as_states("the observation", np.asarray(observation).reshape(1, -1), len(self.spaces.axes))
        reward, later = self.expected(state, np.random.default_rng(0))
        return np.asarray(reward[0] + later[0] @ self.theta)

    def act(self, observation: Any, *, mask: ArrayLike | None = None) -> Any:
        """Return the greedy action, among those that `mask` allows."""
        q = self._q_values(observation)
        allowed = np.arange(len(q)) if mask is None else allowed_by(mask, len(q))
        return self.spaces.action(int(allowed[q[allowed].argmax()]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy and its simulator as a safetensors file. Your own functions are stored by name only."""
        function = self._step.function
        arrays = {"theta": self.theta}
        if isinstance(function, LearnedStep):
            simulator = {"learned": function.stored()}
            arrays = arrays | function.arrays
        elif isinstance(function, Physics):
            simulator = {"physics": function.stored()}
        else:
            simulator = {"own": {"function": stored_name(function), "batched": self._step.batched}}
        parts = {"spaces": self.spaces.to_json(), "features": self._features.stored(), "simulator": simulator}
        write_policy(path, _CLASS, arrays, parts | {"gamma": self._gamma, "samples": self._samples})

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        simulator: Simulator | None = None,
        features: Function | None = None,
        trust: bool = False,
    ) -> Self:
        """Read a policy that `save` wrote.

        If it used a `simulator` or `features` of your own, pass them again, or pass `trust=True` to import them by
        their stored names.
        """
        with reading_policy(path, _CLASS) as (arrays, names):
            theta = arrays.pop("theta")
            spaces = Spaces.from_json(names["spaces"])
            step = simulator.step if simulator else _restored_step(names["simulator"], arrays, trust)
            settings = (
                number_between("gamma", names["gamma"], 0, 1),
                whole_number("samples", names["samples"], 1, MAX_SAMPLES),
            )
            policy = cls(step, spaces, Features.restored(names["features"], features, trust), theta, *settings)
            policy.q_values((spaces.low + spaces.high) / 2)  # that its parts fit together
        return policy


def _restored_step(stored: Mapping[str, Any], arrays: dict[str, Any], trust: bool) -> Step:
    if "learned" in stored:
        return Step(LearnedStep.restored(stored["learned"], arrays, trust), batched=True)
    if "physics" in stored:
        return Step(Physics(**stored["physics"]), batched=True)
    return Step(stored_function("simulator", stored["own"]["function"], trust), stored["own"]["batched"])
