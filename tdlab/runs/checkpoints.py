"""A run's checkpoints: when one is due, keeping the last few, and finding the newest that is whole."""

import re
import shutil
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tdlab.config.schema import Config
from tdlab.errors import TdlabError
from tdlab.runs.folder import CHECKPOINTS, replacing
from tdlab.runs.state_file import DamagedError, read_state, write_state

_UNASKED_SECONDS = 60
_PATIENCE = 50  # times as long as the last one took, before an unasked checkpoint follows it


def checkpoint_of(run: Path, step: int) -> Path:
    return run / CHECKPOINTS / f"step-{step:012}.safetensors"


def link(source: str | Path, target: str | Path) -> None:
    """In place of a copy, since a checkpoint is large and is never changed."""
    Path(target).unlink(missing_ok=True)
    try:
        Path(target).hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


def stored_checkpoints(run: Path) -> list[Path]:
    """A run's checkpoint files, the oldest first."""
    paths = (run / CHECKPOINTS).glob("*.safetensors")
    matches = {path: re.fullmatch(r"step-([0-9]+)", path.stem) for path in paths}
    found = {int(match[1]): path for path, match in matches.items() if match}
    return [found[step] for step in sorted(found)]


def newest_state(run: Path) -> tuple[dict[str, Any] | None, list[Path]]:
    """The newest whole checkpoint's state, or None if the run wrote none, and the damaged files that came after it."""
    damaged = list[Path]()
    for path in reversed(stored_checkpoints(run)):
        try:
            return read_state(path), damaged
        except DamagedError as error:
            warnings.warn(f"The checkpoint {path} is damaged ({error}), so it is passed over.", stacklevel=1)
            damaged.append(path)
    if damaged:
        raise TdlabError(
            f"No checkpoint of {run} is whole. Restore one, or start a new run, with init_from if it has a policy."
        )
    return None, []


class Checkpoints:
    """An interval that the user gave is kept to. One that is null yields if checkpoints would slow the run."""

    def __init__(self, run: Path, config: Config, settings: Mapping[str, str]) -> None:
        self._run, self._config, self._settings = run, config.checkpoint, settings
        self.every = config.eval.every if config.checkpoint.every is None else config.checkpoint.every
        self.last_step: int | None = None
        self.seconds = 0.0  # spent on them
        self._last_time, self._last_cost, self._possible = time.monotonic(), 0.0, self._config.keep > 0

    def due(self, step: int) -> bool:
        config, waited = self._config, time.monotonic() - self._last_time
        affordable = waited >= _PATIENCE * self._last_cost
        if self.every and step % self.every == 0 and (affordable or config.every is not None):
            return True
        return affordable and waited >= _UNASKED_SECONDS if config.seconds is None else 0 < config.seconds <= waited

    def save(self, step: int, state: Callable[[], Mapping[str, Any]]) -> None:
        """A failure costs only this checkpoint, so the run goes on."""
        if not self._possible:
            return
        started = time.monotonic()
        try:
            (self._run / CHECKPOINTS).mkdir(exist_ok=True)
            with replacing(checkpoint_of(self._run, step)) as draft:
                write_state(draft, {**state(), "settings": self._settings})
            self.last_step = step
            for old in stored_checkpoints(self._run)[: -self._config.keep]:
                with suppress(PermissionError):  # Windows keeps a file that is still mapped; a later call deletes it
                    old.unlink()
        except OSError as error:
            last = "There is none yet" if self.last_step is None else f"The last is of step {self.last_step:,}"
            warnings.warn(f"Can't write the checkpoint of step {step:,}: {error.strerror}. {last}.", stacklevel=1)
        except TypeError as error:
            self._possible = False
            warnings.warn(f"This run writes no checkpoints: {error}.", stacklevel=1)
        self._last_time = time.monotonic()
        self._last_cost = self._last_time - started
        self.seconds += self._last_cost
