"""Planning with γ = 1, where the Bellman operator is not a contraction and may have many fixed points.

Any U with U ≥ TU is at least V*, once staying in a zero-reward end component counts as an action. Any L with L ≤ T_π L,
for a proper policy π, is at most V*. Raising every reward by a small perturbation and solving gives such a U, lowering
them gives such an L, and one backup of each verifies them. They differ by the perturbation times the length of an
episode.
"""

from collections import deque
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from tabular.arrays.tables import Floats, Indices
from tabular.arrays.validation import EPSILON, first_true
from tabular.bellman_operators.end_components import EndComponents
from tabular.bellman_operators.linear import PolicySolver, never_ends
from tabular.bellman_operators.operators import bellman, policy_bellman
from tabular.bellman_operators.policy_improvement import TIE, Iteration, improving_policies
from tabular.errors import ModelError
from tabular.model.dynamics import Dynamics

_PERTURBATIONS = np.array([4, 400]) * TIE  # in roundings; the second is for when the first proves nothing
_NEAR = 1e5  # in perturbations
_MAX_ROUNDS = 1_000


class ValueBounds(NamedTuple):
    """Proved bounds: lower ≤ V^policy ≤ V* ≤ upper. `upper` is infinite if a cycle's rewards and costs cancel."""

    lower: Floats
    upper: Floats
    policy: Indices


class Undiscounted:
    """Raises `UnboundedError` unless every state's optimal value is finite."""

    def __init__(self, model: Dynamics) -> None:
        self._model = model
        self.loops = EndComponents(model)
        self.first_policy, trapped = self.loops.proper_policy
        state = first_true(trapped)
        if state is not None:
            raise never_ends(model, state)
        if self.loops.can_gain:
            deque(improving_policies(model, self.first_policy), maxlen=0)

    @property
    def has_one_fixed_point(self) -> bool:
        return not (self.loops.can_rest.any() or self.loops.can_gain)

    def safe_start(self, rising: bool) -> Floats:
        """Return values from which backups converge to V*, not another fixed point. If `rising`, they only increase."""
        reward = self._model.reward
        if reward.min() >= 0 or (not rising and (reward.max() <= 0 or self.has_one_fixed_point)):
            return np.zeros(self._model.n_states)
        return PolicySolver(self._model)(self.first_policy)

    def enclose(self, values: Floats) -> ValueBounds | None:
        """Prove bounds on V*, starting from an estimate of it."""
        merged, node, _ = self.loops.merged
        guess = np.full(merged.n_states, -np.inf)
        np.maximum.at(guess, node, values)
        upper_bound = constant_upper_bound(merged)
        below = _from_below(merged, np.minimum(guess, upper_bound))
        if below is None:
            return None
        upper = np.minimum(upper_bound, _from_above(merged, below, upper_bound))
        return ValueBounds(below.values[node], upper[node], self.loops.unmerged(below.policy))


def constant_upper_bound(model: Dynamics) -> Floats:
    """Bound V* from above by the terminal states' values, and elsewhere the least constant that no backup raises.

    The bound is infinite if γ = 1 and some action has a positive reward and no probability of ending the episode.
    """
    live, terminal_values = ~model.terminal, model.terminal_values
    pairs = live[model.state_of]
    noise = (model.terms + 2) * EPSILON
    gain = model.pair_values(terminal_values)[pairs]
    kept = model.gamma * (model.matrix @ live.astype(float))[pairs]
    leaks = (model.ends | (model.matrix @ (~live).astype(float) > 0))[pairs] | (model.gamma < 1)
    if (gain[~leaks] > 0).any():
        return np.where(live, np.inf, terminal_values)
    gain = gain[leaks] + model.rounding(terminal_values) * (gain[leaks] != 0)
    leak = 1 - kept[leaks]
    level = gain / np.maximum(leak - np.sign(gain) * noise, 1e-200)
    return np.where(live, level.max() if len(level) else 0, terminal_values)


def _from_below(model: Dynamics, guess: Floats) -> Iteration | None:
    """Find a policy and prove a lower bound on its values. Lowering the rewards favours short episodes in ties."""
    perturbations = model.rounding(guess) * _PERTURBATIONS
    # The greedy policy needs the fewest improvements, but one that hurries is the safer to solve for.
    for perturbation, slack in zip([perturbations[0], *perturbations], [0, *_NEAR * perturbations], strict=True):
        with suppress(ModelError):
            best = _optimum(model.with_bonus(-perturbation), EndComponents(model).ending_policy(guess, slack))
            if (policy_bellman(model, best.values, best.policy) - model.rounding(best.values) >= best.values).all():
                return best
    return None


def _from_above(model: Dynamics, below: Iteration, upper_bound: Floats) -> Floats:
    """Prove an upper bound, or return infinity. States near the constant bound keep it: they can delay for free."""
    for perturbation in model.rounding(below.values) * _PERTURBATIONS:
        capped = below.values >= upper_bound - _NEAR * perturbation
        with suppress(ModelError):
            upper = _optimum(model.with_bonus(perturbation).ending_at(capped, upper_bound), below.policy).values
            upper[capped] = upper_bound[capped]
            if (bellman(model, upper)[0] + model.rounding(upper) <= upper)[~capped].all():
                return upper
    return np.full(model.n_states, np.inf)


def _optimum(model: Dynamics, policy: Indices) -> Iteration:
    return deque(islice(improving_policies(model, policy), _MAX_ROUNDS), maxlen=1)[0]
