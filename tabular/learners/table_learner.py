"""The interface that the learners of optimal Q-values share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tabular.arrays.tables import Floats
from tabular.learners.episodes import Episodes
from tabular.learners.interaction import Files, Interaction
from tabular.policy import Policy


class TableLearner:
    """A learner with a table of Q-values, such as `TDControl` and `ModelBased`."""

    _interaction: Interaction

    @property
    def steps(self) -> int:
        """The number of environment steps taken so far."""
        return self._interaction.loop.taken

    @property
    def q(self) -> Floats:
        """A copy of the Q-values by state and action. With double learning, it is the mean of the two tables."""
        return np.asarray(self._interaction.agent.q.mean(axis=0))

    def salvage(self) -> Episodes | None:
        """Take back the step at which the environment failed, and return the episodes that had ended in that `advance`.

        `state_dict` then gives a state from which that step is tried again. After any other error this returns None.
        """
        return self._interaction.salvage()

    def metrics(self) -> dict[str, float]:
        """Return the current ε, the number of state–action pairs tried, and their mean Q-value."""
        tried = self._interaction.agent.visits.any(axis=0)
        mean = {"q_mean": float(self._interaction.agent.q[:, tried].mean())} if tried.any() else {}
        return {"epsilon": float(self._interaction.epsilon(self.steps, 1)[0]), "pairs_tried": int(tried.sum())} | mean

    def policy(self) -> Policy:
        """Return the current greedy policy. Further training does not change it."""
        q = self.q
        return self._interaction.policy(q, self._interaction.greedy(q))

    def files(self) -> Files:
        """Map the name of each file worth saving beside the policy to the function that writes it."""
        q = self.q
        actions = self._interaction.greedy(q)
        return self._interaction.values_file(q[np.arange(len(q)), actions], actions)

    def describe(self) -> dict[str, str]:
        """Describe the learner's settings in words, by topic."""
        return self._interaction.describe() | {"exploration": str(self._interaction.epsilon)}

    def state_dict(self) -> dict[str, Any]:
        """Return everything that the rest of the run depends on, as plain values and arrays. Large arrays are views."""
        return self._interaction.state_dict()

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from the `state_dict` of a learner with the same settings."""
        self._interaction.load_state_dict(state)
