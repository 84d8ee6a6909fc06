"""How a run scores its policy: by playing episodes or, with no environment, by an estimate from a log."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from tdlab.comparison.assessment import Assessed, Assessment
from tdlab.config.schema import Config
from tdlab.console.training import Display
from tdlab.diagnosis.evidence import Evidence
from tdlab.diagnosis.findings import Finding, diagnose, with_advice
from tdlab.diagnosis.verdicts import diagnose_assessment
from tdlab.envs.factory import EnvFactory
from tdlab.errors import in_words
from tdlab.evaluation.episodes import Score, episode_seeds, final_result
from tdlab.evaluation.evaluator import Evaluator
from tdlab.evaluation.regret import Scoring
from tdlab.learner import Learner, Policy
from tdlab.runs.log import RunLog
from tdlab.runs.observations import keep_observations


class Judge(Protocol):
    """`periodic` and `final` may be interrupted, so they write nothing."""

    metric: str  # under which `record` logs the score

    def periodic(self, policy: Policy, step: int, seconds: float) -> Any:
        """What `record` is to get, or None if this evaluation is left out."""

    def record(self, found: Any, policy: Policy, step: int, seconds: float, log: RunLog) -> float:
        """Log and print it. Returns the score by which the best policy is chosen."""

    def final(self, policy: Policy, seconds: float, log: RunLog, *, reached_its_goal: bool) -> dict[str, float]:
        """Score and diagnose the final policy. Returns the scalars to log."""

    def see_training_episode(self, length: int) -> None: ...

    def write_files(self, title: str, log: RunLog) -> None:
        """Those of a run that has finished, such as its pictures."""

    def result(self, best: tuple[float, int] | None) -> dict[str, Any]:
        """Its entries of result.json. `best` is the score and the step of the best policy."""

    def state_dict(self) -> dict[str, Any]: ...

    def load_state_dict(self, state: Mapping[str, Any]) -> None: ...


class _Played(NamedTuple):
    score: Score
    clip: bytes | None


class EpisodeJudge:
    """`logged_returns` are those of the episodes in the log that an offline agent learns from."""

    metric = "eval/return"

    def __init__(
        self,
        config: Config,
        learner: Learner,
        envs: EnvFactory,
        evaluator: Evaluator,
        assessment: Assessment,
        scoring: Scoring,
        display: Display,
        folder: Path,
        clips: Callable[[Policy, int], bytes] | None,
        logged_returns: Any,
        advice: Mapping[str, str | None],
    ) -> None:
        self._config, self._learner, self._evaluator, self._scoring = config, learner, evaluator, scoring
        self._display, self._folder, self._clips, self._logged_returns = display, folder, clips, logged_returns
        self._envs, self._assessment, self._advice = envs, assessment, advice
        self._final: dict[str, Any] | None = None
        self._findings: list[Finding] | None = None
        self._random_return: float | None = None

    def periodic(self, policy: Policy, step: int, seconds: float) -> _Played | None:
        score = self._evaluator.periodic(policy, seconds)
        if score is None:
            self._scoring.forget()
            self._display.skipped_evaluation(step)
            return None
        seeds = episode_seeds(self._config.seed, 1, final=False)
        return _Played(score, self._clips(policy, *seeds) if self._clips else None)

    def record(self, found: _Played, policy: Policy, step: int, seconds: float, log: RunLog) -> float:
        score, clip = found
        if clip:
            log.image(step, "eval/clip", clip)
        scalars = {"eval/return": score.mean, "eval/length": score.length, "eval/capped_episodes": score.capped}
        scalars |= {f"eval/{name}": mean for name, mean in score.infos.items()}
        exact = self._scoring.score(policy, log)
        scalars |= {f"truth/{name}": value for name, value in exact.items()} | self._assessment.beside(score)
        log.scalars(step, seconds, scalars, "evaluation")
        self._display.evaluated(step, score, exact.get("regret"), scalars.get("baseline/return"))
        return score.mean

    def final(self, policy: Policy, seconds: float, log: RunLog, *, reached_its_goal: bool) -> dict[str, float]:
        assessed = self._assessment.assess(policy, self._evaluator, seconds)
        self._scoring.catch_up(policy)
        # A learner that evaluates a given policy is not trying to earn anything.
        earns = getattr(self._learner, "evaluated_policy", None) is None
        if self._config.eval.diagnose and earns:
            config = replace(self._config, steps=self._learner.steps)
            of_training = None if reached_its_goal else self._diagnose(config, policy, assessed, log)
            of_assessment = diagnose_assessment(assessed.result, config)
            found = of_assessment + (of_training or []) if of_assessment else of_training
            self._findings = found and with_advice(found, self._advice)
        self._final = assessed.result
        return assessed.scalars

    def _diagnose(self, config: Config, policy: Policy, assessed: Assessed, log: RunLog) -> list[Finding] | None:
        try:
            known = self._scoring.regret(), self._envs, self._evaluator, self._folder, self._logged_returns
            evidence = Evidence(config, policy, assessed.episodes, log.history["eval/return"], *known)
            findings = diagnose(evidence)
            self._random_return = evidence.random.mean if evidence.random else None
        except Exception as error:  # the user's environment may not stand random actions, and the run is done
            words = f"This run has no diagnosis: {in_words(error)}. eval.diagnose=false turns it off."
            warnings.warn(words, stacklevel=1)
            return None
        return findings

    def see_training_episode(self, length: int) -> None:
        self._evaluator.see_training_episode(length)

    def write_files(self, title: str, log: RunLog) -> None:
        self._scoring.draw(self._folder, title, log)
        keep_observations(self._folder, self._evaluator.sample.kept)

    def result(self, best: tuple[float, int] | None) -> dict[str, Any]:
        return {
            **(self._final or final_result(None) | {"baseline": None}),
            **dict(zip(("best_return", "best_step"), best or (None, None), strict=True)),
            **self._scoring.result(final=self._final is not None),
            "random_return": self._random_return,
            "diagnosis": None if self._findings is None else [finding._asdict() for finding in self._findings],
            "compared_with": None if self._findings is None else self._compared_with(),
        }

    def _compared_with(self) -> str:
        """What the diagnosis measures the policy against."""
        others = ["random play" if self._logged_returns is None else "the log's own episodes"]
        if self._scoring.regret():
            others.append("the exact optimum")
        if self._final and self._final["baseline"]:
            others.append("the baseline")
        return " and ".join(others)

    def state_dict(self) -> dict[str, Any]:
        return self._evaluator.state_dict()

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._evaluator.load_state_dict(state)
