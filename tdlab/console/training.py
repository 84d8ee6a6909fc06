"""What a learner's run prints."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from statistics import fmean
from typing import Any

from tdlab.console.comparison import assessment_rows, conclude
from tdlab.console.estimates import estimate_rows
from tdlab.console.logs import show_log
from tdlab.console.matches import matches_in_words
from tdlab.console.screen import Screen, where_to_look
from tdlab.console.words import counted
from tdlab.data.figures import figure
from tdlab.evaluation.episodes import CONFIDENCE, Score
from tdlab.evaluation.gain import gain_in_words

_RECENT_EPISODES = 20
_PLAIN_LINES = 10  # in a run, at the least
_PLAIN_SECONDS = 30  # between them, at the most


class Display:
    def __init__(self, steps: int, is_offline: bool = False, is_self_play: bool = False) -> None:
        self._steps, self.unit = steps, "update" if is_offline else "step"
        self._shows_returns = not (is_offline or is_self_play)  # those of self-play say nothing of its progress
        self._returns: deque[float] = deque(maxlen=_RECENT_EPISODES)
        self._printed_part, self._printed_seconds = 0, 0.0
        self._screen = Screen(steps)
        self.progress, self.pulse = self._screen.progress, self._screen.pulse

    def header(self, title: str, parts: Mapping[str, str], folder: Path) -> None:
        self._screen.section(title, {**parts, "folder": str(folder)})

    def log_summary(self, name: str, log: Any, more: Mapping[str, str]) -> None:
        show_log(self._screen, name, log, more)

    def resumed(self, step: int, seconds: float) -> None:
        self._printed_part, self._printed_seconds = step * _PLAIN_LINES // self._steps, seconds

    def advanced(self, step: int, seconds: float, returns: Iterable[float]) -> None:
        self._returns.extend(returns)
        part = step * _PLAIN_LINES // self._steps
        if self._screen.live:
            self._screen.status(self._status(step, seconds), step)
        elif part > self._printed_part or seconds >= self._printed_seconds + _PLAIN_SECONDS:
            self._printed_part, self._printed_seconds = part, seconds
            self._screen.line(self._status(step, seconds))

    def evaluating(self) -> None:
        self._screen.status("evaluating")

    def skipped_evaluation(self, step: int) -> None:
        self._screen.line(f"{self._step(step)}  no evaluation, since the environment is slow (see eval.episodes)")

    def evaluated(self, step: int, score: Score, regret: float | None, baseline: float | None) -> None:
        words = _score_in_words(score.mean, score.std, score.episodes, score.capped, score.deterministic)
        if "success_rate" in score.infos:
            words += f"  success {score.infos['success_rate']:.0%}"
        if baseline is not None:
            words += f"  baseline {_number(baseline)}"
        if regret is not None:
            words += f"  regret {regret:.3g}"
        self._screen.line(f"{self._step(step)}  evaluation {words}")

    def matched(self, step: int, records: Mapping[str, Any], exploitability: float | None) -> None:
        self._screen.line(f"{self._step(step)}  {matches_in_words(records, exploitability)}")

    def estimated(self, step: int, estimate: float) -> None:
        self._screen.line(f"{self._step(step)}  estimate {figure(estimate)}")

    def not_estimated(self, step: int, why: str) -> None:
        self._screen.line(f"{self._step(step)}  no estimate. {why}")

    def summary(
        self, status: str, result: Mapping[str, Any], folder: Path, checkpoint: int | None, resume: str
    ) -> None:
        rows = {"stopped": result["stop_reason"]} if result["stop_reason"] else {}
        if result["eval_return"] is not None:
            rows |= final_score_rows(result, "final policy") | assessment_rows(result)
        if result.get("ope"):
            rows |= estimate_rows(result["ope"])
        if result.get("no_estimate"):
            rows["no estimate"] = result["no_estimate"]
        if result.get("best_estimate") is not None:
            rows["best policy"] = f"{figure(result['best_estimate'])} in the estimate at update {result['best_step']:,}"
        if result.get("q_error") is not None:
            regret = "infinite" if result["regret"] is None else f"{result['regret']:.4g}"
            rows["regret"] = f"{regret}, with an optimal action in {result['optimal_actions']:.0%} of the states"
            rows["error of Q"] = f"{result['q_error']:.3g} on average, {result['q_error_max']:.3g} at most"
            rows["overestimation"] = f"{result['overestimation']:+.3g}"
        if result.get("regret_error") is not None:
            rows["discounted"] = discounted_return_in_words(result)
            rows["regret"] = f"{result['regret']:.4g}, give or take {result['regret_error']:.2g}"
        rows |= {name.replace("_", " "): f"{value:.4g}" for name, value in result.get("learner", {}).items()}
        if result["best_return"] is not None:
            rows["best policy"] = f"{_number(result['best_return'])} in the evaluation at step {result['best_step']:,}"
        rows |= where_to_look(folder)
        if status != "finished" and checkpoint is not None:
            rows |= {"checkpoint": f"step {checkpoint:,}", "resume": resume}
        steps, seconds = result["steps"], result["train_seconds"]
        self._screen.section(
            f"{status.capitalize()} after {steps:,} {self.unit}s and {seconds:.1f} s of training", rows
        )
        conclude(self._screen, result)

    def _step(self, step: int) -> str:
        return f"{self.unit} {step:>{len(f'{self._steps:,}')},}"

    def _status(self, step: int, seconds: float) -> str:
        speed = step / seconds
        recent = _number(fmean(self._returns)) if self._returns else "-"
        returns = f"return {recent}  " if self._shows_returns else ""
        left = timedelta(seconds=round(min((self._steps - step) / speed, 1e9)))
        return f"{self._step(step)}  {speed:,.0f} {self.unit}s/s  {returns}{left} left"


def final_score_rows(result: Mapping[str, Any], label: str) -> dict[str, str]:
    keys = "return", "std", "episodes", "capped", "deterministic"
    rows = {label: _score_in_words(*(result[f"eval_{key}"] for key in keys))}
    if "game" in result:
        rows[label] += " against random play"
    if result.get("tested_on", "env") != "env":
        rows[label] += f" of {result['tested_on']}"
    if result["eval_episodes"] > 1 and not result["eval_deterministic"]:
        rows[f"{CONFIDENCE:.0%} interval"] = interval_in_words(result["eval_interval"], _number)
    if "gain_stretches" in result:
        rows["gain"] = gain_in_words(result)
    if "eval_success_rate" in result:
        rows["success rate"] = f"{result['eval_success_rate']:.0%}"
    return rows


def interval_in_words(bounds: Sequence[float] | None, number: Callable[[float], str]) -> str:
    if bounds is None or math.isclose(*bounds):  # a rare outcome may have been missed, so this is no certainty
        return "none, since every episode that was played had the same return"
    return " to ".join(map(number, bounds))


def discounted_return_in_words(result: Mapping[str, Any]) -> str:
    error = result["discounted_error"]
    return f"{result['discounted_return']:.6g}, " + (f"simulated (standard error {error:.2g})" if error else "computed")


def _number(value: float) -> str:
    if 0 < abs(value) < 0.1:
        return f"{value:.2g}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def _score_in_words(mean: float, std: float, episodes: int, capped: int, deterministic: bool) -> str:
    cut = f", {capped} cut short (see eval.max_episode_steps)" if capped else ""
    spread = "deterministic" if deterministic else f"sd {_number(std)}"
    return f"{_number(mean)} ({spread}) over {counted(episodes, 'episode')}{cut}"
