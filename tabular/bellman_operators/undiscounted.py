"""Planning with γ = 1, where the Bellman operator is no contraction and may have many fixed points.

Any U with U ≥ TU is at least V* once resting is an action. Any L with L ≤ T_π L, for a policy π that ends, is at most
V*. Raising every reward by a hair and solving gives such a U, lowering them gives L, and one backup each checks both.
The two differ by the hair times the length of an episode.
"""

from collections import deque
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from tabular.bellman_operators.improvement import TIE, Round, improving_policies
from tabular.bellman_operators.linear import PolicySolver, never_ends
from tabular.bellman_operators.loops import Loops
from tabular.bellman_operators.operators import bellman, policy_bellman
from tabular.errors import ModelError
from tabular.model.dynamics import Dynamics
from tabular.model.tables import Floats, Indices
from tabular.model.validation import EPSILON, first_true

_HAIRS = np.array([4, 400]) * TIE  # in roundings; the second is for when the first proves nothing
_NEAR = 1e5  # hairs
_MOST_ROUNDS = 1_000


class Enclosure(NamedTuple):
    """lower ≤ V^policy ≤ V* ≤ upper, all proved. `upper` is infinite if a loop's gains and costs cancel."""

    lower: Floats
    upper: Floats
    policy: Indices


class Undiscounted:
    """Raises `UnboundedError` unless every state's optimal value is finite."""

    def __init__(self, model: Dynamics) -> None:
        self._model, self.loops = model, Loops(model)
        self.first_policy, trapped = self.loops.way_out
        if (state := first_true(trapped)) is not None:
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

    def enclose(self, values: Floats) -> Enclosure | None:
        """Found from a guess at V*."""
        merged, node, _ = self.loops.merged
        guess = np.full(merged.n_states, -np.inf)
        np.maximum.at(guess, node, values)
        ceiling = constant_ceiling(merged)
        if (below := _from_below(merged, np.minimum(guess, ceiling))) is None:
            return None
        upper = np.minimum(ceiling, _from_above(merged, below, ceiling))
        return Enclosure(below.values[node], upper[node], self.loops.unmerged(below.policy))


def constant_ceiling(model: Dynamics) -> Floats:
    """An upper bound on V*: the terminal states' values, and elsewhere the least constant that no backup raises.

    There is none, and it is infinite, if γ = 1 and a reward above 0 can be had without any chance of ending.
    """
    live, worth = ~model.terminal, model.terminal_values
    pairs, noise = live[model.state_of], (model.terms + 2) * EPSILON
    gain, kept = model.pair_values(worth)[pairs], model.gamma * (model.matrix @ live.astype(float))[pairs]
    leaks = (model.ends | (model.matrix @ (~live).astype(float) > 0))[pairs] | (model.gamma < 1)
    if (gain[~leaks] > 0).any():
        return np.where(live, np.inf, worth)
    gain, leak = gain[leaks] + model.rounding(worth) * (gain[leaks] != 0), 1 - kept[leaks]
    level = gain / np.maximum(leak - np.sign(gain) * noise, 1e-200)
    return np.where(live, level.max() if len(level) else 0, worth)


def _from_below(model: Dynamics, guess: Floats) -> Round | None:
    """A policy and a proved lower bound on its values. The lowered rewards also favour short episodes among ties."""
    hairs = model.rounding(guess) * _HAIRS
    # The greedy policy needs the fewest improvements, but one that hurries is the safer to solve for.
    for hair, slack in zip([hairs[0], *hairs], [0, *_NEAR * hairs], strict=True):
        with suppress(ModelError):
            best = _optimum(model.with_bonus(-hair), Loops(model).ending_policy(guess, slack))
            if (policy_bellman(model, best.values, best.policy) - model.rounding(best.values) >= best.values).all():
                return best
    return None


def _from_above(model: Dynamics, below: Round, ceiling: Floats) -> Floats:
    """A proved upper bound, or infinity. States near the ceiling just take it: they may dawdle for ages at no loss."""
    for hair in model.rounding(below.values) * _HAIRS:
        capped = below.values >= ceiling - _NEAR * hair
        with suppress(ModelError):
            upper = _optimum(model.with_bonus(hair).ending_at(capped, ceiling), below.policy).values
            upper[capped] = ceiling[capped]
            if (bellman(model, upper)[0] + model.rounding(upper) <= upper)[~capped].all():
                return upper
    return np.full(model.n_states, np.inf)


def _optimum(model: Dynamics, policy: Indices) -> Round:
    return deque(islice(improving_policies(model, policy), _MOST_ROUNDS), maxlen=1)[0]
