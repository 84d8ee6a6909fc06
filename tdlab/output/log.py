"""A run's numbers, written as they come: the same scalars to TensorBoard and metrics.csv, and every episode."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from tdlab.output.events import EventFile
from tdlab.output.folder import EPISODES, METRICS


class RunLog:
    def __init__(self, folder: Path, config: Mapping[str, Any], *, episodes: bool = True) -> None:
        self.history: dict[str, list[tuple[int, float]]] = defaultdict(list)  # the returns, for the learning curve
        self._files = ExitStack()
        self._events = self._files.enter_context(closing(EventFile(folder)))
        self._events.start_session(config)
        self._metrics = self._table(folder / METRICS, ["step", "seconds", "metric", "value"])
        if episodes:
            self._episodes = self._table(folder / EPISODES, ["step", "return", "length"])

    def scalars(self, step: int, seconds: float, scalars: Mapping[str, float]) -> None:
        self._events.scalars(step, scalars)
        self._metrics.writerows((step, f"{seconds:.3f}", name, value) for name, value in scalars.items())
        for name, value in scalars.items():
            if name.endswith("return"):
                self.history[name].append((step, value))

    def episodes(self, episodes: Iterable[tuple[int, float, int]]) -> None:
        self._episodes.writerows(episodes)

    def image(self, step: int, tag: str, path: Path) -> None:
        self._events.image(step, tag, path.read_bytes())

    def end(self, *, succeeded: bool) -> None:
        self._events.end_session(succeeded=succeeded)

    def close(self) -> None:
        self._files.close()

    def _table(self, path: Path, header: list[str]) -> Any:
        file = self._files.enter_context(path.open("w", buffering=1, encoding="utf-8", newline=""))
        table = csv.writer(file, lineterminator="\n")
        table.writerow(header)
        return table
