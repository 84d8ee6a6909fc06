"""Choosing among the candidates by cross-validation, on the part of the log that the final judgement doesn't use."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import dqn
from dqn.logs.dataset import Dataset, Flags
from tdlab.auto.from_log.candidates import Candidate, Learners, candidates_for
from tdlab.auto.from_log.plans import states_if_they_repeat
from tdlab.data.held_out import units_of
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.choices import choices_in
from tdlab.evaluation.off_policy.estimate import MOST_RARE_SHARE
from tdlab.evaluation.off_policy.estimator import Estimator
from tdlab.evaluation.off_policy.problem import Value

_FOLDS, _CONSTANTS = 3, 2
_CHOOSING_SHARE, _LEARNING_SHARE, _SECONDS_FOR_NETWORKS = 0.65, 0.85, 45  # the shares of the time are from its start
_SIMPLE_MARGIN = 1.0  # standard errors by which a learner must lead the best simple candidate


@dataclass
class Trial:
    candidate: Candidate
    values: list[Value] = field(default_factory=list)  # on each fold
    leads: list[Value] = field(default_factory=list)  # over the logged behaviour
    error: str | None = None

    @property
    def lead(self) -> Value:
        return mean_of(self.leads)

    @property
    def is_covered(self) -> bool:
        return bool(np.mean([each.rare_share for each in self.values]) <= MOST_RARE_SHARE)

    @property
    def rank(self) -> tuple[bool, float]:
        """By a lower bound of its lead, so that luck on few rows doesn't win."""
        return self.is_covered, self.lead.estimate - self.lead.standard_error - self.lead.bias / 2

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


class Selection:
    """It learns from the `rows` of a log, and is done within so many `seconds` if a first fold can be."""

    def __init__(self, log: Dataset, rows: Flags, gamma: float, seed: int, seconds: float) -> None:
        self._log, self._rows, self._gamma, self._seed = log, rows, gamma, seed
        self._began, self._seconds, self.trials = time.time(), seconds, list[Trial]()

    def _learners(self, rows: Flags, until: float) -> Learners:
        return Learners(self._log.take(np.flatnonzero(rows)), self._gamma, self._seed, until)

    def try_all(self, pulse: Callable[[str], None]) -> None:
        log, until = self._log, self._began + _CHOOSING_SHARE * self._seconds
        known = Estimator(log, self._gamma, self._rows)
        has_time = self._seconds >= _SECONDS_FOR_NETWORKS
        with_networks = has_time and not known.is_single_step and states_if_they_repeat(known.log) is None
        how = {"is_single_step": known.is_single_step, "with_networks": with_networks}
        self.trials = list(map(Trial, candidates_for(log, known.constants()[:_CONSTANTS], **how)))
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
            is_late = time.time() > until and not trial.values and not trial.candidate.is_simple
            try:
                policy = None if is_late else trial.candidate.learn(learners)
                if policy is None:
                    self.trials = [each for each in self.trials if each is not trial]
                    continue
                value = estimator.value(choices_in(policy, estimator.log))
            except (TdlabError, dqn.NonFiniteError, dqn.SettingError) as error:
                trial.error = str(error)
                continue
            trial.values.append(value)
            trial.leads.append(value - estimator.logged)

    def winner(self) -> Trial:
        scored = [each for each in self.trials if not each.error]
        if not scored:
            raise TdlabError(f"No candidate could be judged. {self.trials[0].error}")
        best = max(scored, key=lambda each: each.rank)
        simple = max((each for each in scored if each.candidate.is_simple), key=lambda each: each.rank, default=best)
        lead = mean_of([own - other for own, other in zip(best.values, simple.values, strict=True)])
        is_no_better = lead.estimate <= _SIMPLE_MARGIN * lead.standard_error and simple.is_covered
        return simple if is_no_better else best

    def learned_again(self, trial: Trial) -> Any:
        """From all the rows. Where their states no longer repeat often enough, it is as on the first fold."""
        learners = self._learners(self._rows, self._began + _LEARNING_SHARE * self._seconds)
        return trial.candidate.learn(learners) or learners.clone()
