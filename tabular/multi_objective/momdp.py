"""The multi-objective Markov decision process."""

import dataclasses
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tabular.arrays.from_rows import as_rows
from tabular.arrays.names import as_names
from tabular.arrays.tables import Floats
from tabular.arrays.validation import LARGEST_REWARD, as_floats, as_vector, validate
from tabular.errors import ModelError, require_type
from tabular.files.formats import read_objectives
from tabular.model.mdp import DEFAULT_GAMMA, MDP
from tabular.planners.policy_evaluation import policy_evaluation

MAX_OBJECTIVES = 16
_SHARED = ("first_pair", "action", "first_outcome", "next_state", "probability", "done", "start", "gamma")


class MOMDP:
    """A multi-objective MDP, whose rewards are vectors. Every objective is maximized.

    Build one with `from_transitions` or `load`, or from a dict of objectives to MDPs that differ only in their rewards.
    """

    def __init__(self, mdps: Mapping[str, MDP]) -> None:
        require_type("mdps", mdps, Mapping, 'Give one MDP for each objective, as in {"profit": a, "safety": b}.')
        if not 2 <= len(mdps) <= MAX_OBJECTIVES:
            raise ModelError(f"there must be from 2 to {MAX_OBJECTIVES} objectives, not {len(mdps):,}.")
        self.objectives = list(as_names("objective", map(str, mdps)))
        first = next(iter(mdps.values()))
        for name, mdp in mdps.items():
            require_type(f"objective {name!r}", mdp, MDP, "Build it with MDP.from_arrays.")
            named = all(list(getattr(mdp, key)) == list(getattr(first, key)) for key in ("states", "actions"))
            if not (named and all(np.array_equal(getattr(mdp.tables, k), getattr(first.tables, k)) for k in _SHARED)):
                raise ModelError(f"the objectives {self.objectives[0]!r} and {name!r} must differ only in rewards.")
            if mdp.horizon:
                raise ModelError(
                    "a model with several objectives can't have a horizon. Make the step part of the state."
                )
        self.terminal = np.logical_and.reduce([mdp.terminal for mdp in mdps.values()])
        live = ~self.terminal | self.terminal.all()
        self.start = first.start if first.tables.start is not None else live / np.count_nonzero(live)
        self.mdps = [mdp.replace(start=self.start) for mdp in mdps.values()]
        self.states, self.actions, self.gamma = first.states, first.actions, first.gamma

    @classmethod
    def from_transitions(
        cls,
        transitions: Iterable[Sequence[Any]],
        gamma: float = DEFAULT_GAMMA,
        *,
        objectives: Iterable[str] | None = None,
        start: Any = None,
        states: Iterable[Hashable] | None = None,
        actions: Iterable[Hashable] | None = None,
    ) -> Self:
        """Build a model from rows of (state, action, next_state, probability, rewards), and optionally done.

        `rewards` has one number for each of the `objectives`. A state with no rows is terminal.
        """
        rows = list(as_rows(transitions))
        if not rows or not all(isinstance(row, Sequence) and len(row) > 4 for row in rows):
            raise ModelError("transitions must be rows of (state, action, next_state, probability, rewards[, done]).")
        rewards = as_floats("The rewards", [row[4] for row in rows])
        names = as_names("objective", range(rewards[0].size) if objectives is None else objectives)
        if rewards.shape[1:] != (len(names),):
            raise ModelError(f"every transition needs a list of rewards, one for each of the objectives {list(names)}.")
        given = {"states": states, "actions": actions}
        shared: dict[str, Any] = {key: list(each) for key, each in given.items() if each is not None}

        def one(column: Floats) -> MDP:
            own = [(*row[:4], reward, *row[5:]) for row, reward in zip(rows, column.tolist(), strict=True)]
            return MDP.from_transitions(own, gamma, start=start, **shared)

        return cls(dict(zip(map(str, names), map(one, rewards.T), strict=True)))

    @classmethod
    def load(cls, path: str | os.PathLike[str], gamma: float | None = None, *, encoding: str | None = None) -> Self:
        """Read a table of transitions with several columns such as reward_time."""
        return cls({name: MDP(tables, gamma) for name, tables in read_objectives(path, encoding).items()})

    def replace(self, *, gamma: float | None = None, start: Any = None) -> Self:
        """Return this model with another discount factor or start."""
        changed = (mdp.replace(gamma=gamma, start=start) for mdp in self.mdps)
        return type(self)(dict(zip(self.objectives, changed, strict=True)))

    def weighted(self, weights: ArrayLike | Mapping[str, float]) -> MDP:
        """Return the linearly scalarized MDP, for any planner or learner. `weights` is a list, or a dict by name."""
        shares = list(zip(self.by_objective("weights", weights), (mdp.tables for mdp in self.mdps), strict=True))
        later = [weight * tables.outcome_reward for weight, tables in shares if tables.outcome_reward is not None]
        reward = np.sum([weight * tables.reward for weight, tables in shares], axis=0)
        tables = dataclasses.replace(
            shares[0][1], reward=reward, outcome_reward=np.sum(later, axis=0) if later else None
        )
        return MDP(validate(tables))

    def value(self, policy: Any) -> Floats:
        """Return a policy's expected return in each objective. `policy` takes the forms of `policy_evaluation`."""
        return np.array([policy_evaluation(mdp, policy, tol=LARGEST_REWARD).start_value for mdp in self.mdps])

    def by_objective(self, what: str, given: Any) -> Floats:
        """Convert a list, or a dict by objective, to an array in the order of `objectives`."""
        if isinstance(given, Mapping) and sorted(map(str, given)) == sorted(self.objectives):
            given = [{str(key): value for key, value in given.items()}[name] for name in self.objectives]
        numbers = np.zeros(0) if isinstance(given, Mapping) else as_vector(what, given, self.objectives)
        if numbers.shape != (len(self.objectives),) or not (np.abs(numbers) <= LARGEST_REWARD).all():
            raise ModelError(
                f"{what} must have a finite number for each of {', '.join(self.objectives)}, not {given!r}."
            )
        return numbers

    @cached_property
    def rewards(self) -> Floats:
        """The expected rewards, by state–action pair and objective."""
        return np.column_stack([mdp.reward for mdp in self.mdps])

    @property
    def deterministic(self) -> bool:
        """Whether the model has one start state, and each action has one outcome."""
        return bool(np.count_nonzero(self.start) == 1 and np.isin(self.mdps[0].tables.probability, (0, 1)).all())

    def __repr__(self) -> str:
        sizes = f"{len(self.states):,} states, {len(self.actions):,} actions"
        return f"MOMDP({sizes}, objectives={self.objectives}, gamma={self.gamma})"


def require_momdp(momdp: object) -> None:
    require_type("momdp", momdp, MOMDP, "For one objective, use tabular.solve.")
