"""A search's Optuna study. Only the sweep's own process opens it, so it needs no database server."""

import sqlite3
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from tdlab.errors import TdlabError
from tdlab.sweeps.space import Choices, Range

STUDY = "study.db"
_NAME = "tdlab"
_UNPRUNED_TRIALS = 4  # finished ones that a median needs
_LEAST_FOR_IMPORTANCE = 8  # trials


class Study:
    def __init__(self, folder: Path, space: Mapping[str, Choices | Range], *, maximize: bool, seed: int) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
        self._space, self._seed, self._sign = space, seed, 1 if maximize else -1
        # A path is no URL, so it goes round the URL.
        connecting = {"creator": lambda: sqlite3.connect(folder / STUDY, check_same_thread=False)}
        try:
            self._storage = optuna.storages.RDBStorage(f"sqlite:///{STUDY}", engine_kwargs=connecting)
            self._study = optuna.create_study(
                storage=self._storage,
                pruner=optuna.pruners.MedianPruner(n_startup_trials=_UNPRUNED_TRIALS),
                study_name=_NAME,
                direction="maximize" if maximize else "minimize",
                load_if_exists=True,
            )
        except Exception as error:  # of SQLAlchemy or of Optuna
            cause = str(error).partition("\n")[0]
            raise TdlabError(
                f"{folder / STUDY} can't be opened: {cause}. Restore it, or start a new search."
            ) from error

    def batch(self, size: int, trials: int) -> Iterator[tuple[optuna.Trial, dict[str, str]]]:
        """The rest of the batch that a kill broke off, or else the next one. Each comes with its settings."""
        known = self._study.get_trials(deepcopy=False)
        running = [each for each in known if each.state == TrialState.RUNNING]
        end = min(trials, ((running[0].number if running else len(known)) // size + 1) * size)
        for number in [*(each.number for each in running), *range(len(known), end)]:
            # A sampler for each trial makes it the same whether or not the search was stopped before it.
            seed = int(np.random.SeedSequence([self._seed, number]).generate_state(1)[0])
            self._study.sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True)
            trial = self._reopen(number) if number < len(known) else self._study.ask()
            yield trial, {key: values.draw(trial, key) for key, values in self._space.items()}

    def _reopen(self, number: int) -> optuna.Trial:
        """Optuna advises against this constructor, but has no other way back to a running trial.

        pyproject.toml bounds its version for that reason, and the test of a stopped search holds the behaviour.
        """
        study_id = self._storage.get_study_id_from_name(_NAME)
        return optuna.Trial(self._study, self._storage.get_trial_id_from_study_id_trial_number(study_id, number))

    def report(self, trial: optuna.Trial, check: int, value: float) -> None:
        """A trial that was broken off may have reported this check already."""
        if check not in self._study.get_trials(deepcopy=False)[trial.number].intermediate_values:
            trial.report(value, check)

    def end(self, trial: optuna.Trial, settings: Mapping[str, str], state: str, value: float | None) -> None:
        """A failed trial counts as pruned, since the sampler would learn nothing from Optuna's own FAIL."""
        trial.set_user_attr("outcome", {"settings": dict(settings), "state": state, "value": value})
        if state == "finished":
            self._study.tell(trial, value)
        else:
            self._study.tell(trial, state=TrialState.PRUNED)

    def outcomes(self) -> list[dict[str, Any]]:
        return [{"number": each.number, **each.user_attrs["outcome"]} for each in self._ended()]

    def importance(self) -> dict[str, float]:
        """PED-ANOVA (Watanabe et al., 2023), which needs only an order. So pruned and failed trials count too."""

        def standing(trial: FrozenTrial) -> tuple[int, int, float]:
            outcome = trial.user_attrs["outcome"]
            kind = ["failed", "pruned", "finished"].index(outcome["state"])
            checks_passed = len(trial.intermediate_values) if outcome["state"] == "pruned" else 0
            return kind, checks_passed, self._sign * (outcome["value"] or 0)

        ended = self._ended()
        standings = sorted(set(map(standing, ended)))
        if len(ended) < _LEAST_FOR_IMPORTANCE or len(standings) < 2:
            return {}
        ranked = optuna.create_study(direction="maximize")
        for each in ended:
            rank = standings.index(standing(each))
            ranked.add_trial(optuna.create_trial(params=each.params, distributions=each.distributions, value=rank))
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.25)
        return {
            key: float(share)
            for key, share in optuna.importance.get_param_importances(ranked, evaluator=evaluator).items()
        }

    def _ended(self) -> list[FrozenTrial]:
        return self._study.get_trials(deepcopy=False, states=[TrialState.COMPLETE, TrialState.PRUNED])
