"""A run's numbers, written as they come: the same scalars to TensorBoard and metrics.csv, and every episode."""

import csv
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TextIO

from tdlab.output.events import EventFile
from tdlab.output.folder import EPISODES, METRICS


class RunLog:
    def __init__(self, folder: Path, config: Mapping[str, Any], *, episodes: bool = True) -> None:
        self.history: dict[str, list[tuple[int, float]]] = defaultdict(list)  # for the learning curve
        self._files = ExitStack()
        self._events = self._files.enter_context(closing(EventFile(folder)))
        self._events.start_session(config)
        self._metrics_file = self._open(folder / METRICS, "step,seconds,metric,value")
        self._metrics = csv.writer(self._metrics_file, lineterminator="\n")
        if episodes:
            self._episodes = self._open(folder / EPISODES, "step,return,length")

    def scalars(self, step: int, seconds: float, scalars: Mapping[str, float]) -> None:
        self._events.scalars(step, scalars)
        self._metrics.writerows((step, f"{seconds:.3f}", name, value) for name, value in scalars.items())
        self._metrics_file.flush()
        for name, value in scalars.items():
            self.history[name].append((step, value))

    def episodes(self, ends: Sequence[int], returns: Sequence[float], lengths: Sequence[int]) -> None:
        """A table learner ends a million in a second, and the csv module would take longer than that."""
        cells: list[float] = [0] * (3 * len(ends))
        cells[0::3], cells[1::3], cells[2::3] = ends, returns, lengths
        self._episodes.write("%s,%s,%s\n" * len(ends) % tuple(cells))
        self._episodes.flush()

    def image(self, step: int, tag: str, png: bytes) -> None:
        self._events.image(step, tag, png)

    def end(self, *, succeeded: bool) -> None:
        self._events.end_session(succeeded=succeeded)

    def close(self) -> None:
        self._files.close()

    def _open(self, path: Path, header: str) -> TextIO:
        file = self._files.enter_context(path.open("w", encoding="utf-8", newline=""))
        print(header, file=file, flush=True)
        return file
