"""Estimates that weigh logged episodes by the probabilities of their actions.

They are weighted per-decision importance sampling (Precup et al., 2000) and the weighted doubly robust estimate
(Thomas and Brunskill, 2016). The policy is deterministic, so an episode's weight is 0 from its first other action on.
An episode that has ended keeps its weight. Where one is truncated, or no episode follows the policy any further, the
fitted value stands for the rest.
"""

from typing import NamedTuple

import numpy as np

from dqn.logs.dataset import Flags
from tdlab.evaluation.off_policy.problem import Fitted, Floats, Problem, effective_size, steps_in_episodes


class Weighted(NamedTuple):
    per_decision: float
    doubly_robust: float
    effective_sample_size: float  # in episodes, as a discounted mean over the steps
    steps: int  # for which some episode follows the policy
    fitted_share: float  # the discounted weight with which the fitted value stands for the rest
    rewarded_size: float = 0.0  # the effective number of episodes that the rewards come from


class ImportanceWeights:
    def __init__(self, problem: Problem, follows: Flags, values: Fitted) -> None:
        log, self._gamma = problem.log, problem.gamma
        assert log.probability is not None
        rows, step, episode = steps_in_episodes(log)
        is_last = np.append(step[1:] == 0, True)
        self._longest = int(step.max()) + 1
        self._first_values = values.here[rows[step == 0]]

        def since_the_start(terms: Floats) -> Floats:
            total = np.cumsum(terms)
            return np.asarray(total - (total - terms)[step == 0][episode])

        kept = since_the_start((~follows[rows]).astype(float)) == 0
        self._log_weight = since_the_start(-np.log(log.probability[rows].astype(float)))[kept]
        rows, self._step, self._episode, self._is_last = rows[kept], step[kept], episode[kept], is_last[kept]
        self._reward, self._ahead = log.reward[rows], (problem.discount * values.following)[rows]
        self._discount = problem.discount[rows]
        self._error = self._reward + self._ahead - values.here[rows]

    def estimates(self, counts: Floats) -> Weighted:
        """From a sample that has each episode that many times."""
        drawn = counts[self._episode] > 0
        start = float(counts @ self._first_values / counts.sum())
        if not drawn.any():
            return Weighted(start, start, 0.0, 0, 1.0)
        step, is_last = self._step[drawn], self._is_last[drawn]
        log_weight, log_count = self._log_weight[drawn], np.log(counts[self._episode[drawn]])
        total = self._log_sums(log_count + log_weight, step, is_last)
        squares = self._log_sums(log_count + 2 * log_weight, step, is_last)
        share, steps = np.exp(log_count + log_weight - total[step]) * self._gamma**step, int(step.max()) + 1
        stops = is_last | (step == steps - 1)
        sizes = np.exp(2 * total - squares)
        sizes = np.append(sizes, np.full(self._longest - steps, sizes[-1] if is_last[step == steps - 1].all() else 0))
        return Weighted(
            per_decision=float(share @ (self._reward[drawn] + stops * self._ahead[drawn])),
            doubly_robust=start + float(share @ self._error[drawn]),
            effective_sample_size=float(np.average(sizes, weights=self._gamma ** np.arange(self._longest))),
            steps=steps,
            rewarded_size=effective_size(np.bincount(self._episode[drawn], share * np.abs(self._reward[drawn])) * 1.0),
            fitted_share=float(share @ (stops * self._discount[drawn])),
        )

    @staticmethod
    def _log_sums(terms: Floats, step: np.ndarray, is_last: np.ndarray) -> Floats:
        """The logarithm of the sum at each step, over the episodes that are at it and those that ended before."""
        going, ended = np.full((2, step.max() + 1), -np.inf)
        np.logaddexp.at(going, step, terms)
        np.logaddexp.at(ended, step[is_last], terms[is_last])
        return np.asarray(np.logaddexp(going, np.append(-np.inf, np.logaddexp.accumulate(ended)[:-1])))
