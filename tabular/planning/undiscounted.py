"""Planning with γ = 1, where the Bellman operator is no contraction and may have many fixed points.

Any U with U ≥ TU is at least V* once resting is an action. Any L with L ≤ T_π L, for a policy π that ends, is at most
V*. Raising every reward by a hair and solving gives such a U, lowering them gives L, and one backup each checks both.
"""

from collections import deque
from contextlib import suppress
from itertools import islice

import numpy as np

from tabular.errors import ModelError
from tabular.model.dynamics import Dynamics
from tabular.model.tables import Floats, Indices
from tabular.planning.improvement import TIE, Round, improving_policies
from tabular.planning.linear import PolicySolver, never_ends
from tabular.planning.loops import Loops
from tabular.planning.operators import bellman, policy_bellman

_HAIRS = (4 * TIE, 4_000 * TIE)  # in roundings; the second is for values that the first made much larger
_MOST_ROUNDS = 1_000


class Undiscounted:
    """Raises `UnboundedError` unless every state's optimal value is finite."""

    def __init__(self, model: Dynamics) -> None:
        self._model, self.loops = model, Loops(model)
        self.first_policy, trapped = self.loops.way_out
        for state in np.flatnonzero(trapped)[:1]:
            raise never_ends(model, state)
        if self.loops.can_gain:
            deque(improving_policies(model, self.first_policy), maxlen=0)

    @property
    def has_one_fixed_point(self) -> bool:
        return not (self.loops.can_rest.any() or self.loops.can_gain)

    def safe_start(self, rising: bool) -> Floats:
        """Values from which backups lead to V* and to no other fixed point. If `rising`, no backup lowers them."""
        reward = self._model.reward
        if reward.min() >= 0 or (not rising and (reward.max() <= 0 or self.has_one_fixed_point)):
            return np.zeros(self._model.n_states)
        return PolicySolver(self._model)(self.first_policy)

    def enclose(self, values: Floats) -> tuple[Floats, Floats] | None:
        """Proved bounds L ≤ V* ≤ U, found from a guess. There are none if a loop's gains and costs cancel."""
        merged, node = self.loops.merged
        guess = np.full(merged.n_states, -np.inf)
        np.maximum.at(guess, node, values)
        with suppress(ModelError):
            best = _optimum(merged, Loops(merged).ending_policy(guess))
            for hair in merged.rounding(best.values) * np.array(_HAIRS):
                upper = _optimum(merged.with_bonus(hair), best.policy).values
                lower = PolicySolver(merged.with_bonus(-hair))(best.policy, best.values)
                noise = merged.rounding(lower, upper)
                above = bellman(merged, upper)[0] + noise <= upper
                below = policy_bellman(merged, lower, best.policy) - noise >= lower
                if above.all() and below.all():
                    return lower[node], upper[node]
        return None


def _optimum(model: Dynamics, policy: Indices) -> Round:
    return deque(islice(improving_policies(model, policy), _MOST_ROUNDS), maxlen=1)[0]
