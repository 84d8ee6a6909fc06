"""The run loop of every learner: advance it, and between calls log, evaluate and save."""

import time
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

import gymnasium as gym

from tdlab.config.schema import Config
from tdlab.errors import TdlabError
from tdlab.evaluation import Score, episode_seeds, evaluate, final_result
from tdlab.learner import Learner, Policy
from tdlab.output.console import Display
from tdlab.output.folder import BEST_POLICY, FINAL_POLICY, RunFolder
from tdlab.output.log import RunLog
from tdlab.scoring import Scoring

_CALL_SECONDS = 0.2  # the longest that the progress bar should stand still


class Runner:
    def __init__(
        self,
        config: Config,
        learner: Learner,
        eval_env: gym.Env,
        scoring: Scoring,
        folder: RunFolder,
        log: RunLog,
        display: Display,
    ) -> None:
        self.learner, self.scoring = learner, scoring
        self._config, self._eval_env, self._folder, self._log, self._display = config, eval_env, folder, log, display
        self._seconds = 0.0  # of training and logging, without evaluation
        self._call_steps = 1
        self._logged_step, self._logged_seconds = 0, 0.0
        self._returns, self._lengths = list[float](), list[int]()  # since the last log
        self._best: tuple[float, int] | None = None  # return and step
        self._final: Score | None = None

    def run(self) -> None:
        config = self._config
        log_every, eval_every = config.log.every or config.steps, config.eval.every or config.steps
        while (step := self.learner.steps) < config.steps:
            stop = min(config.steps, _next_multiple(step, log_every), _next_multiple(step, eval_every))
            last = stop == config.steps
            self._train_until(stop, then_log=last or stop % log_every == 0)
            if last:
                self.save()
            if last or stop % eval_every == 0:
                self._evaluate_periodically()
        self._final = self._score(self.learner.policy(), config.eval.final_episodes, final=True)
        self._log.scalars(self.learner.steps, self._seconds, {"eval/final_return": self._final.mean})

    def save(self) -> None:
        """The policy of this moment as the final one, and the learner's own files."""
        self._folder.save_policy(FINAL_POLICY, self.learner.policy())
        for name, write in getattr(self.learner, "files", dict)().items():
            write(self._folder.path / name)

    def result(self) -> dict[str, Any]:
        """The learner's part of result.json. What the run didn't reach is None."""
        best_return, best_step = self._best or (None, None)
        return {
            **({"engine": str(self.learner.engine)} if hasattr(self.learner, "engine") else {}),
            "steps": int(self.learner.steps),
            "train_seconds": self._seconds,
            **final_result(self._final),
            "best_return": best_return,
            "best_step": best_step,
            **self.scoring.result(final=self._final is not None),
            **({"learner": dict(self.learner.results())} if hasattr(self.learner, "results") else {}),
        }

    def _train_until(self, stop: int, *, then_log: bool) -> None:
        origin = time.perf_counter() - self._seconds
        try:
            while (step := self.learner.steps) < stop:
                steps, before = min(self._call_steps, stop - step), time.perf_counter()
                ends, returns, lengths = _columns(self.learner.advance(steps))
                if self.learner.steps != step + steps:
                    raise TdlabError(
                        f"The agent's advance({steps}) took its steps from {step} to {self.learner.steps}."
                    )
                fitting = int(steps * _CALL_SECONDS / max(time.perf_counter() - before, 1e-6))
                self._call_steps = max(1, min(fitting, 2 * self._call_steps))
                self._log.episodes(ends, returns, lengths)
                self._returns += returns
                self._lengths += lengths
                self._display.advanced(step + steps, time.perf_counter() - origin, returns)
            if then_log:
                self._log_interval(time.perf_counter() - origin)
        finally:
            self._seconds = time.perf_counter() - origin

    def _log_interval(self, seconds: float) -> None:
        step = self.learner.steps
        scalars = {f"train/{name}": float(value) for name, value in self.learner.metrics().items()}
        scalars["time/steps_per_second"] = (step - self._logged_step) / (seconds - self._logged_seconds)
        if self._returns:
            scalars |= {"episode/return": fmean(self._returns), "episode/length": fmean(self._lengths)}
        self._log.scalars(step, seconds, scalars)
        self._logged_step, self._logged_seconds, self._returns, self._lengths = step, seconds, [], []

    def _evaluate_periodically(self) -> None:
        step, policy = self.learner.steps, self.learner.policy()
        score = self._score(policy, self._config.eval.episodes, final=False)
        scalars = {"eval/return": score.mean, "eval/length": score.length, "eval/capped_episodes": score.capped}
        exact = self.scoring.score(policy, self._log)
        self._log.scalars(step, self._seconds, scalars | {f"truth/{name}": value for name, value in exact.items()})
        self._display.evaluated(step, score, exact.get("regret"))
        if self._best is None or score.mean >= self._best[0]:  # of equals, the one that has trained longer
            self._folder.save_policy(BEST_POLICY, policy)
            self._best = score.mean, step

    def _score(self, policy: Policy, episodes: int, *, final: bool) -> Score:
        self._display.evaluating()
        seeds = episode_seeds(self._config.seed, episodes, final=final)
        try:
            return evaluate(policy, self._eval_env, seeds, self._config.eval.max_episode_steps)
        except FloatingPointError as error:
            raise TdlabError(f"Step {self.learner.steps:,}, in evaluation: {error}") from error


def _columns(episodes: Iterable[tuple[int, float, int]]) -> Sequence[Sequence[Any]]:
    """A table learner's are arrays already."""
    if hasattr(episodes, "columns"):
        return [column.tolist() for column in episodes.columns]
    return list(zip(*episodes, strict=True)) or [(), (), ()]


def _next_multiple(step: int, interval: int) -> int:
    return (step // interval + 1) * interval
