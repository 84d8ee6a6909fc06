"""Keeping a belief: the probability of each state, given all actions and observations so far."""

from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tabular.arrays.names import Names, numbering
from tabular.arrays.sensor import Sensor
from tabular.arrays.tables import Floats
from tabular.arrays.validation import as_vector, sum_tolerance
from tabular.errors import ModelError, whole_number

_MAX_DENSE_ENTRIES = 20_000


class Beliefs:
    """The part of a POMDP that Bayes' rule needs. An action or observation is given by its name or its position."""

    def __init__(self, states: Names, actions: Names, start: Floats, moves: sparse.csr_array, sensor: Sensor) -> None:
        """`moves` has row s × actions + a."""
        self.states, self.actions, self.observations, self.start = states, actions, sensor.observations, start
        self.moves, self.sensor = moves, sensor
        self._by_action: dict[int, tuple[Any, Any, Any]] = {}

    def update(self, belief: ArrayLike, action: Any, observation: Any) -> Floats:
        """Return the next belief by Bayes' rule: b′(s′) ∝ Z(o | a, s′) Σ P(s′ | s, a) b(s)."""
        action = self._position("action", action)
        observation = self._position("observation", observation)
        weights = self.weigh(self.predict(self.checked(belief), action), action, observation)
        if not weights.any():
            raise ModelError(
                f"the observation {self.observations[observation]!r} is impossible after action"
                f" {self.actions[action]!r} from this belief. Check the model, or start from a wider belief."
            )
        return np.asarray(weights / weights.sum())

    def observation_probabilities(self, belief: ArrayLike, action: Any) -> Floats:
        """Return the probability of each observation after taking `action` at `belief`."""
        action = self._position("action", action)
        return self.expect(self.predict(self.checked(belief), action), action)

    observation_chances = observation_probabilities  # its name in the first release

    def checked(self, belief: ArrayLike) -> Floats:
        probabilities = as_vector("belief", belief, self.states)
        if probabilities.shape != self.start.shape:
            raise ModelError(
                f"a belief has a probability for each of the {len(self.states):,} states, not the shape"
                f" {probabilities.shape}. Begin with `start`, and pass each observation to `update`."
            )
        total = probabilities.sum()
        if not (probabilities.min() >= 0 and abs(total - 1) <= sum_tolerance(len(probabilities))):
            raise ModelError(f"a belief's probabilities must be from 0 to 1 and sum to 1, not to {total:.6g}.")
        return np.asarray(probabilities / total)

    def predict(self, belief: Floats, action: int) -> Floats:
        """Return the next state's distribution, before anything is observed."""
        return np.asarray(self._matrices(action)[0] @ belief)

    def expect(self, predicted: Floats, action: int) -> Floats:
        """Return the probability of each observation, given the predicted distribution."""
        return np.asarray(self._matrices(action)[1] @ predicted)

    def weigh(self, predicted: Floats, action: int, observation: int) -> Floats:
        """Return the joint probability of each next state and this observation."""
        seen = self._matrices(action)[2]
        weights = np.zeros(len(predicted))
        entries = slice(seen.indptr[observation], seen.indptr[observation + 1])
        weights[seen.indices[entries]] = seen.data[entries]
        return weights * predicted

    def _matrices(self, action: int) -> tuple[Any, Any, Any]:
        if action not in self._by_action:
            moves, seen = (each[action :: len(self.actions)].T.tocsr() for each in (self.moves, self.sensor.matrix))
            self._by_action[action] = dense_if_small(moves), dense_if_small(seen), seen
        return self._by_action[action]

    def _position(self, what: str, given: Any) -> int:
        names = self.actions if what == "action" else self.observations
        if isinstance(given, Integral) and not isinstance(names, range):
            return whole_number(f"the {what}", given, 0, len(names) - 1)
        return int(self._numberings[what](given))

    @cached_property
    def _numberings(self) -> dict[str, Any]:
        return {"action": numbering("action", self.actions), "observation": numbering("observation", self.observations)}


def dense_if_small(matrix: sparse.csr_array) -> Any:
    """Return the form of the matrix that is faster to multiply by."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _MAX_DENSE_ENTRIES + 2 * matrix.nnz else matrix
