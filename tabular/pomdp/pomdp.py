"""The partially observable Markov decision process."""

import os
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from tabular.arrays.names import as_names, names_for
from tabular.arrays.sensor import Sensor
from tabular.arrays.sequences import aligned
from tabular.arrays.tables import Floats
from tabular.arrays.validation import as_floats, as_matrix, first_true, stochastic
from tabular.errors import ModelError, require_type
from tabular.files.formats import read_partly_observed
from tabular.model.mdp import DEFAULT_GAMMA, MDP
from tabular.pomdp.beliefs import Beliefs


class POMDP(Beliefs):
    """A partially observable MDP. Build one with `from_arrays` or `load`.

    `mdp` is the underlying, fully observable MDP, and `start` is the initial belief.
    """

    def __init__(self, mdp: MDP, sensor: Sensor) -> None:
        require_type("mdp", mdp, MDP, "Use POMDP.from_arrays.")
        pair = first_true(~mdp.legal)
        if pair is not None:
            state = mdp.states[pair // mdp.n_actions]
            action = mdp.actions[pair % mdp.n_actions]
            raise ModelError(
                f"state {state!r} lacks action {action!r}. With states hidden, every state needs them all."
            )
        for what, names in ("actions", mdp.actions), ("observations", sensor.observations):
            if not isinstance(names, range) and any(isinstance(name, int) for name in names):
                raise ModelError(f"as names of {what}, whole numbers must count up by one. Give the others as text.")
        self.mdp, self.gamma = mdp, mdp.gamma
        super().__init__(mdp.states, mdp.actions, mdp.start, mdp.matrix, sensor)

    @classmethod
    def from_arrays(
        cls,
        P: Any,
        Z: Any,
        R: Any,
        gamma: float = DEFAULT_GAMMA,
        *,
        start: Any = None,
        states: Iterable[Hashable] | None = None,
        actions: Iterable[Hashable] | None = None,
        observations: Iterable[Hashable] | None = None,
        layout: str | None = None,
    ) -> Self:
        """Build a POMDP from arrays. `P`, `R` and their `layout` are as in `MDP.from_arrays`.

        `Z[a, s′, o]` is the probability of observing o when action a has led to state s′. It may also be a list of A
        sparse matrices, or one matrix for all actions. The initial belief `start` is uniform by default.
        """
        mdp = MDP.from_arrays(P, R, gamma, start=start, states=states, actions=actions, layout=layout)
        count = mdp.n_actions
        listed = isinstance(Z, list | tuple) and any(map(sparse.issparse, Z))
        observations = None if observations is None else as_names("observation", observations)
        Z = aligned("Z", Z, mdp.states, observations)
        given = Z if listed or sparse.issparse(Z) else as_floats("Z", Z)
        matrices = [as_matrix("Z", each) for each in (given if listed or given.ndim == 3 else [given] * count)]
        if len(matrices) != count or {each.shape for each in matrices} != {(mdp.n_states, matrices[0].shape[1])}:
            raise ModelError(f"Z must have the shape (A, S, O) or (S, O), with A = {count} and S = {mdp.n_states}.")
        state, action = np.divmod(np.arange(mdp.n_states * count), count)

        def describe(row: int) -> str:
            return (
                f"the observations when action {mdp.actions[action[row]]!r} leads to state {mdp.states[state[row]]!r}"
            )

        seen = stochastic(sparse.vstack(matrices, format="csr")[action * mdp.n_states + state], describe)
        mdp = mdp if start is not None else mdp.replace(start=np.full(mdp.n_states, 1 / mdp.n_states))
        return cls(mdp, Sensor(names_for("observation", observations, seen.shape[1], "Z"), seen))

    @classmethod
    def load(cls, path: str | os.PathLike[str], gamma: float | None = None, *, encoding: str | None = None) -> Self:
        """Read a file in Cassandra's format. `gamma` overrides its discount."""
        tables, sensor = read_partly_observed(path, encoding)
        if sensor is None:
            raise ModelError(f"{path} has no observations, so it is an MDP. Use MDP.load.")
        return cls(MDP(tables, gamma), sensor)

    def replace(self, *, gamma: float | None = None, start: Any = None) -> Self:
        """Return this model with another discount factor or initial belief."""
        return type(self)(self.mdp.replace(gamma=gamma, start=start), self.sensor)

    @cached_property
    def rewards(self) -> Floats:
        """The expected rewards, as an array of states by actions."""
        return self.mdp.reward.reshape(len(self.states), -1)

    def is_over(self, belief: Floats) -> bool:
        """Return whether every state that the belief allows is terminal."""
        return not belief[~self.mdp.terminal].any()

    def __repr__(self) -> str:
        sizes = f"{len(self.states):,} states, {len(self.actions):,} actions, {len(self.observations):,} observations"
        return f"POMDP({sizes}, gamma={self.gamma})"


def require_pomdp(pomdp: object, discounted_for: str = "") -> None:
    require_type("pomdp", pomdp, POMDP, "For an MDP, use tabular.solve.")
    if discounted_for and isinstance(pomdp, POMDP) and pomdp.gamma == 1:
        raise ModelError(
            f"gamma must be below 1 for {discounted_for}. incremental_pruning plans for a horizon instead."
        )
