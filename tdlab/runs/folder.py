"""A run's folder: claiming it, and writing its files whole or not at all."""

import itertools
import json
import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import filelock
import yaml

from tdlab.errors import TdlabError
from tdlab.learner import Policy
from tdlab.runs.versions import versions

if TYPE_CHECKING:  # tdlab.load needn't wait for Hydra
    from tdlab.config.schema import Config

RUN_FORMAT = 1
CONFIG = "config.yaml"
RESULT = "result.json"
METRICS = "metrics.csv"
EPISODES = "episodes.csv"
FINAL_POLICY = "policy.safetensors"
BEST_POLICY = "best_policy.safetensors"
EARLIER_POLICY = "earlier_policy.safetensors"
CURVE = "learning_curve.png"
VALUES = "values.csv"
PLAN = "plan.csv"
HEAT_MAP = "values.png"
FRONT = "front.csv"
FRONT_PLOT = "front.png"
MODEL = "model.npz"
ERROR = "error.txt"
SCHEMA = "schema.json"  # of a log
OBSERVATIONS = "observations.safetensors"
SEARCH, CANDIDATES = "auto.json", "candidates"  # of agent=auto
ANIMATION = "values.gif"
SWEEP = "sweep.json"  # which only a sweep's folder has
CHECKPOINTS = "checkpoints"
INPUTS = "inputs"
LOCK = "run.lock"
MOST_KEPT_BYTES = 100_000_000
_INPUT_KEYS = ("env.path", "env.reference_front", "agent.policy", "data.path", "eval_env.path", "test_env.path")
_FILES = (
    CHECKPOINTS,
    CONFIG,
    RESULT,
    METRICS,
    EPISODES,
    FINAL_POLICY,
    BEST_POLICY,
    CURVE,
    VALUES,
    PLAN,
    HEAT_MAP,
    ANIMATION,
    ERROR,
    SCHEMA,
    OBSERVATIONS,
    SEARCH,
    CANDIDATES,
)


def check_unused(path: Path, own_files: Iterable[str] = ()) -> None:
    """A folder may exist, as long as a run would overwrite nothing in it."""
    if os.path.lexists(path / SWEEP):
        raise TdlabError(f"run_dir {path} holds a sweep. Choose another folder, or go on with it: resume={path}")
    for name in (*_FILES, *own_files):
        if os.path.lexists(path / name):
            raise TdlabError(
                f"run_dir {path} already holds a run ({name} is there). Choose another folder, or leave run_dir out"
                f" to get a new one. resume={path} goes on with that run."
            )


def is_record(path: Path) -> bool:
    """Whether that is a file that a run wrote."""
    return path.name in (*_FILES, FRONT, "experience.csv") and (path.parent / CONFIG).exists()


