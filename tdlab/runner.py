"""The run loop of every learner: advance it, and between calls log, evaluate and save."""

import time
from statistics import fmean
from typing import Any

import gymnasium as gym

from tdlab.config.schema import Config
from tdlab.errors import TdlabError
from tdlab.evaluation import Score, episode_seeds, evaluate
from tdlab.learner import Learner, Policy
from tdlab.output.console import Display
from tdlab.output.folder import BEST_POLICY, FINAL_POLICY, RunFolder
from tdlab.output.log import RunLog

_CALL_SECONDS = 0.2  # the longest that the progress bar should stand still


class Runner:
    def __init__(
        self, config: Config, learner: Learner, eval_env: gym.Env, folder: RunFolder, log: RunLog, display: Display
    ) -> None:
        self.learner = learner
        self._config, self._eval_env, self._folder, self._log, self._display = config, eval_env, folder, log, display
        self._seconds = 0.0  # of training and logging, without evaluation
        self._call_steps = 1
        self._logged_step, self._logged_seconds = 0, 0.0
        self._episodes: list[tuple[int, float, int]] = []  # since the last log
        self._best: tuple[float, int] | None = None  # return and step
        self._final: Score | None = None

    def run(self) -> None:
        config = self._config
        log_every, eval_every = config.log.every, config.eval.every or config.steps
        while (step := self.learner.steps) < config.steps:
            stop = min(config.steps, _next_multiple(step, log_every), _next_multiple(step, eval_every))
            last = stop == config.steps
            self._train_until(stop, then_log=last or stop % log_every == 0)
            if last:
                self._folder.save_policy(FINAL_POLICY, self.learner.policy())
            if last or stop % eval_every == 0:
                self._evaluate_periodically()
        self._final = self._score(self.learner.policy(), config.eval.final_episodes, final=True)
        self._log.scalars(self.learner.steps, self._seconds, {"eval/final_return": self._final.mean})

    def result(self) -> dict[str, Any]:
        """The learner's part of result.json. What the run didn't reach is None."""
        final, (best_return, best_step) = self._final, self._best or (None, None)
        engine = {"engine": str(self.learner.engine)} if hasattr(self.learner, "engine") else {}
        return engine | {
            "steps": int(self.learner.steps),
            "train_seconds": self._seconds,
            "eval_return": final and final.mean,
            "eval_std": final and final.std,
            "eval_episodes": final and final.episodes,
            "eval_capped": final and final.capped,
            "best_return": best_return,
            "best_step": best_step,
        }

    def _train_until(self, stop: int, *, then_log: bool) -> None:
        origin = time.perf_counter() - self._seconds
        try:
            while (step := self.learner.steps) < stop:
                steps, before = min(self._call_steps, stop - step), time.perf_counter()
                episodes = list(self.learner.advance(steps))
                if self.learner.steps != step + steps:
                    raise TdlabError(
                        f"The agent's advance({steps}) took its steps from {step} to {self.learner.steps}."
                    )
                fitting = int(steps * _CALL_SECONDS / max(time.perf_counter() - before, 1e-6))
                self._call_steps = max(1, min(fitting, 2 * self._call_steps))
                self._log.episodes(episodes)
                self._episodes += episodes
                self._display.advanced(step + steps, time.perf_counter() - origin, [total for _, total, _ in episodes])
            if then_log:
                self._log_interval(time.perf_counter() - origin)
        finally:
            self._seconds = time.perf_counter() - origin

    def _log_interval(self, seconds: float) -> None:
        step = self.learner.steps
        scalars = {f"train/{name}": float(value) for name, value in self.learner.metrics().items()}
        scalars["time/steps_per_second"] = (step - self._logged_step) / (seconds - self._logged_seconds)
        if self._episodes:
            scalars["episode/return"] = fmean(total for _, total, _ in self._episodes)
            scalars["episode/length"] = fmean(length for _, _, length in self._episodes)
        self._log.scalars(step, seconds, scalars)
        self._logged_step, self._logged_seconds, self._episodes = step, seconds, []

    def _evaluate_periodically(self) -> None:
        step, policy = self.learner.steps, self.learner.policy()
        score = self._score(policy, self._config.eval.episodes, final=False)
        scalars = {"eval/return": score.mean, "eval/length": score.length, "eval/capped_episodes": score.capped}
        self._log.scalars(step, self._seconds, scalars)
        self._display.evaluated(step, score)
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


def _next_multiple(step: int, interval: int) -> int:
    return (step // interval + 1) * interval
