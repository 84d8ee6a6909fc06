"""A run's numbers, written as they come: the same scalars to TensorBoard and metrics.csv, and every episode."""

import csv
import os
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from tdlab.runs.events import EventFile
from tdlab.runs.folder import EPISODES, METRICS

_EVENTS = "events"


class RunLog:
    def __init__(
        self, folder: Path, config: Mapping[str, Any], *, episodes: bool = True, sizes: Mapping[str, int] | None = None
    ) -> None:
        """With the `sizes` of a checkpoint, what was logged after it is cut off, so that no curve doubles back."""
        self.history: dict[str, list[tuple[int, float]]] = defaultdict(list)  # for the learning curve
        self._events = EventFile(folder, None if sizes is None else sizes.get(_EVENTS, 0))
        self._files: dict[str, IO[Any]] = {_EVENTS: self._events.file}
        if self._events.is_new:
            self._events.start_session(config)
        self._metrics_file = self._open(folder / METRICS, "step,seconds,metric,value", sizes)
        self._metrics = csv.writer(self._metrics_file, lineterminator="\n")
        for line in (folder / METRICS).read_text(encoding="utf-8", errors="replace").splitlines():
            with suppress(ValueError):  # the header, or a damaged line: these are only for the picture
                step, _, name, value = line.split(",")
                self.history[name].append((int(step), float(value)))
        if episodes:
            self._episodes = self._open(folder / EPISODES, "step,return,length", sizes)

    def scalars(self, step: int, seconds: float, scalars: Mapping[str, float]) -> None:
        self._events.scalars(step, scalars)
        self._metrics.writerows((step, f"{seconds:.3f}", name, value) for name, value in scalars.items())
        self._metrics_file.flush()
        for name, value in scalars.items():
            self.history[name].append((step, value))

    def episodes(self, ends: Sequence[int], returns: Sequence[float], lengths: Sequence[int]) -> None:
        """Append episodes. A table learner ends a million in a second, and the csv module would be slower than that."""
        cells: list[float] = [0] * (3 * len(ends))
        cells[0::3], cells[1::3], cells[2::3] = ends, returns, lengths
        self._episodes.write("%s,%s,%s\n" * len(ends) % tuple(cells))
        self._episodes.flush()

    def image(self, step: int, tag: str, picture: bytes) -> None:
        self._events.image(step, tag, picture)

    def end(self, *, succeeded: bool) -> None:
        self._events.end_session(succeeded=succeeded)

    def sizes(self) -> dict[str, int]:
        """Flush the log files to the disk, and return their sizes."""
        for file in self._files.values():
            file.flush()
            os.fsync(file.fileno())
        return {name: os.fstat(file.fileno()).st_size for name, file in self._files.items()}

    def close(self) -> None:
        for file in self._files.values():
            with suppress(OSError):  # every write is flushed, so a full disk has been told of
                file.close()

    def _open(self, path: Path, header: str, sizes: Mapping[str, int] | None) -> IO[str]:
        size = (sizes or {}).get(path.name, 0)
        with path.open("ab+") as raw:
            raw.seek(max(size - 1, 0))
            if size and raw.read(1) != b"\n":
                raw.seek(0)
                size = raw.read(size).rfind(b"\n") + 1
                warnings.warn(f"{path} lacks some of what was logged before the checkpoint.", stacklevel=1)
            raw.truncate(size)
        self._files[path.name] = file = path.open("a", encoding="utf-8", newline="")
        if not size:
            print(header, file=file, flush=True)
        return file
