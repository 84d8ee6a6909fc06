"""A run's log: what the agent gets of it, and the judge that goes by the rest."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from tabular.logs.sources.minari import minari_folder
from tdlab.config.checks import setting_errors
from tdlab.config.schema import Config
from tdlab.console.training import Display
from tdlab.data.held_out import held_out_rows
from tdlab.data.log import Log
from tdlab.data.matching import Terms
from tdlab.data.reading import read_log
from tdlab.diagnosis.findings import diagnose_estimate
from tdlab.envs.factory import EnvFactory
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import final_result
from tdlab.evaluation.off_policy.asking import Rule
from tdlab.evaluation.off_policy.choices import choices_in
from tdlab.evaluation.off_policy.estimate import ON_ITS_OWN_LOG, report
from tdlab.evaluation.off_policy.estimator import Estimator
from tdlab.heuristics.heuristic import Heuristic
from tdlab.learner import Policy
from tdlab.runs.log import RunLog
from tdlab.runs.observations import MOST_KEPT, keep_observations
from tdlab.runs.schema import stored_schema

NO_ESTIMATE = (
    "A policy with memory acts on the steps before, and off-policy evaluation here needs one that goes by the"
    " observation alone. To score it, train with an environment beside the log, as with env=gym env.id=my_module:MyEnv."
)


def read_for(config: Config, terms: Terms | None = None, run: Path | None = None, *, as_table: bool = False) -> Log:
    """A `run` that is resumed reads its log by its own schema."""
    data, network = config.data.under(config.gamma), config.agent.keys.get("network") or {}
    if run and not Path(str(data.path)).expanduser().exists() and not minari_folder(Path(str(data.path))):
        raise TdlabError(f"The run's log is no longer at {data.path}. Say where it is now, with data.path=FILE.")
    for_a_rule = config.env.absent and config.baseline is not None
    return read_log(
        data,
        terms,
        known=stored_schema(run) if run else None,
        as_table=as_table,
        embeds=network.get("module") is None,
        for_a_rule=for_a_rule,
    )


class RunData:
    """`training` is the part that the agent learns from."""

    def __init__(
        self,
        config: Config,
        env: gym.Env | None,
        envs: EnvFactory | None,
        run: Path | None = None,
        *,
        as_table: bool = False,
    ) -> None:
        with setting_errors():
            terms = Terms.of(env, envs.action_grid, envs.model) if env and envs else None
        self.log, self._config = (log := read_for(config, terms, run, as_table=as_table)), config
        if (
            (config.env.absent or config.agent.traits.is_offline)
            and config.gamma == 1
            and not log.dataset.terminated.any()
        ):
            raise TdlabError(
                "No episode of the log terminates, so at gamma=1 there is no finite value. Lower gamma, or if episodes"
                " really end at their last rows, add data.last_row=terminated."
            )
        self.held_out = held_out_rows(log.dataset, config.data.held_out or 0)
        self.training = log.dataset.take(np.flatnonzero(~self.held_out)) if self.held_out.any() else log.dataset
        self._about = {
            "fingerprint": log.dataset.fingerprint(),
            "contents": log.dataset.contents(),
            "transitions": len(log.dataset),
            "episodes": len(log.returns),
            "mean_return": float(log.returns.mean()),
            "held_out_transitions": int(self.held_out.sum()),
        }

    def describe(self) -> dict[str, str]:
        held_out = f"{self.held_out.sum():,} transitions"
        if not self._config.agent.traits.has_memory:
            held_out += ", on which the policy's value is estimated"
        return {"held out": held_out} if self.held_out.any() else {}

    def result(self) -> dict[str, Any]:
        return {"data": self._about}

    def judge(self, folder: Path, display: Display, baseline: Heuristic | None) -> "LogJudge":
        return LogJudge(self._config, self, folder, display, baseline)

    def keep_rows(self, folder: Path) -> None:
        """As vectors of numbers and positions, unless the run is to keep nothing of its log."""
        log = self.log.dataset
        if self._config.data.keep is not False and log.columns:
            keep_observations(folder, list(log.table(np.unique(np.linspace(0, len(log) - 1, MOST_KEPT).astype(int)))))

    @cached_property
    def estimator(self) -> Estimator:
        """Of the held-out rows, if there are any."""
        assert self._config.gamma is not None
        return Estimator(self.log.dataset, self._config.gamma, self.held_out if self.held_out.any() else None)

    def try_out(self, baseline: Heuristic | None) -> None:
        """A rule that doesn't work is refused before anything is learned."""
        if baseline:
            choices_in(self._as_rule(baseline), self.estimator.log)

    def report(self, policy: Policy, baseline: Heuristic | None, pulse: Callable[[str], None]) -> dict[str, Any]:
        doubts = self.log.doubts + ([] if self.held_out.any() else [ON_ITS_OWN_LOG])
        return report(self.estimator, policy, doubts, baseline=baseline and self._as_rule(baseline), pulse=pulse)

    def _as_rule(self, baseline: Heuristic) -> Rule:
        return Rule(baseline.actor, baseline.name, self.log.cells)


def estimate_result(found: dict[str, Any] | None) -> dict[str, Any]:
    """The entries of result.json for a run without an environment."""
    result = final_result(None) | {
        "estimate": found and found["estimate"],
        "estimate_interval": found and found["interval"],
    }
    if found and "baseline" in found:
        result["baseline"] = {"return": found["baseline"]["estimate"], **found["baseline"]["improvement"]}
    return result | {"ope": found, "best_return": None}


class LogJudge:
    """Every fit has the same seed, so that the estimates of two policies differ by little but the policies."""

    metric = "eval/estimate"

    def __init__(
        self, config: Config, data: RunData, folder: Path, display: Display, baseline: Heuristic | None
    ) -> None:
        self._folder = folder
        self._config, self._data, self._display, self._baseline = config, data, display, baseline
        self._final: dict[str, Any] | None = None
        self._can_estimate = not config.agent.traits.has_memory

    def periodic(self, policy: Policy, step: int, seconds: float) -> float | None:
        if not self._can_estimate:
            return None
        try:
            return self._data.estimator.value(partial(choices_in, policy)).estimate
        except TdlabError as error:  # a later policy may well have one
            self._display.not_estimated(step, str(error))
            return None

    def record(self, found: float, policy: Policy, step: int, seconds: float, log: RunLog) -> float:
        log.scalars(step, seconds, {"eval/estimate": found}, "evaluation")
        self._display.estimated(step, found)
        return found

    def final(self, policy: Policy, seconds: float, log: RunLog, *, reached_its_goal: bool) -> dict[str, float]:
        if not self._can_estimate:
            return {}
        self._final = found = self._data.report(policy, self._baseline, self._display.pulse)
        return {"eval/final_estimate": found["estimate"], "eval/logged_value": found["logged"]["estimate"]}

    def see_training_episode(self, length: int) -> None:
        """There are none."""

    def write_files(self, title: str, log: RunLog) -> None:
        self._data.keep_rows(self._folder)

    def result(self, best: tuple[float, int] | None) -> dict[str, Any]:
        found = self._final
        findings = diagnose_estimate(found, self._config) if found and self._config.eval.diagnose else None
        return {
            **estimate_result(found),
            **({} if self._can_estimate else {"no_estimate": NO_ESTIMATE}),
            **dict(zip(("best_estimate", "best_step"), best or (None, None), strict=True)),
            "diagnosis": None if findings is None else [finding._asdict() for finding in findings],
        }

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """An estimate doesn't depend on earlier ones."""
