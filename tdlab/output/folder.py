"""A run's folder: claiming it, and writing its files whole or not at all."""

import itertools
import json
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import yaml

from tdlab.errors import TdlabError
from tdlab.learner import Policy
from tdlab.output.versions import versions

RUN_FORMAT = 1
CONFIG = "config.yaml"
RESULT = "result.json"
METRICS = "metrics.csv"
EPISODES = "episodes.csv"
FINAL_POLICY = "policy.safetensors"
BEST_POLICY = "best_policy.safetensors"
CURVE = "learning_curve.png"
VALUES = "values.csv"
PLAN = "plan.csv"
HEAT_MAP = "values.png"
MODEL = "model.npz"
ERROR = "error.txt"
_FILES = (CONFIG, RESULT, METRICS, EPISODES, FINAL_POLICY, BEST_POLICY, CURVE, VALUES, PLAN, HEAT_MAP, ERROR)


def check_unused(path: Path, own_files: Iterable[str] = ()) -> None:
    """A folder may exist, as long as a run would overwrite nothing in it."""
    for name in (*_FILES, *own_files):
        if os.path.lexists(path / name):
            raise TdlabError(
                f"run_dir {path} already holds a run ({name} is there). Choose another folder, or leave run_dir out"
                " to get a new one."
            )


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def create(cls, path: Path | None, *, name: str, config: Mapping[str, Any]) -> Self:
        """Claim `path`, or else a new folder under runs/ named after the time and `name`, by writing the config."""
        try:
            path = path or _new_folder(Path("runs"), name)
            path.mkdir(parents=True, exist_ok=True)
            with (path / CONFIG).open("x", encoding="utf-8") as file:  # of two racing runs, one fails here
                file.write(f"# tdlab run, format {RUN_FORMAT}\n")
                yaml.safe_dump(dict(config), file, sort_keys=False, allow_unicode=True)
        except OSError as error:
            if path and isinstance(error, FileExistsError):
                check_unused(path)
            reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
            raise TdlabError(f"Can't write a run to {path or 'runs'}: {reason}. Choose another run_dir.") from error
        return cls(path)

    def save_policy(self, name: str, policy: Policy) -> None:
        with replacing(self.path / name) as draft:
            policy.save(draft)

    def write_result(self, status: str, details: Mapping[str, Any]) -> None:
        result = {"format": RUN_FORMAT, "status": status, **details, "versions": versions()}
        with replacing(self.path / RESULT) as draft:
            draft.write_text(json.dumps(result, indent=2) + "\n", encoding="utf-8")


def _new_folder(parent: Path, name: str) -> Path:
    parent.mkdir(exist_ok=True)
    stem = time.strftime("%Y%m%d-%H%M%S-") + re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:150]
    for number in itertools.count(1):
        path = parent / (stem if number == 1 else f"{stem}-{number}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then takes the place of `path` in one step."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
