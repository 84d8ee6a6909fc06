"""The values of policies, of the logged behaviour and of constant actions, by the method that suits the log."""

from functools import cached_property

import numpy as np

from dqn.logs.dataset import Dataset, Flags
from tdlab.data.held_out import units_of
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.forest import Trees
from tdlab.evaluation.off_policy.network import Chooser, moves_smoothly, network_estimate
from tdlab.evaluation.off_policy.problem import Floats, Indices, Problem, Value, steps_in_episodes
from tdlab.evaluation.off_policy.single_step import SingleSteps
from tdlab.evaluation.off_policy.table import Table

_MOST_GUESSED = 0.02  # the share of visits that a table may lack, before trees are to generalize
_MOST_ROWS, _MOST_CELLS, _MOST_CONSTANTS = 500_000, 50_000_000, 30
_NETWORK_SHARE = 2 / 3  # of an estimate, beside the trees', where states move smoothly
_NEGLIGIBLE = 1e-3  # the discounted share of the episodes that is left at their truncation


class Estimator:
    """For the `rows` of a log, or all of them. Of a log that is very large, it takes a random part of the units.

    A policy is given as the function from a log to its choice at each row.
    """

    def __init__(self, whole: Dataset, gamma: float, rows: Flags | None = None, seed: int = 0) -> None:
        rows, units = np.ones(len(whole), bool) if rows is None else rows, units_of(whole)
        share = min(_MOST_ROWS, _MOST_CELLS // (len(whole.features) + whole.actions["n"])) / rows.sum()
        if share < 1:
            draws = np.random.default_rng(0).random(units.max() + 1)[units]
            rows = rows & (draws <= np.quantile(draws[rows], share))
        self.log = log = whole if rows.all() else whole.take(np.flatnonzero(rows))
        self.is_whole = bool((rows[1:] == rows[:-1])[whole.goes_on[:-1]].all()) and bool(log.first.any())
        self.is_single_step = bool(whole.terminated.all()) or (gamma == 0 and whole.first.sum() == 1)
        own = units_of(log)
        if self.is_single_step or self.is_whole:
            first = np.flatnonzero(log.first | self.is_single_step)
            starts, start_units = log.take(first), own[first]
        else:  # these rows don't begin at the start states, which are then units of their own
            starts = whole.take(np.flatnonzero(whole.first))
            start_units = own.max() + 1 + np.arange(len(starts))
        self.problem = Problem(log, starts, gamma, own, start_units, float(np.ptp(whole.reward)))
        self._seed = seed
        self._trees, self._values = Trees(self.problem, seed), dict[bytes, Value]()
        self._single_steps = SingleSteps(self.problem, self.probability, seed) if self.is_single_step else None
        self._table = None if self.is_single_step else Table.if_possible(self.problem)

    @cached_property
    def fault_of_probabilities(self) -> str | None:
        """Why the logged ones can't be used, if they can't."""
        log = self.log
        if log.probability is None:
            return None
        if (log.probability >= 1 - 1e-6).all() and np.ptp(log.action):
            return "The logged probabilities are all 1, though the actions vary, so no row can be weighed by them."
        inverse = 1 / log.probability.astype(float)  # whose mean is the number of actions that may be taken
        if inverse.mean() - 4 * inverse.std() / np.sqrt(len(log)) > 1.05 * log.actions["n"]:
            return "The logged probabilities are too low for the actions that were taken. Are they of others?"
        return None

    @property
    def probability(self) -> Floats | None:
        usable = self.log.probability is not None and not self.fault_of_probabilities
        return np.asarray(self.log.probability, float) if usable else None

    def value(self, choose: Chooser) -> Value:
        """The same choices give the very same object."""
        choice = choose(self.log)
        key = choice.astype(np.int32).tobytes()
        if key not in self._values:
            found = self._single_steps.value(choice) if self._single_steps else self._fitted(choice)
            if found.method == "forest" and self.is_smooth:
                gap = network_estimate(self.problem, choose, self._seed) - found.estimate
                estimate, bias = found.estimate + _NETWORK_SHARE * gap, float(np.hypot(found.bias, gap))
                found = found._replace(estimate=estimate, bias=bias, method="network")
            if not np.isfinite(found.estimate + found.standard_error):
                raise TdlabError("The estimate is not finite, so this log says nothing of the policy. Lower gamma.")
            self._values[key] = found
        return self._values[key]

    @cached_property
    def is_smooth(self) -> bool:
        return not self.is_single_step and moves_smoothly(self.log)

    def _fitted(self, choice: Indices) -> Value:
        follows = self.log.action == choice
        if self.problem.gamma == 1 and not self.log.terminated.any():
            raise TdlabError("No episode of this log terminates, so there is no value at gamma=1. Lower gamma.")
        if not follows.any():
            unknown = self._fitted(self.log.action)
            return unknown._replace(rare_share=1.0, guessed_share=1.0, effective_sample_size=0.0, bias=self._widest)
        counted = self._table.value(follows) if self._table else None
        return (
            counted
            if counted and (counted.guessed_share <= _MOST_GUESSED or self._is_named)
            else self._trees.value(follows)
        )

    @property
    def _widest(self) -> float:
        """The most that the values of two policies can differ by."""
        return self.problem.reward_range / max(1 - self.problem.gamma, float(self.log.terminated.mean()))

    @property
    def _is_named(self) -> bool:
        """Whether a state is a name, from which nothing carries over to another."""
        return len(self.log.features) == 1 and self.log.features[0].categories > 0

    @cached_property
    def logged(self) -> Value:
        """The mean discounted return of the log's episodes. One that was cut off is completed with a fitted value."""
        problem, log, everything = self.problem, self.log, np.ones(len(self.log), bool)
        if self.is_single_step:
            errors, unseen = (log.reward - log.reward.mean()) / len(log), (problem.reward_range / len(log)) ** 2
            return Value(float(log.reward.mean()), problem.by_unit(errors), unseen)
        if not self.is_whole:
            return (self._table or self._trees).averager(everything).value("")[0]
        rows, step, _ = steps_in_episodes(log)
        returns, is_last = problem.returns[rows[step == 0]], np.append(step[1:] == 0, True)
        rest, unseen = np.zeros(len(log)), 0.0
        terms: Floats = np.zeros(len(log))
        rest[rows[is_last]] = problem.gamma ** step[is_last] * problem.discount[rows[is_last]]
        if rest.sum() > _NEGLIGIBLE * len(returns):
            averager = (self._table or self._trees).averager(everything)
            returns = returns + (rest * averager.fitted.following)[rows[is_last]]
            terms, unseen = averager.error_of(averager.weights(np.zeros(len(returns)), rest / len(returns)))
        influence = problem.by_unit(terms, (returns - returns.mean()) / len(returns))
        return Value(float(returns.mean()), influence, unseen + (problem.reward_range / len(returns)) ** 2)

    def constant(self, action: int) -> Chooser:
        """Where a mask forbids it, the choice is the log's most frequent action that is allowed."""
        scores = preferring(self.log, action)
        return lambda log: np.where(
            np.ones((len(log), 1), bool) if log.masks is None else log.masks[:, 0], scores, -1
        ).argmax(axis=1)

    def quickly(self, choose: Chooser) -> Value:
        """With a coarse fit, where the usual one takes long."""
        if self._single_steps or (self._table and self._is_named):
            return self.value(choose)
        return self._trees.quickly(self.log.action == choose(self.log))

    def constants(self) -> list[int]:
        """The most frequent actions, the one with the best lower bound first, by a quick fit."""
        counts, bounds = np.bincount(self.log.action), dict[int, tuple[bool, float]]()
        for action in np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_CONSTANTS)].tolist():
            try:
                found = self.quickly(self.constant(action))
            except TdlabError:  # it never ends
                continue
            bounds[action] = not found.leaves_the_log, found.estimate - found.standard_error - found.bias
        return sorted(bounds, key=bounds.__getitem__, reverse=True)


def preferring(log: Dataset, action: int) -> Floats:
    """Scores that put the action first, and then the others by how often the log has them."""
    actions = np.arange(log.actions["n"])
    return np.where(actions == action, 1.0, np.bincount(log.action, minlength=len(actions)) / (2 * len(log)))
