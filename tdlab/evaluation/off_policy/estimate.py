"""A policy's estimated value with its interval, beside the logging policy's, and whether the log can support it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from dqn.logs.dataset import Dataset, Flags
from tdlab.data.held_out import units_of
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import CONFIDENCE
from tdlab.evaluation.off_policy.choices import choices_in
from tdlab.evaluation.off_policy.importance import ImportanceWeights
from tdlab.evaluation.off_policy.network import NetworkFit
from tdlab.evaluation.off_policy.problem import Problem, Support, Values, steps_in_episodes
from tdlab.evaluation.off_policy.table import TableFit

MOST_RARE_SHARE, LEAST_EFFECTIVE_ROWS, LEAST_EFFECTIVE_EPISODES = 0.05, 100, 10
ON_ITS_OWN_LOG = "The policy was learned from these very rows, so the estimate may be too high. Use held-out episodes."
_MOST_GUESSED = 0.02  # the share of visits that a table may lack, before a network is to generalize
_MOST_ROWS, _MOST_CELLS = 1_000_000, 100_000_000
_NEGLIGIBLE = 1e-3  # the discounted share of the episodes that is left at their truncation
_WEIGHTED_RESAMPLES = 200


class Estimator:
    """For the `rows` of a log, or all of them. Of a log that is very large, it takes a random part of the episodes."""

    def __init__(self, log: Dataset, gamma: float, rows: Flags | None = None, doubts: Sequence[str] = ()) -> None:
        self._gamma, self._doubts = gamma, list(doubts)
        rows, units = np.ones(len(log), bool) if rows is None else rows, units_of(log.first)
        share = min(_MOST_ROWS, _MOST_CELLS // (len(log.origin) + min(log.actions["n"], len(log)))) / rows.sum()
        if share < 1:
            draws = np.random.default_rng(0).random(units[-1] + 1)[units]
            rows = rows & (draws <= np.quantile(draws[rows], share))
        self._log = log if rows.all() else log.take(np.flatnonzero(rows))
        self._is_whole = bool((rows[1:] == rows[:-1])[log.goes_on[:-1]].all())  # no episode is cut in two
        starts = log.first & rows if self._is_whole and (log.first & rows).any() else log.first
        if gamma == 0 and log.first.sum() == 1:  # every row is a decision of its own
            starts = rows
        self._starts, self._units = log.take(np.flatnonzero(starts)), units_of(self._log.first)

    def _problem(self, policy: Any) -> Problem:
        choices = choices_in(policy, self._log), choices_in(policy, self._log, following=True)
        return Problem(self._log, self._starts, self._gamma, self._units, *choices, choices_in(policy, self._starts))

    def quickly(self, policy: Any) -> float:
        """One fit, with no interval."""
        return _finite(_fits(self._problem(policy))[0].values().starts.mean())

    def fully(
        self, policy: Any, *, resamples: int | None = None, seed: int = 0, pulse: Callable[[str], None] = lambda _: None
    ) -> dict[str, Any]:
        """As `tdlab ope --json` prints it."""
        problem, rng = self._problem(policy), np.random.default_rng(seed)
        fit, table = _fits(problem)
        values, again, count = fit.values(seed=seed), [], resamples or fit.resamples
        for done in range(count):
            pulse(f"bootstrap sample {done + 1:,} of {count:,}")
            units, starts = problem.resampled(rng)
            again.append(float(np.average(fit.values(units, seed + done + 1).starts, weights=starts)))
        estimate = _finite(values.starts.mean())
        support = (table or fit).support()
        found = {"estimate": estimate, "interval": _interval(estimate, again, problem), "confidence": CONFIDENCE}
        found |= {"gamma": self._gamma, "method": fit.name, "transitions": len(self._log), "starts": len(self._starts)}
        found |= {"logged": _logged_value(problem, self._is_whole), **support._asdict()}
        found |= {"agreement": float(problem.follows.mean()), **self._weighted(problem, values, again, rng)}
        doubts = self._doubts + _doubts(problem, estimate, support)
        return found | {"supported": not doubts, "warnings": doubts}

    def _weighted(
        self, problem: Problem, values: Values, fits: Sequence[float], rng: np.random.Generator
    ) -> dict[str, Any]:
        """They lean on the fitted value where they stop, so their intervals take on that share of its error."""
        if self._log.probability is None or not self._is_whole or self._log.first.sum() < 2:
            return {"importance_sampling": None, "doubly_robust": None}
        weights = ImportanceWeights(problem, values)
        count = weights.episodes
        found = weights.estimates(np.ones(count))
        again = [
            weights.estimates(np.bincount(rng.integers(count, size=count), minlength=count).astype(float))
            for _ in range(_WEIGHTED_RESAMPLES)
        ]
        shared = {"effective_sample_size": found.effective_sample_size, "steps": found.steps}
        shared["supported"] = found.effective_sample_size >= LEAST_EFFECTIVE_EPISODES
        return {
            name: {
                "estimate": found[at],
                "interval": _interval(
                    found[at], [each[at] for each in again], problem, found.fitted_share * float(np.std(fits))
                ),
                **shared,
            }
            for at, name in enumerate(("importance_sampling", "doubly_robust"))
        }


def _fits(problem: Problem) -> tuple[TableFit | NetworkFit, TableFit | None]:
    """The fit to use, and the table if there is one."""
    table = TableFit.if_possible(problem)
    return table if table and table.guessed_share <= _MOST_GUESSED else NetworkFit(problem), table


def _finite(value: Any) -> float:
    if not np.isfinite(value):
        raise TdlabError(
            "Fitted Q evaluation diverged, so this log says nothing of the policy. Lower gamma, or log more."
        )
    return float(value)


def _interval(estimate: float, again: Sequence[float], problem: Problem, more_std: float = 0.0) -> list[float]:
    """Student's t on the standard deviation of the bootstrap samples' estimates."""
    freedom = max(min(len(again), int(problem.units[-1]) + 1) - 1, 1)
    reach = float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * (np.std(again, ddof=1) + more_std)) + 1e-10 * abs(estimate)
    return [estimate - _finite(reach), estimate + reach]


def _logged_value(problem: Problem, is_whole: bool) -> dict[str, Any]:
    """The mean discounted return of the log's episodes. A truncated one is completed with a fitted value."""
    log = problem.log
    rows, step, episode = steps_in_episodes(log)
    if is_whole and len(problem.starts) == log.first.sum():
        weight, is_last = problem.gamma**step, np.append(step[1:] == 0, True)
        returns, rest = (
            np.bincount(episode, weight * log.reward[rows]).astype(float),
            (weight * problem.discount[rows])[is_last],
        )
    else:  # these rows don't begin at the start states
        returns, rest, is_last = np.zeros(len(problem.starts)), np.ones(len(problem.starts)), None
    fit_std = 0.0
    if rest.mean() > _NEGLIGIBLE:
        values = _fits(problem.for_the_logging_policy())[0].values()
        returns += rest * (values.starts if is_last is None else values.following[rows[is_last]])
        errors = log.reward + problem.discount * values.following - values.here
        fit_std = float(rest.mean() * errors.std() / np.sqrt(len(log)) / np.mean(1 - problem.discount))
    mean = _finite(returns.mean())
    reach = float(ndtri((1 + CONFIDENCE) / 2) * np.hypot(returns.std() / np.sqrt(max(len(returns) - 1, 1)), fit_std))
    return {"estimate": mean, "interval": [mean - reach, mean + reach]}


