"""Choosing among the candidates by cross-validation, on the part of the log that the final judgement doesn't use."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import dqn
from dqn.logs.dataset import Dataset, Flags
from tdlab.auto.from_log.candidates import Candidate, Kind, Learners, candidates_for
from tdlab.data.held_out import units_of
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.choices import choices_in
from tdlab.evaluation.off_policy.estimate import MOST_RARE_SHARE
from tdlab.evaluation.off_policy.estimator import Estimator
from tdlab.evaluation.off_policy.problem import Value
from tdlab.trees.policy import ForestPolicy

_FOLDS, _CONSTANTS, _SEEDS_OF_A_NETWORK = 3, 2, 5
_CHOOSING_SHARE, _LEARNING_SHARE, _SECONDS_FOR_NETWORKS = 0.7, 0.88, 45  # the shares of the time are from its start
_MARGIN = 0.75  # standard errors by which a candidate must lead a simpler one
_AHEAD, _FAR_AHEAD = 2.0, 3.0  # standard errors by which it leads the log


@dataclass
class Trial:
    candidate: Candidate
    values: list[Value] = field(default_factory=list)  # on each fold
    leads: list[Value] = field(default_factory=list)  # over the logged behaviour
    policy: Any = None  # of the latest fold
    error: str | None = None

    @property
    def lead(self) -> Value:
        return mean_of(self.leads)

    @property
    def is_covered(self) -> bool:
        """A third of the rows reaches fewer states than all of them do, so one fold may be left."""
        stays = np.mean([each.leaves_the_log for each in self.values]) < 0.5
        return bool(stays and np.mean([each.rare_share for each in self.values]) <= MOST_RARE_SHARE)

    @property
    def is_far_ahead(self) -> bool:
        return self.lead.estimate - self.lead.bias > _FAR_AHEAD * self.lead.standard_error

    def rank(self, spread: float) -> tuple[bool, float]:
        """By its lead, shrunk as if leads had that `spread`, so that luck on few rows doesn't win."""
        lead = self.lead
        return self.is_covered, (lead.estimate - lead.bias / 2) * spread**2 / (
            spread**2 + lead.standard_error**2 + lead.bias**2 or 1
        )

    def summary(self) -> dict[str, Any]:
        if self.error:
            return {"candidate": self.candidate.name, "error": self.error}
        found = {"difference": self.lead.estimate, "standard_error": self.lead.standard_error, "folds": len(self.leads)}
        return {"candidate": self.candidate.name, **found, "covered": self.is_covered}


def mean_of(values: list[Value]) -> Value:
    """Of estimates from different units."""
    estimate, unseen, bias = np.mean(
        [(each.estimate, each.unseen_variance, each.bias) for each in values], axis=0
    ).tolist()
    return Value(
        estimate, np.concatenate([each.influence for each in values]) / len(values), unseen / len(values), bias
    )


def _simplest_good(trials: list[Trial]) -> Trial:
    """The simplest kind of candidate stands, unless the best of the next kind is clearly ahead."""
    spread = max(0.0, *(each.lead.estimate for each in trials)) or max(each.lead.standard_error for each in trials)
    kinds = ([each for each in trials if each.candidate.kind is kind] for kind in Kind)
    chosen, *challengers = (max(each, key=lambda trial: trial.rank(spread)) for each in kinds if each)
    for other in challengers:
        lead = mean_of([own - theirs for own, theirs in zip(other.values, chosen.values, strict=True)])
        is_ahead = other.is_covered and lead.estimate - other.lead.bias / 2 > _MARGIN * lead.standard_error
        is_unsound = not chosen.is_covered or chosen.lead.estimate < -chosen.lead.standard_error
        if is_ahead or (is_unsound and other.rank(spread) > chosen.rank(spread)):
            chosen = other
    return chosen


