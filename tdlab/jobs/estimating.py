"""Estimating the value of a stored run's policy, or of the user's rule, from a log."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dqn.errors import check_count, check_number
from tdlab.config.checks import setting_errors
from tdlab.config.schema import DEFAULT_GAMMA, DataConfig
from tdlab.config.typed import typed_data, with_data_keys
from tdlab.data.held_out import held_out_rows
from tdlab.data.log import Log
from tdlab.data.reading import as_file, read_log
from tdlab.errors import TdlabError
from tdlab.evaluation.off_policy.asking import Rule
from tdlab.evaluation.off_policy.choices import terms_of
from tdlab.evaluation.off_policy.estimate import ON_ITS_OWN_LOG, report
from tdlab.evaluation.off_policy.estimator import Estimator
from tdlab.heuristics.heuristic import Heuristic
from tdlab.learner import Policy
from tdlab.runs.folder import RunFolder
from tdlab.runs.schema import stored_schema
from tdlab.runs.stored import StoredRun

REPORT_FORMAT = 1
MOST_RESAMPLES = 100_000


@dataclass(frozen=True)
class Estimation:
    """`keys` are `data.*` keys."""

    data: Any
    keys: Mapping[str, Any] = field(default_factory=dict)
    gamma: float | None = None
    resamples: int | None = None
    seed: int = 0
    show: Callable[[str, Log], None] = lambda name, log: None
    pulse: Callable[[str], None] = lambda words: None

    def __post_init__(self) -> None:
        with setting_errors():
            check_number("gamma", self.gamma or 0, most=1)
            check_count("seed", self.seed, least=0, most=2**63)
            check_count("resamples", 2 if self.resamples is None else self.resamples, least=2, most=MOST_RESAMPLES)

    def of_rule(self, rule: Heuristic) -> dict[str, Any]:
        if self.data is None:
            raise TdlabError(f"The rule {rule.name} needs a log to be judged by. Give one with --data, or as data.")
        with tempfile.TemporaryDirectory() as folder:
            path = as_file(self.data, folder)
            config = with_data_keys(DataConfig(path=str(path)), self.keys)
            log = read_log(config.under(self.gamma), as_table=True, for_a_rule=True)
        self.show(path.name, log)
        found = self._report(log, Rule(rule.actor, rule.name, log.cells), None, DEFAULT_GAMMA)
        return {"format": REPORT_FORMAT, "run": None, "held_out": False, **found, "policy": rule.name}

    def of_run(self, run: StoredRun, policy: Policy) -> dict[str, Any]:
        """Without `data`, it is from the part of the run's own log that was held out."""
        log, rows, gamma = self.log_for(run, policy)
        found = self._report(log, policy, rows, gamma)
        if rows is None and (self.data is None or _trained_on(run).get("contents") == log.dataset.contents()):
            found["warnings"].append(ON_ITS_OWN_LOG)
        return {"format": REPORT_FORMAT, "run": str(run.path), "held_out": rows is not None, **found}

    def log_for(self, run: StoredRun, policy: Policy, *, for_a_rule: bool = False) -> tuple[Log, Any, float]:
        """The log in the policy's terms, its held-out rows or None, and the run's gamma."""
        own, terms, is_own = typed_data(run.config["data"]), terms_of(policy), self.data is None
        gamma = DEFAULT_GAMMA if run.config.get("gamma") is None else run.config["gamma"]
        with setting_errors():
            check_number("The run's gamma", gamma, most=1)
        if is_own and not own.path:
            raise TdlabError(f"The run in {run.path} had no log. Give one with --data. tdlab collect writes one.")
        with tempfile.TemporaryDirectory() as folder:
            if is_own:
                config = replace(own, path=RunFolder(run.path).kept_input("data.path", str(own.path)))
            else:
                path = as_file(self.data, folder)
                config = replace(own, path=str(path), reading=DataConfig.reading)
                config = config if path.suffix == Path(str(own.path)).suffix else replace(config, sheet=None)
            # The run's keys name columns of its own log, which another log need not have.
            inherited = [key for key in vars(own) if f"data.{key}" not in self.keys]
            known = None if self.keys else stored_schema(run.path)
            config = with_data_keys(config, self.keys).under(gamma)
            log = read_log(config, terms, known=known, optional=inherited, as_table=True, for_a_rule=for_a_rule)
        self.show(Path(str(config.path)).name, log)
        trained_on = _trained_on(run)
        rows = held_out_rows(log.dataset, own.held_out) if is_own and own.held_out else None
        if rows is not None and trained_on and not log.dataset.has_fingerprint(trained_on.get("fingerprint")):
            raise TdlabError(
                f"{config.path} has changed since the run, or is read with other keys, so its held-out part is unknown."
                " Give episodes that the policy did not learn from with --data."
            )
        return log, rows, gamma

    def _report(self, log: Log, policy: Any, rows: Any, usual_gamma: float) -> dict[str, Any]:
        estimator = Estimator(log.dataset, usual_gamma if self.gamma is None else self.gamma, rows, self.seed)
        found = report(estimator, policy, log.doubts, resamples=self.resamples, seed=self.seed, pulse=self.pulse)
        return found | {"unseen_categories": log.unseen}


def _trained_on(run: StoredRun) -> dict[str, Any]:
    return run.result["data"] if isinstance(run.result.get("data"), dict) else {}
