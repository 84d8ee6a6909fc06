"""A policy's estimated value with its interval, beside what it is to beat, and whether the log can support it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from tdlab.evaluation.episodes import CONFIDENCE
from tdlab.evaluation.off_policy.choices import action_label, choices_in
from tdlab.evaluation.off_policy.estimator import Estimator
from tdlab.evaluation.off_policy.importance import ImportanceWeights
from tdlab.evaluation.off_policy.problem import Indices, Value

MOST_RARE_SHARE, MOST_GUESSED_SHARE, LEAST_EFFECTIVE_ROWS, LEAST_EFFECTIVE_EPISODES = 0.05, 0.15, 100, 100
_LEAST_REWARDED = 30  # episodes, where rewards are rare and the weights uneven
ON_ITS_OWN_LOG = "The policy was learned from these very rows, so the estimate may be too high. Use held-out episodes."
NO_HIDDEN_CAUSES = "The features hold all that the logged decisions were based on."
MARKOV = "The features hold all that matters about an episode's past."
_RESAMPLES, _LEAST_EVENTS, _LEAST_FREEDOM, _DISAGREEMENT = 200, 10, 4, 1.4  # the last in half-widths of an interval


def report(
    estimator: Estimator,
    policy: Any,
    doubts: Sequence[str] = (),
    *,
    baseline: Any = None,
    resamples: int | None = None,
    seed: int = 0,
    pulse: Callable[[str], None] = lambda words: None,
) -> dict[str, Any]:
    """As `tdlab ope --json` prints it. `doubts` are those about the log itself."""
    problem, log = estimator.problem, estimator.log
    pulse("estimating the policy's value")
    choice = choices_in(policy, log)
    value = estimator.value(lambda rows: choice if rows is log else choices_in(policy, rows))
    weighted = _weighted(estimator, choice, value, resamples or _RESAMPLES, np.random.default_rng(seed))
    checked = _allowing_for(weighted["doubly_robust"], value)
    doubts = [*doubts, *doubts_about(estimator, value)]
    if choice.max() >= log.actions["n"]:
        doubts.insert(0, "The policy takes an action that the log never has, so nothing says what that one earns.")
    found = _estimate(checked) | {"confidence": CONFIDENCE, "gamma": problem.gamma, "method": value.method}
    found |= {"transitions": len(log), "starts": len(problem.starts), "logged": _estimate(estimator.logged)}
    found |= {"improvement": as_difference(checked - estimator.logged) | {"supported": not doubts}}

    def beside(other: Value) -> dict[str, Any]:
        is_supported = not doubts and not doubts_about(estimator, other)
        lead = value - other if other is value else checked - other
        return _estimate(other) | {"improvement": as_difference(lead), "supported": is_supported}

    pulse("estimating the value of each constant action")
    found["best_constant"] = None
    for action in estimator.constants()[:1]:
        best = estimator.value(estimator.constant(action))
        found["best_constant"] = {"action": action_label(log, action)} | beside(best)
    if baseline is not None:
        found["baseline"] = beside(estimator.value(partial(choices_in, baseline)))
    found |= {"rare_share": value.rare_share, "effective_sample_size": value.effective_sample_size}
    found |= {"agreement": float(np.mean(choice == log.action)), **weighted, "assumptions": _assumptions(estimator)}
    fault = estimator.fault_of_probabilities
    return found | {"supported": not doubts, "warnings": doubts + ([fault] if fault else [])}


def interval(value: Value) -> list[float]:
    """Student's t, with few degrees of freedom where a few units make most of the error, and then the allowance."""
    squares = (value.influence / (np.abs(value.influence).max() or 1)) ** 2
    freedom = min(max(3 * squares.sum() ** 2 / (squares @ squares or 1), _LEAST_FREEDOM), len(squares) - 1)
    reach = float(stdtrit(max(freedom, 1), (1 + CONFIDENCE) / 2)) * value.standard_error + value.bias
    reach += 1e-10 * abs(value.estimate)  # for the solver
    return [value.estimate - reach, value.estimate + reach]


def _estimate(value: Value) -> dict[str, Any]:
    return {"estimate": value.estimate, "interval": interval(value)}


