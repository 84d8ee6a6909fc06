"""The discounted return that a policy earns in a POMDP."""

import math
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tabular.bellman_operators.linear import totals
from tabular.chains.walking import generator
from tabular.environment import draw
from tabular.errors import ModelError, one_of, whole
from tabular.model.names import first_number
from tabular.model.tables import Floats
from tabular.pomdp.bounds import joint
from tabular.pomdp.pomdp import POMDP, require_pomdp

_MOST_BELIEFS = 2_000
_DECIMALS = 12
_NEGLIGIBLE = 1e-5  # a simulated episode ends when its rewards count for less than this


class Earnings(NamedTuple):
    value: float
    standard_error: float  # 0 if the value was computed, not simulated


def earnings(
    pomdp: POMDP,
    policy: Any,
    *,
    observe: str = "belief",
    horizon: int | None = None,
    episodes: int = 1_000,
    seed: int | None = 0,
) -> Earnings:
    """Of anything that can `act` in `POMDPEnv(pomdp, observe)`, from the start belief.

    It is computed for a policy over observations, and for one that meets few beliefs. Otherwise it is simulated.
    """
    horizon = getattr(policy, "horizon", None) if horizon is None else whole("horizon", horizon, 1)
    require_pomdp(pomdp, "" if horizon else "a return without a horizon")
    if not hasattr(policy, "act"):
        raise ModelError(f"A {type(policy).__name__} has no act. For a solution or a learner, pass its policy.")
    episodes, rng = whole("episodes", episodes, 2), generator(seed)
    if one_of("observe", observe, ("belief", "observation")) == "observation":
        if horizon:
            raise ModelError("horizon goes with a policy over beliefs.")
        return Earnings(_without_memory(pomdp, policy), 0.0)
    if (value := _over_all_beliefs(pomdp, policy, horizon)) is not None:
        return Earnings(value, 0.0)
    returns = [_episode(pomdp, policy, horizon, rng) for _ in range(episodes)]
    return Earnings(float(np.mean(returns)), float(np.std(returns, ddof=1)) / math.sqrt(episodes))


def _action(pomdp: POMDP, policy: Any, seen: Any, step: int = 0) -> int:
    planned = getattr(policy, "horizon", None)
    action = policy.act(seen, step=min(step, planned - 1)) if planned else policy.act(seen)
    return whole("the policy's action", int(action) - first_number(pomdp.actions), 0, len(pomdp.actions) - 1)


def _without_memory(pomdp: POMDP, policy: Any) -> float:
    """A state and the action about to be taken are a Markov chain."""
    first, outcomes, size = first_number(pomdp.observations), joint(pomdp), len(pomdp.mdp.reward)
    actions = np.array([_action(pomdp, policy, first + seen) for seen in range(len(pomdp.observations) + 1)])
    targets = outcomes.next_state * len(pomdp.actions) + actions[outcomes.observation]
    chain = sparse.csr_array((pomdp.gamma * outcomes.chance, (outcomes.pair, targets)), shape=(size, size))
    return float(pomdp.start @ totals(chain, pomdp.mdp.reward[:, None]).reshape(pomdp.rewards.shape)[:, actions[-1]])


def _over_all_beliefs(pomdp: POMDP, policy: Any, horizon: int | None) -> float | None:
    """The beliefs that it meets are one too. None if they are too many."""
    beliefs, numbers, rewards, moves = [(pomdp.start, 0)], dict[tuple[bytes, int], int](), [], [(0.0, 0, 0)]
    for number, (belief, step) in enumerate(beliefs):
        predicted = pomdp.predict(belief, action := _action(pomdp, policy, belief.copy(), step))
        rewards.append(belief @ pomdp.rewards[:, action])
        chances, step = pomdp.expect(predicted, action), step + bool(horizon)
        for observation in np.flatnonzero(chances * (step != horizon)).tolist():
            after = pomdp.weigh(predicted, action, observation) / chances[observation]
            if (target := numbers.setdefault((after.round(_DECIMALS).tobytes(), step), len(beliefs))) == len(beliefs):
                beliefs.append((after, step))
            moves.append((pomdp.gamma * chances[observation], number, target))
        if len(beliefs) > _MOST_BELIEFS:
            return None
    weights, sources, targets = zip(*moves, strict=True)
    chain = sparse.csr_array((weights, (sources, targets)), shape=(len(beliefs),) * 2)
    return float(totals(chain, np.array(rewards)[:, None])[0, 0])


def _episode(pomdp: POMDP, policy: Any, horizon: int | None, rng: np.random.Generator) -> float:
    """Each step pays its expected reward under the belief, which has the same mean and less noise."""
    belief: Floats = pomdp.start
    total = 0.0
    for step in count():
        if step == horizon or pomdp.gamma**step < _NEGLIGIBLE or pomdp.is_over(belief):
            break
        predicted = pomdp.predict(belief, action := _action(pomdp, policy, belief.copy(), step))
        total += pomdp.gamma**step * float(belief @ pomdp.rewards[:, action])
        weights = pomdp.weigh(predicted, action, draw(pomdp.expect(predicted, action).cumsum(), rng))
        belief = weights / weights.sum()
    return total
