"""The doubly robust estimate for decisions that stand alone (Dudík et al., 2011), with cross-fitted models.

It is the modelled reward of the policy's action, plus the weighted mean of that model's errors. So it is right if the
probabilities are, whatever the model. Where they are estimated too, its bias is the product of the two models' errors.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tdlab.evaluation.off_policy.problem import RARE, Fitted, Floats, Indices, Problem, Value, effective_size, state_of
from tdlab.trees.boosting import boosted, boosted_by_action
from tdlab.trees.forest import Forest
from tdlab.trees.inputs import Values, rows_of

_SHARE_OF_THE_CORRECTION = 0.25  # that is allowed for, if the probabilities are estimated
_EVIDENCE = 4.0  # standard errors


class SingleSteps:
    def __init__(self, problem: Problem, probability: Floats | None, seed: int) -> None:
        """`probability` is that of each logged action, if it is known."""
        self._problem, self._logged, self._seed, self._state = problem, probability, seed, state_of(problem.log)

    def _cross_fitted(self, fit: Callable[[list[Values], Indices, np.random.Generator], Forest]) -> Floats:
        """Each half of the units gets the outputs of a model that was fitted on the other."""
        problem, rng = self._problem, np.random.default_rng(self._seed)
        is_first = (rng.permutation(problem.unit_count) % 2 == 0)[problem.units]
        outputs = np.zeros((len(is_first), problem.log.actions["n"]))
        for half in (is_first, ~is_first) if 0 < is_first.sum() < len(is_first) else ():
            outputs[~half] = fit(rows_of(self._state, half), np.flatnonzero(half), rng)(rows_of(self._state, ~half))
        return outputs

    @cached_property
    def _rewards(self) -> Floats:
        log = self._problem.log

        def fit(state: list[Values], rows: Indices, rng: np.random.Generator) -> Forest:
            level = boosted(state, log.reward[rows], rng)
            rest = log.reward[rows] - level(state)[:, 0]
            return boosted_by_action(state, rest, log.action[rows], log.actions["n"], rng) + level

        return self._cross_fitted(fit)

    @cached_property
    def _probabilities(self) -> Floats:
        log = self._problem.log
        taken = (log.action[:, None] == np.arange(log.actions["n"])) * 1.0
        return self._cross_fitted(lambda state, rows, rng: boosted(state, taken[rows], rng))

    def value(self, choice: Indices) -> Value:
        """An action that the log never has gets the mean reward."""
        log, rows = self._problem.log, np.arange(len(choice))
        is_known, follows = choice < log.actions["n"], log.action == choice
        modelled = np.where(is_known, self._rewards[rows, choice * is_known], log.reward.mean())
        likely, least = self._probabilities[rows, choice * is_known] * is_known, RARE / log.actions["n"]
        weights = follows / (np.clip(likely, least, 1) if self._logged is None else self._logged)
        rare_share = _rare_share(likely, follows, least)
        if self._logged is not None:  # they say themselves how much of the policy the log can reach
            lacking = 1 - weights.mean()
            rare_share = max(rare_share, lacking * (lacking > _EVIDENCE * weights.std() / np.sqrt(len(rows))))
        weights, errors = weights / (weights.sum() or 1), log.reward - modelled
        correction = float(weights @ errors)
        terms = (modelled - modelled.mean()) / len(rows) + weights * (errors - correction)
        bias = rare_share * float(log.reward.std()) + _SHARE_OF_THE_CORRECTION * abs(correction) * (
            self._logged is None
        )
        return Value(
            estimate=float(modelled.mean()) + correction,
            influence=self._problem.by_unit(terms),
            unseen_variance=float((weights @ weights if weights.any() else 1) * self._problem.reward_range) ** 2,
            bias=bias,
            rare_share=rare_share,
            effective_sample_size=effective_size(weights),
            method="doubly_robust",
            fitted=Fitted(modelled, np.zeros(len(rows)), modelled),
        )


def _rare_share(likely: Floats, follows: NDArray[np.bool_], least: float) -> float:
    """The most of the least `likely` rows of which fewer than that share follow the policy. No model ever says 0."""
    counts = np.arange(1, len(likely) + 1)
    is_rare = np.cumsum(follows[np.argsort(likely, kind="stable")]) < least * counts - _EVIDENCE / 2 * np.sqrt(
        least * counts
    )
    return float(max(counts[is_rare].max(initial=0) / len(likely), np.mean(likely < least / 2)))
