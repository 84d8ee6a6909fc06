"""A tabular policy, which acts, saves and loads without the model that it came from."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tabular.arrays.names import Names, first_number, from_json, numbering, to_json
from tabular.arrays.sequences import flattened
from tabular.arrays.tables import NO_ACTION, Flags, Floats, offsets, table_of_pairs
from tabular.batches import BatchActing, rows_that_fit
from tabular.bellman_operators.solution import Solution
from tabular.errors import ModelError, whole_number
from tabular.files.policy_file import reading_policy, write_policy
from tabular.files.policy_table import write_q_table
from tabular.masks import MASK
from tabular.seen import SeenSpaces
from tabular.spaces import Spaces

_CLASS = "tabular.Policy"


class Policy(BatchActing):
    """A deterministic policy with its Q-values. Get one from `Policy.of`, `Policy.load` or a learner's `policy()`.

    It takes the observations of its environment and returns that environment's actions. For a finite model, a state's
    name works as an observation too, unless the name is a number. `states` and `actions` list the names. The policy for
    an `Experience` takes and returns the log's own numbers.

    `masked` says that it was learned with masks from the observation or from `action_masks()`. It reads a mask in the
    observation by itself, and any other must be passed to `act`.
    """

    def __init__(
        self,
        states: Names,
        actions: Names,
        arrays: Mapping[str, Any],
        spaces: Spaces | None = None,
        observed: bool = False,
        masked: bool = False,
    ) -> None:
        self.masked = masked
        self.states, self.actions, self._arrays, self._spaces = states, actions, arrays, spaces
        self._observed = observed
        numbered = observed and all(isinstance(action, int) for action in actions)
        self._numbers = actions if numbered else range(first_number(actions), first_number(actions) + len(actions))

    @classmethod
    def of(cls, solution: Solution) -> Self:
        """Return a planner's policy. If the model came from `discretize`, it acts in the continuous problem."""
        mdp, plan, q = solution.mdp, solution.policy_by_step, solution.pair_values()
        policy = solution.policy[None] if plan is None else plan
        arrays = {"first_pair": mdp.first_pair, "action": mdp.action, "q": q, "policy": policy}
        return cls(mdp.states, mdp.actions, arrays, mdp.tables.spaces, mdp.tables.observed)

    @property
    def choices(self) -> NDArray[np.int32]:
        """The position of each state's action, or −1 if it has none. With a horizon, these are the first step's."""
        return np.array(self._arrays["policy"][0])

    @property
    def horizon(self) -> int | None:
        """The number of steps that the policy covers, or None if its actions don't depend on the time step."""
        return len(self._arrays["policy"]) if len(self._arrays["policy"]) > 1 else None

    @property
    def q(self) -> Floats:
        """The Q-values as an array of states by actions, with −inf for illegal actions."""
        arrays = self._arrays
        table: Floats = table_of_pairs(arrays["first_pair"], arrays["action"], len(self.actions), arrays["q"], -np.inf)
        return table

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write each state's value, action and Q-values as a table. With a horizon, these are the first step's."""
        write_q_table(path, self.states, self.actions, self.q, self.choices)

    def q_values(self, observation: Any) -> Floats:
        """Return each action's Q-value, and −inf for an illegal one. With a horizon, these are the first step's.

        For a batch of observations, there is a row for each.
        """
        return self._for_each(observation, self._q_values, len(self.actions))

    def _rows_if_batch(self, given: Any) -> Sequence[Any] | None:
        return rows_that_fit(given, self._spaces.has_its_shape if self._spaces else self._has_the_form_of_a_name)

    def _has_the_form_of_a_name(self, given: Any) -> bool:
        if isinstance(given, np.ndarray) and given.ndim == 1:
            return any(isinstance(name, tuple) for name in self.states[:1])
        return isinstance(given, tuple | str) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0

    def _q_values(self, observation: Any) -> Floats:
        pairs = slice(*self._arrays["first_pair"][self._position(observation) :][:2])
        q = np.full(len(self.actions), -np.inf)
        legal = self._arrays["action"][pairs]
        q[slice(None) if legal[0] == NO_ACTION else legal] = self._arrays["q"][pairs]
        return q

    def act(self, observation: Any, *, mask: ArrayLike | None = None, step: int = 0) -> Any:
        """Return the policy's action, or the best one that `mask` allows.

        With a horizon, `step` is the number of steps taken so far in the episode.
        """
        plan = self._arrays["policy"]
        row = whole_number("step", step, 0, len(plan) - 1) if len(plan) > 1 else 0
        action = max(int(plan[row, self._position(observation)]), 0)
        if mask is None and self.masked and isinstance(observation, dict):
            mask = observation.get(MASK)
        if mask is not None:
            allowed = allowed_by(self._spaces.flat_mask(mask) if self._spaces else mask, len(self.actions))
            if action not in allowed:
                action = int(allowed[self._q_values(observation)[allowed].argmax()])
        return self._spaces.action(action) if self._spaces else self._numbers[action]

    def _position(self, observation: Any) -> int:
        if self._spaces:
            return self._spaces.state(observation)
        if isinstance(observation, np.ndarray):  # a row of numbers stands for the name that is their tuple
            observation = tuple(observation.tolist()) if observation.ndim else observation.item()
        if self._observed or not isinstance(observation, Integral):
            return int(self._by_name(observation))
        first = first_number(self.states)
        return whole_number("the observation", observation, first, first + len(self.states) - 1) - first

    @cached_property
    def _by_name(self) -> Any:
        return numbering("state", self.states)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as a safetensors file, creating its folder if need be."""
        if self._spaces:
            seen = {"seen": self._spaces.rows} if isinstance(self._spaces, SeenSpaces) else {}
            names = {"spaces": self._spaces.to_json(), "masked": self.masked}
            write_policy(path, _CLASS, {**self._arrays, **seen}, names)
        else:
            names = {"states": to_json(self.states), "actions": to_json(self.actions), "observed": self._observed}
            write_policy(path, _CLASS, self._arrays, names | {"masked": self.masked})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a policy that `save` wrote."""
        with reading_policy(path, _CLASS) as (arrays, names):
            spaces = Spaces.from_json(names["spaces"]) if "spaces" in names else None
            if "seen" in arrays:
                spaces = SeenSpaces.from_json(names["spaces"]).take_rows(arrays.pop("seen"))
            if spaces:
                states, actions = spaces.state_names, spaces.action_names
            else:
                states = from_json("state", names["states"])
                actions = from_json("action", names["actions"])
            shapes = arrays["policy"].shape[1:], arrays["q"].shape, arrays["action"].shape
            pairs = (arrays["first_pair"][len(states)],)
            if shapes != ((len(states),), pairs, pairs):
                raise ValueError("its arrays don't fit together")
        return cls(states, actions, arrays, spaces, bool(names.get("observed")), bool(names.get("masked")))


def arrays_of_table(q: Floats, legal: Flags, actions: ArrayLike) -> dict[str, Any]:
    """Build the arrays of a `Policy` from tables of states by actions, and the action of each state."""
    pairs = {"first_pair": offsets(legal.sum(axis=1)), "action": legal.nonzero()[1].astype(np.int32), "q": q[legal]}
    return pairs | {"policy": np.array([actions], np.int32)}


def allowed_by(mask: ArrayLike, actions: int) -> NDArray[np.intp]:
    """Return the positions of the actions that a mask allows."""
    flags = flattened(mask)
    allowed = np.flatnonzero(flags)
    if np.shape(flags) != (actions,) or not len(allowed):
        raise ModelError(f"mask must have {actions} entries and allow an action, not {mask!r}.")
    return allowed