class Names(NamedTuple):
    agent: str  # the choices
    env: str
    source: str  # the environment's id or file

    @property
    def title(self) -> str:
        return f"{self.agent} on {self.source}"


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path, self._held = path, ExitStack()
        self.close = self._held.close

    @classmethod
    def create(cls, path: Path | None, names: Names, config: Mapping[str, Any], suffix: str = "") -> Self:
        """Claim and lock `path`, or else a new folder under runs/ that is named after the time and the `names`."""
        name = f"{names.agent}-{names.source if names.env in ('gym', 'file', 'log', 'none') else names.env}{suffix}"
        try:
            path = path or _new_folder(Path("runs"), name)
            path.mkdir(parents=True, exist_ok=True)
            folder = cls(path).locked()
            with ExitStack() as on_failure:
                on_failure.callback(folder.close)
                check_unused(path)  # of two racing runs, the later may have the lock by now
                folder._keep_inputs(config)
                folder.write_config(names, config)
                on_failure.pop_all()
        except OSError as error:
            reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
            raise TdlabError(f"Can't write a run to {path or 'runs'}: {reason}. Choose another run_dir.") from error
        return folder

    def locked(self) -> Self:
        """Lock the folder until `close`, or until the process ends in any way."""
        try:
            self._held.enter_context(filelock.FileLock(self.path / LOCK, timeout=0))
        except filelock.Timeout:
            raise TdlabError(f"Another process is writing the run in {self.path}. Wait for it, or stop it.") from None
        except OSError as error:
            raise TdlabError(f"Can't write to {self.path}: {error.strerror}. Use a folder of your own.") from error
        return self

    def reopen(self, names: Names, config: Mapping[str, Any], damaged: Iterable[Path]) -> None:
        """For a resumed run: clear away how it ended. Damaged checkpoints are kept under another name."""
        for path in (
            self.path / RESULT,
            self.path / ERROR,
            *self.path.glob(".*.draft"),
            *self.path.glob(f"{CHECKPOINTS}/.*.draft"),
        ):
            path.unlink(missing_ok=True)
        if (self.path / FINAL_POLICY).exists():  # it is final no longer
            (self.path / FINAL_POLICY).replace(self.path / EARLIER_POLICY)
        for path in damaged:
            path.replace(path.with_suffix(".damaged"))
        self.write_config(names, config)

    def written(self) -> list[Path]:
        """The files that a run has written here. The config comes last, so that clearing them can be broken off."""
        names = [*(name for name in _FILES if name != CONFIG), MODEL, FRONT, FRONT_PLOT, INPUTS, "experience.csv"]
        paths = [*self.path.glob("events.out.tfevents.*"), *(self.path / name for name in (*names, CONFIG))]
        return [path for path in paths if os.path.lexists(path)]

    def write_config(self, names: Names, config: Mapping[str, Any]) -> None:
        header = f"# tdlab run, format {RUN_FORMAT}\n# agent={names.agent} env={names.env}\n"
        with replacing(self.path / CONFIG) as draft:
            draft.write_text(
                header + yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True), encoding="utf-8"
            )

    def _keep_inputs(self, config: Mapping[str, Any]) -> None:
        """Copy the files that the config names, so that the run can be moved and outlives a change to them."""
        for key, given in _inputs(config):
            source, copy = Path(given).expanduser(), self._copy_of(key, given)
            asked = config["data"]["keep"] if key == "data.path" else None
            is_own_parent = self.path.resolve().is_relative_to(source.resolve())
            files = [each for each in (source, *source.rglob("*")) if each.is_file() and not is_own_parent]
            if sum(each.stat().st_size for each in files) <= MOST_KEPT_BYTES if asked is None else asked:
                for file in files:
                    (copy / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, copy / file.relative_to(source))

    def _copy_of(self, key: str, given: str) -> Path:
        return self.path / INPUTS / key / Path(given).name

    def kept_input(self, key: str, given: str) -> str:
        """The run's own copy of that file, if it has one."""
        copy = self._copy_of(key, given)
        return str(copy) if copy.name not in ("", key, "..") and copy.exists() else given

    def with_kept_inputs(self, config: "Config") -> "Config":
        """The config with the run's own copies in place of the files that it names."""
        for key, given in _inputs(config.as_dict()):
            (group, name), kept = key.split("."), self.kept_input(key, given)
            part = getattr(config, group)
            changed: Any = part.with_key(name, kept) if group == "agent" else replace(part, **{name: kept})
            config = replace(config, **{group: changed})
        return config

    def save_policy(self, name: str, policy: Policy) -> None:
        with replacing(self.path / name) as draft:
            policy.save(draft)

    def write_result(self, status: str, details: Mapping[str, Any]) -> dict[str, Any]:
        result = {"format": RUN_FORMAT, "status": status, **details, **self._choice(), "versions": versions()}
        self.write_json(RESULT, result)
        return result

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        with replacing(self.path / name) as draft:
            draft.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")

    def _choice(self) -> dict[str, Any]:
        """How agent=auto chose this run, if it did."""
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            return {"auto": json.loads((self.path / SEARCH).read_text(encoding="utf-8"))["summary"]}
        return {}


def _inputs(config: Mapping[str, Any]) -> list[tuple[str, str]]:
    given = {key: config.get(key.split(".")[0], {}).get(key.split(".")[1]) for key in _INPUT_KEYS}
    names = {key: text for key, text in given.items() if isinstance(text, str) and Path(text).name not in ("", "..")}
    return [(key, text) for key, text in names.items() if Path(text).suffix or key.endswith(".path")]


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
    draft.unlink(missing_ok=True)  # in someone else's run it may be a link to another file
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
        _sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def _sync_folder(path: Path) -> None:
    """Make a rename outlast a power cut, before older checkpoints are deleted. Not every system can."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
