"""A run's numbers, written as they come: the same scalars to TensorBoard and metrics.csv, and every episode."""

import csv
import os
import warnings
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from tdlab.runs.callbacks import Callbacks, Control, Event
from tdlab.runs.events import EventFile
from tdlab.runs.folder import EPISODES, METRICS

_EVENTS = "events"


class RunLog:
    """Files are written at once. Callbacks hear of it in `tell_callbacks`, when the run is between two steps."""

    def __init__(
        self,
        folder: Path,
        config: Mapping[str, Any],
        callbacks: Callbacks,
        *,
        episodes: bool = True,
        sizes: Mapping[str, int] | None = None,
        step: int = 0,
    ) -> None:
        """With the `sizes` of a checkpoint, what was logged after it is cut off, so that no curve doubles back."""
        self.history: dict[str, list[tuple[int, float]]] = defaultdict(list)  # for the learning curve
        self.control, self._folder, self._callbacks, self._untold = Control(), folder, callbacks, deque[Event]()
        self._events = EventFile(folder, None if sizes is None else sizes.get(_EVENTS, 0))
        self._files: dict[str, IO[Any]] = {_EVENTS: self._events.file}
        self._events.on_start(self._happened("start", step, config))
        self._metrics_file = self._open(folder / METRICS, "step,seconds,metric,value", sizes)
        self._metrics = csv.writer(self._metrics_file, lineterminator="\n")
        for line in (folder / METRICS).read_text(encoding="utf-8", errors="replace").splitlines():
            with suppress(ValueError):  # the header, or a damaged line: these are only for the picture
                at, _, name, value = line.split(",")
                self.history[name].append((int(at), float(value)))
        if episodes:
            self._episodes = self._open(folder / EPISODES, "step,return,length", sizes)

    def scalars(self, step: int, seconds: float, scalars: Mapping[str, float], kind: str = "metrics") -> None:
        self._events.on_metrics(self._happened(kind, step, scalars))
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
        if self._callbacks.wants("episode"):
            for end, total, length in zip(ends, returns, lengths, strict=True):
                self._happened("episode", end, {"return": total, "length": length})

    def image(self, step: int, tag: str, picture: bytes) -> None:
        self._events.image(step, tag, picture)

    def end(self, step: int, result: Mapping[str, Any]) -> None:
        """Call it once result.json is written. What a failing callback has not heard by then is dropped."""
        self._untold.clear()
        self._events.on_end(self._happened("end", step, result))
        self.tell_callbacks()

    def tell_callbacks(self) -> None:
        while self._untold:
            self._callbacks.tell(self._untold.popleft())

    def _happened(self, kind: str, step: int, values: Mapping[str, Any]) -> Event:
        event = Event(kind, step, values, self._folder, self.control)
        if self._callbacks.wants(kind):
            self._untold.append(event)
        return event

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
