"""The expected discounted return of a policy in a POMDP."""

import math
import time
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tabular.arrays.names import first_number
from tabular.arrays.tables import Floats
from tabular.bellman_operators.linear import totals
from tabular.chains.sampling import generator
from tabular.environment import draw
from tabular.errors import ModelError, number_between, one_of, whole_number
from tabular.pomdp.initial_bounds import joint_outcomes
from tabular.pomdp.pomdp import POMDP, require_pomdp

_MAX_BELIEFS = 2_000
_ALWAYS_EXACT = 100  # beliefs: so few take less time than the two episodes that a simulation needs
_DECIMALS = 12
_NEGLIGIBLE = 1e-5  # a simulated episode ends when its rewards count for less than this


class _Estimate(NamedTuple):
    value: float
    standard_error: float  # 0 if the value was computed, not simulated


class ExpectedReturn(_Estimate):
    """The pair (value, standard_error). `episodes` says how many were simulated, which is 0 for an exact value."""

    episodes = 0


def expected_return(
    pomdp: POMDP,
    policy: Any,
    *,
    observe: str = "belief",
    horizon: int | None = None,
    episodes: int = 1_000,
    seed: int | None = 0,
    time_limit: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> ExpectedReturn:
    """Return a policy's expected discounted return from the initial belief, with its standard error.

    `policy` is anything that can `act` in `POMDPEnv(pomdp, observe)`. The return is computed exactly for a policy over
    observations, and for one that reaches few beliefs. Otherwise it is the mean of that many simulated `episodes`.
    A policy whose `has_memory` is true is always simulated, and its `reset` is called before each episode.

    After `time_limit` seconds no further episode is started, except that two are needed for a standard error.
    `progress(done, episodes)` is called after each one.
    """
    horizon = getattr(policy, "horizon", None) if horizon is None else whole_number("horizon", horizon, 1)
    require_pomdp(pomdp, "" if horizon else "a return without a horizon")
    if not hasattr(policy, "act"):
        raise ModelError(f"A {type(policy).__name__} has no act. For a solution or a learner, pass its policy.")
    episodes = whole_number("episodes", episodes, 2)
    rng = generator(seed)
    seconds = math.inf if time_limit is None else number_between("time_limit", time_limit, 0, math.inf)
    start = time.perf_counter()
    has_memory = bool(getattr(policy, "has_memory", False))
    if one_of("observe", observe, ("belief", "observation")) == "observation" and not has_memory:
        if horizon:
            raise ModelError("horizon goes with a policy over beliefs.")
        return ExpectedReturn(_exact_for_memoryless(pomdp, policy), 0.0)
    value = None if has_memory else _exact_over_beliefs(pomdp, policy, horizon, start + seconds / 2)
    if value is not None:
        return ExpectedReturn(value, 0.0)
    returns = list[float]()
    while len(returns) < 2 or (len(returns) < episodes and time.perf_counter() < start + seconds):
        returns.append(_episode(pomdp, policy, horizon, rng, observe))
        if progress:
            progress(len(returns), episodes)
    result = ExpectedReturn(float(np.mean(returns)), float(np.std(returns, ddof=1)) / math.sqrt(len(returns)))
    result.episodes = len(returns)
    return result


def _action(pomdp: POMDP, policy: Any, seen: Any, step: int = 0) -> int:
    planned = getattr(policy, "horizon", None)
    action = policy.act(seen, step=min(step, planned - 1)) if planned else policy.act(seen)
    return whole_number("the policy's action", int(action) - first_number(pomdp.actions), 0, len(pomdp.actions) - 1)


def _exact_for_memoryless(pomdp: POMDP, policy: Any) -> float:
    """Solve the Markov chain whose states are a hidden state and the action about to be taken."""
    first = first_number(pomdp.observations)
    outcomes = joint_outcomes(pomdp)
    size = len(pomdp.mdp.reward)
    actions = np.array([_action(pomdp, policy, first + seen) for seen in range(len(pomdp.observations) + 1)])
    targets = outcomes.next_state * len(pomdp.actions) + actions[outcomes.observation]
    chain = sparse.csr_array((pomdp.gamma * outcomes.probability, (outcomes.pair, targets)), shape=(size, size))
    return float(pomdp.start @ totals(chain, pomdp.mdp.reward[:, None]).reshape(pomdp.rewards.shape)[:, actions[-1]])


def _exact_over_beliefs(pomdp: POMDP, policy: Any, horizon: int | None, deadline: float) -> float | None:
    """Solve the Markov chain of the beliefs that the policy reaches. Return None if they are too many."""
    beliefs = [(pomdp.start, 0)]
    numbers = dict[tuple[bytes, int], int]()
    rewards = []
    moves = [(0.0, 0, 0)]
    for number, (belief, step) in enumerate(beliefs):
        action = _action(pomdp, policy, belief.copy(), step)
        predicted = pomdp.predict(belief, action)
        rewards.append(belief @ pomdp.rewards[:, action])
        probabilities = pomdp.expect(predicted, action)
        if horizon:
            step += 1
        possible = [] if step == horizon else np.flatnonzero(probabilities).tolist()
        for observation in possible:
            after = pomdp.weigh(predicted, action, observation) / probabilities[observation]
            target = numbers.setdefault((after.round(_DECIMALS).tobytes(), step), len(beliefs))
            if target == len(beliefs):
                beliefs.append((after, step))
            moves.append((pomdp.gamma * probabilities[observation], number, target))
        if len(beliefs) > _MAX_BELIEFS or (number >= _ALWAYS_EXACT and time.perf_counter() > deadline):
            return None
    weights, sources, targets = zip(*moves, strict=True)
    chain = sparse.csr_array((weights, (sources, targets)), shape=(len(beliefs),) * 2)
    return float(totals(chain, np.array(rewards)[:, None])[0, 0])


def _episode(pomdp: POMDP, policy: Any, horizon: int | None, rng: np.random.Generator, observe: str) -> float:
    """Simulate a return. Each step adds its expected reward under the belief, which reduces the variance."""
    belief: Floats = pomdp.start
    total, seen = 0.0, len(pomdp.observations)
    if hasattr(policy, "reset"):
        policy.reset()
    for step in count():
        if step == horizon or pomdp.gamma**step < _NEGLIGIBLE or pomdp.is_over(belief):
            break
        shown = belief.copy() if observe == "belief" else first_number(pomdp.observations) + seen
        action = _action(pomdp, policy, shown, step)
        predicted = pomdp.predict(belief, action)
        total += pomdp.gamma**step * float(belief @ pomdp.rewards[:, action])
        seen = draw(pomdp.expect(predicted, action).cumsum(), rng)
        weights = pomdp.weigh(predicted, action, seen)
        belief = weights / weights.sum()
    return total