def _doubts(problem: Problem, estimate: float, support: Support) -> list[str]:
    log, doubts = problem.log, []
    if support.rare_share > MOST_RARE_SHARE:
        doubts.append(
            f"In {support.rare_share:.0%} of its decisions the policy takes an action that the log hardly has in such"
            " states, so the estimate rests on guesses. Keep the policy nearer to the log, or log those actions."
        )
    if support.effective_sample_size < LEAST_EFFECTIVE_ROWS:
        doubts.append(
            f"The estimate rests on an effective sample of {support.effective_sample_size:.0f} transitions, which is"
            " too few for its interval to hold. Log more."
        )
    if problem.gamma < 1:
        low, high = (float(end(log.reward, initial=0)) / (1 - problem.gamma) for end in (np.min, np.max))
        if not low - 0.05 * (high - low) <= estimate <= high + 0.05 * (high - low):
            doubts.append(f"No policy can earn that: the log's rewards allow from {low:.4g} to {high:.4g}.")
    if log.probability is not None:  # the mean of 1 / p is the number of actions that may be taken
        inverse = 1 / log.probability.astype(float)
        if inverse.mean() - 4 * inverse.std() / np.sqrt(len(log)) > 1.05 * log.actions["n"]:
            doubts.append("The logged probabilities are too low for the actions that were taken. Are they of others?")
    return doubts