def as_difference(lead: Value) -> dict[str, Any]:
    low, high = interval(lead)
    verdict = "better" if low > 0 else "worse" if high < 0 else "undecided"
    return {"difference": lead.estimate, "interval": [low, high], "verdict": verdict}


def _weighted(
    estimator: Estimator, choice: Indices, value: Value, resamples: int, rng: np.random.Generator
) -> dict[str, Any]:
    """They lean on the fitted value where they stop, so their intervals take on that share of its error."""
    log, problem = estimator.log, estimator.problem
    if log.probability is None or not estimator.is_whole or log.first.sum() < 2 or value.fitted is None:
        return {"importance_sampling": None, "doubly_robust": None}
    weights, units = ImportanceWeights(problem, log.action == choice, value.fitted), problem.units[log.first]
    found, count = weights.estimates(np.ones(len(units))), problem.unit_count
    draws = (np.bincount(rng.integers(count, size=count), minlength=count)[units] for _ in range(resamples))
    again = [weights.estimates(counts.astype(float)) for counts in draws if counts.any()]
    reason = estimator.fault_of_probabilities
    if not reason and found.effective_sample_size < LEAST_EFFECTIVE_EPISODES:
        reason = f"It rests on an effective sample of {found.effective_sample_size:.0f} episodes, which is too few."
    if not reason and found.rewarded_size < _LEAST_REWARDED:
        reason = f"Its rewards come from an effective sample of {found.rewarded_size:.0f} episodes, which is too few."
    reason = reason or next(iter(doubts_about(estimator, value)), None)
    shared: dict[str, Any] = {"effective_sample_size": found.effective_sample_size, "steps": found.steps}
    shared |= {"supported": not reason, "reason": reason}
    quantile = float(stdtrit(max(min(found.effective_sample_size, len(again)) - 1, 1), (1 + CONFIDENCE) / 2))
    fitted = found.fitted_share * (interval(value)[1] - value.estimate)
    results = {}
    for at, name in enumerate(("importance_sampling", "doubly_robust")):
        reach = quantile * float(np.sqrt(np.var([each[at] for each in again]) + value.unseen_variance)) + fitted
        results[name] = {"estimate": found[at], "interval": [found[at] - reach, found[at] + reach], **shared}
    return results


def _allowing_for(weighted: dict[str, Any] | None, value: Value) -> Value:
    """The weighted estimate needs no Markov property. If it is clearly elsewhere, the interval must reach it."""
    if not weighted or not weighted["supported"]:
        return value
    gap = abs(weighted["estimate"] - value.estimate)
    is_elsewhere = gap > _DISAGREEMENT * (weighted["interval"][1] - weighted["estimate"])
    return value._replace(bias=max(value.bias, gap)) if is_elsewhere else value


def _assumptions(estimator: Estimator) -> list[str]:
    if estimator.is_single_step:
        return [] if estimator.probability is not None else [f"{NO_HIDDEN_CAUSES} Their probabilities were estimated."]
    estimated = "" if estimator.probability is not None else " How often each was made was estimated from the log."
    return [NO_HIDDEN_CAUSES + estimated, MARKOV]


def doubts_about(estimator: Estimator, value: Value) -> list[str]:
    log, doubts = estimator.log, []
    if value.rare_share > MOST_RARE_SHARE:
        doubts.append(
            f"In {value.rare_share:.0%} of its decisions the policy takes an action that the log hardly has in such"
            " states, so the estimate rests on guesses. Keep the policy nearer to the log, or log those actions."
        )
    elif value.leaves_the_log:
        doubts.append(
            "The policy would come to states that are unlike any in which the log has its actions, so the estimate"
            " rests on guesses. Keep the policy nearer to the log, or log those states."
        )
    elif value.guessed_share > MOST_GUESSED_SHARE:
        doubts.append(
            f"For {value.guessed_share:.0%} of the policy's decisions, no row has that state and action. Log more."
        )
    if value.effective_sample_size < LEAST_EFFECTIVE_ROWS:
        doubts.append(
            f"The estimate rests on an effective sample of {value.effective_sample_size:.0f} transitions, which is"
            " too few for its interval to hold. Log more."
        )
    events = np.count_nonzero(log.reward)
    if events < min(_LEAST_EVENTS, len(log)):
        doubts.append(f"These rows have too few rewards other than 0, just {events}, to tell policies apart. Log more.")
    return doubts
