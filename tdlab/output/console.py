"""What a run prints: a live bar on a terminal, and plain lines anywhere else."""

import shlex
import shutil
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from statistics import fmean
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Column
from rich.text import Text

from tdlab.evaluation import Score

_RECENT_EPISODES = 20
_PLAIN_LINES = 10  # in a run, at the least
_PLAIN_SECONDS = 30  # between them, at the most


class Display:
    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._returns: deque[float] = deque(maxlen=_RECENT_EPISODES)
        self._printed_part, self._printed_seconds = 0, 0.0
        self._console = Console(highlight=False, markup=False, emoji=False)
        self._live = self._console.is_terminal and not self._console.is_dumb_terminal
        status = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True))
        self._bar = Progress(BarColumn(None), TaskProgressColumn(), status, console=self._console, transient=True)
        self._task = self._bar.add_task("", total=steps)

    def header(self, title: str, parts: Mapping[str, str], folder: Path) -> None:
        self._section(title, {**parts, "folder": str(folder)})

    @contextmanager
    def progress(self) -> Iterator[None]:
        if self._live:
            with self._bar:
                yield
        else:
            yield

    def advanced(self, step: int, seconds: float, returns: Iterable[float]) -> None:
        self._returns.extend(returns)
        part = step * _PLAIN_LINES // self._steps
        if self._live:
            self._bar.update(self._task, completed=step, description=self._status(step, seconds))
        elif part > self._printed_part or seconds >= self._printed_seconds + _PLAIN_SECONDS:
            self._printed_part, self._printed_seconds = part, seconds
            self._print(Text(self._status(step, seconds)))

    def evaluating(self) -> None:
        self._bar.update(self._task, description="evaluating")

    def evaluated(self, step: int, score: Score) -> None:
        words = _score_in_words(score.mean, score.std, score.episodes, score.capped)
        self._print(Text(f"{self._step(step)}  evaluation {words}"))

    def summary(self, status: str, result: Mapping[str, Any], folder: Path) -> None:
        rows = {}
        if result["eval_return"] is not None:
            rows["final policy"] = _score_in_words(*(result[f"eval_{key}"] for key in _SCORE_KEYS))
        if result["best_return"] is not None:
            rows["best policy"] = f"{_number(result['best_return'])} in the evaluation at step {result['best_step']:,}"
        rows |= {"folder": str(folder), "curves": f"{_tensorboard()} --logdir {shlex.quote(str(folder))}"}
        steps, seconds = result["steps"], result["train_seconds"]
        self._section(f"{status.capitalize()} after {steps:,} steps and {seconds:.1f} s of training", rows)

    def _step(self, step: int) -> str:
        return f"step {step:>{len(f'{self._steps:,}')},}"

    def _status(self, step: int, seconds: float) -> str:
        speed = step / seconds
        recent = _number(fmean(self._returns)) if self._returns else "-"
        left = timedelta(seconds=round(min((self._steps - step) / speed, 1e9)))
        return f"{self._step(step)}  {speed:,.0f} steps/s  return {recent}  {left} left"

    def _section(self, title: str, rows: Mapping[str, str]) -> None:
        self._print(Text(title, style="bold"))
        for label, words in rows.items():
            self._print(Text.assemble((f"  {label:<15} ", "cyan"), str(words)))

    def _print(self, line: Text) -> None:
        encoding = self._console.encoding
        line.plain = line.plain.encode(encoding, "replace").decode(encoding)
        self._console.print(line, soft_wrap=True)  # a command stays on one line, to be copied


_SCORE_KEYS = ("return", "std", "episodes", "capped")


def _number(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def _score_in_words(mean: float, std: float, episodes: int, capped: int) -> str:
    cut = f", {capped} cut short (see eval.max_episode_steps)" if capped else ""
    return f"{_number(mean)} (sd {_number(std)}) over {episodes} episode{'s' * (episodes > 1)}{cut}"


def _tensorboard() -> str:
    """A command that works from this shell, also where the virtual environment is not activated."""
    beside_python = Path(sys.executable).with_name("tensorboard")
    if shutil.which("tensorboard") == str(beside_python) or not beside_python.exists():
        return "tensorboard"
    nearby = beside_python.is_relative_to(Path.cwd())
    return shlex.quote(str(beside_python.relative_to(Path.cwd()) if nearby else beside_python))