class Selection:
    """It learns from the `rows` of a log, and is done within so many `seconds` if a first fold can be."""

    def __init__(self, log: Dataset, rows: Flags, gamma: float, seed: int, seconds: float, updates: int | None) -> None:
        self._log, self._rows, self._gamma, self._seed, self._updates = log, rows, gamma, seed, updates
        self._began, self._seconds, self.trials = time.time(), seconds, list[Trial]()

    def _learners(self, rows: Flags, until: float, repeat: int = 0) -> Learners:
        return Learners(self._log.take(np.flatnonzero(rows)), self._gamma, self._seed + repeat, until, self._updates)

    def try_all(self, pulse: Callable[[str], None]) -> None:
        log, until = self._log, self._began + _CHOOSING_SHARE * self._seconds
        known = Estimator(log, self._gamma, self._rows)
        with_networks = known.is_smooth and self._seconds >= _SECONDS_FOR_NETWORKS
        how = {"is_single_step": known.is_single_step, "with_networks": with_networks}
        constants = known.constants()[:_CONSTANTS]
        within = [each for each in constants if not known.quickly(known.constant(each)).leaves_the_log]
        self.trials = list(map(Trial, candidates_for(log, within, **how)))
        units = np.unique(units_of(log)[self._rows], return_inverse=True)[1]
        folds = np.full(len(log), -1)
        folds[self._rows] = np.random.default_rng(self._seed).permutation(units.max() + 1)[units] % _FOLDS
        if folds.max() < 1:
            raise TdlabError(f"The log has {len(log):,} transitions, which are too few to choose on. Log more.")
        for fold in range(folds.max() + 1):
            started = time.time()
            self._try_fold(folds == fold, until, lambda name, at=fold: pulse(f"part {at + 1} of {_FOLDS}: {name}"))
            if 2 * time.time() - started > until:
                break

    def _try_fold(self, rows: Flags, until: float, pulse: Callable[..., None]) -> None:
        """A candidate for which there is no time in the first fold is left out."""
        learners, estimator = self._learners(self._rows & ~rows, until), Estimator(self._log, self._gamma, rows)
        for trial in [each for each in self.trials if not each.error]:
            pulse(trial.candidate.name)
            is_late = time.time() > until and not trial.values and trial.candidate.kind is Kind.LEARNED
            try:
                policy = None if is_late else trial.candidate.learn(learners)
                if policy is None:
                    self.trials = [each for each in self.trials if each is not trial]
                    continue
                value = estimator.value(partial(choices_in, policy))
            except (TdlabError, dqn.NonFiniteError, dqn.SettingError) as error:
                trial.error = str(error)
                continue
            trial.policy = policy
            trial.values.append(value)
            trial.leads.append(value - estimator.logged)

    def winner(self) -> Trial:
        """A candidate that the rows don't cover wins only if it is far ahead of the log, and no covered one is ahead.

        The final judgement then says to collect more, and not to keep the log, if its own rows don't cover it either.
        """
        scored = [each for each in self.trials if not each.error]
        if not scored:
            raise TdlabError(f"No candidate could be judged. {self.trials[0].error}")
        sound = [each for each in scored if each.is_covered or each.candidate.kind is not Kind.CONSTANT] or scored
        chosen = _simplest_good(sound)
        if chosen.lead.estimate > _AHEAD * chosen.lead.standard_error:
            return chosen
        hopeful = [each for each in sound if not each.is_covered and each.is_far_ahead]
        return _simplest_good(hopeful) if hopeful else chosen

    def learned_again(self, trial: Trial) -> Any:
        """From all the rows. If it no longer suits them, it is as on the latest fold.

        Networks differ much by their seeds, so while there is time several are trained, and the best estimate decides.
        """
        until, started = self._began + _LEARNING_SHARE * self._seconds, time.time()
        policy = trial.candidate.learn(self._learners(self._rows, until)) or trial.policy
        if isinstance(policy, ForestPolicy):
            return policy
        estimator, policies = Estimator(self._log, self._gamma, self._rows), [policy]
        estimates = [estimator.value(partial(choices_in, policy)).estimate]
        while len(policies) < _SEEDS_OF_A_NETWORK and time.time() + (time.time() - started) / len(policies) < until:
            policies.append(trial.candidate.learn(self._learners(self._rows, until, len(policies))))
            estimates.append(estimator.value(partial(choices_in, policies[-1])).estimate)
        return policies[int(np.argmax(estimates))]
