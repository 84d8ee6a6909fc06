"""One display for all the jobs of a sweep, read off their folders."""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from tdlab.console.screen import Screen
from tdlab.runs.stored import stored_result
from tdlab.sweeps.folder import PROGRESS, failure_in_words, result_time

_PLAIN_SECONDS = 60


class Progress:
    """A line for every job that fails, and unless there is a `title` for every one that finishes."""

    def __init__(self, screen: Screen, names: Mapping[Path, str], title: str) -> None:
        self._screen, self._title, self._each, self._total = screen, title, not title, len(names)
        self._names, self._waiting = names, {path: result_time(path) for path in names}
        self._ended, self._printed = Counter[str](), time.monotonic()

    @contextmanager
    def shown(self) -> Iterator[None]:
        done = threading.Event()

        def follow() -> None:
            while not done.wait(0.5 + len(self._waiting) / 500):
                self._look()

        with self._screen.progress():
            thread = threading.Thread(target=follow, daemon=True)
            thread.start()
            try:
                yield
            finally:
                done.set()
                thread.join()
                self._look()

    def _look(self) -> None:
        shares = []
        for path, before in list(self._waiting.items()):
            if result_time(path) not in (before, None):
                self._end(path)
            else:
                with suppress(OSError, ValueError):
                    shares.append(float((path / PROGRESS).read_text() or 0))
        failed = f", {self._ended['failed']:,} failed" if self._ended["failed"] else ""
        words = f"{self._title}{self._ended.total():,} of {self._total:,} done, {len(shares):,} running{failed}"
        self._screen.status(words, (self._ended.total() + sum(shares)) / self._total)
        if not self._screen.live and time.monotonic() > self._printed + _PLAIN_SECONDS:
            self._line(words)

    def _end(self, path: Path) -> None:
        result = stored_result(path)
        if result.get("status") == "interrupted" and self._each:  # it may be requeued
            return
        del self._waiting[path]
        status = str(result.get("status"))
        self._ended[status] += 1
        count = f"[{self._ended.total():>{len(str(self._total))}}/{self._total}] " if self._each else ""
        if status == "failed":
            self._line(f"{count}{self._names[path]}  failed: {failure_in_words(result)}", "red")
        elif self._each:
            scores = [(key, result.get(key)) for key in ("eval_return", "estimate", "regret", "start_value")]
            self._line(
                f"{count}{self._names[path]}  "
                + "  ".join(f"{key} {value:.4g}" for key, value in scores if value is not None)
            )

    def _line(self, words: str, style: str = "") -> None:
        self._screen.line(words, style)
        self._printed = time.monotonic()
