"""Weights & Biases and MLflow, as callbacks. Each client takes its own settings from its environment variables."""

import hashlib
import importlib.util
import json
import math
import os
import re
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

from tdlab.config.schema import leaves
from tdlab.errors import TdlabError, in_words, needs_extra
from tdlab.runs.callbacks import Event
from tdlab.runs.folder import replacing

TRACKER_IDS, _FORMAT = "trackers.json", 1
_FLUSH_SECONDS = 5.0


class Tracker(ABC):
    """A tracker that can't start fails the run at once. One that fails later is dropped, and the run goes on."""

    name: str  # of its package and of its extra

    def __init__(self, project: str, *, in_sweep: bool = False) -> None:
        if importlib.util.find_spec(self.name) is None:
            raise needs_extra(f"log.trackers=[{self.name}]", self.name)
        self._project, self._in_sweep, self._working = project, in_sweep, False

    def on_start(self, event: Event) -> None:
        path = event.folder / TRACKER_IDS
        ids = _stored_ids(path)
        try:
            ids[self.name] = self._begin(event.folder, dict(leaves(event.values)), ids.get(self.name))
        except Exception as error:
            raise TdlabError(f"{self.name} could not start: {in_words(error)}") from error
        self._working = True
        with replacing(path) as draft:
            draft.write_text(json.dumps({"format": _FORMAT, "ids": ids}) + "\n", encoding="utf-8")

    def on_metrics(self, event: Event) -> None:
        if self._working:
            with self._dropped_on_failure():
                self._log(event.step, event.values)

    on_evaluation = on_metrics

    def on_end(self, event: Event) -> None:
        numbers = {key: value for key, value in leaves(event.values) if type(value) in (int, float) and key != "format"}
        if self._working:
            with self._dropped_on_failure():
                self._finish(event, {f"result/{key}": value for key, value in numbers.items()})

    @contextmanager
    def _dropped_on_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._working = False
            warnings.warn(f"{self.name} gets no more of this run ({in_words(error)}). Its folder does.", stacklevel=1)

    @abstractmethod
    def _begin(self, folder: Path, settings: dict[str, Any], earlier_id: str | None) -> str:
        """Open the tracker's run, or reopen the one with that id. Returns its id."""

    @abstractmethod
    def _log(self, step: int, metrics: Mapping[str, float]) -> None: ...

    @abstractmethod
    def _finish(self, event: Event, summary: dict[str, float]) -> None: ...


def _stored_ids(path: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        return {name: str(each) for name, each in json.loads(path.read_text(encoding="utf-8"))["ids"].items()}
    return {}


class WeightsAndBiases(Tracker):
    name = "wandb"
    _taken_ids: ClassVar[set[str]] = set()  # by earlier runs of this process

    def _begin(self, folder: Path, settings: dict[str, Any], earlier_id: str | None) -> str:
        import wandb

        # Beside any run that the caller has open, and without taking over the terminal.
        own = wandb.Settings(reinit="create_new", console="off", quiet=True)
        again: dict[str, Any] = {"id": earlier_id, "resume": "allow"} if earlier_id else self._new_id(folder)
        name = folder.resolve().name
        self._run = wandb.init(project=self._project, name=name, dir=folder, config=settings, settings=own, **again)
        self._run.define_metric("*", step_metric="step")  # W&B's own step would drop what a resumed run repeats
        self._taken_ids.add(str(self._run.id))
        return str(self._run.id)

    def _new_id(self, folder: Path) -> dict[str, Any]:
        """WANDB_RUN_ID names one run. Where several would share it, each gets a suffix from its folder."""
        given = os.environ.get("WANDB_RUN_ID")
        if not given or not (self._in_sweep or given in self._taken_ids):
            return {}
        return {"id": f"{given}-{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:8]}"}

    def _log(self, step: int, metrics: Mapping[str, float]) -> None:
        self._run.log({"step": step, **metrics})

    def _finish(self, event: Event, summary: dict[str, float]) -> None:
        self._run.summary.update(summary)
        self._run.finish(exit_code=int(event.values["status"] != "finished"))


class MLflow(Tracker):
    """It uses a client of its own, so a run that the caller has active stays so."""

    name = "mlflow"

    def _begin(self, folder: Path, settings: dict[str, Any], earlier_id: str | None) -> str:
        from mlflow import MlflowClient, MlflowException
        from mlflow.entities import Param

        self._client = client = MlflowClient()
        self._waiting, self._flushed = list[Any](), time.monotonic()
        self._logged = set[tuple[str, int]]()  # a resumed run repeats the steps since its checkpoint
        if earlier_id:
            with suppress(MlflowException):  # another store than the one that it began in
                client.update_run(earlier_id, status="RUNNING")
                for key in client.get_run(earlier_id).data.metrics:
                    self._logged |= {(key, point.step) for point in client.get_metric_history(earlier_id, key)}
                self._id = earlier_id
                return earlier_id
        if client.get_experiment_by_name(self._project) is None:
            with suppress(MlflowException):  # another job of a sweep may have been first
                client.create_experiment(self._project)
        experiment: Any = client.get_experiment_by_name(self._project)
        self._id = str(client.create_run(experiment.experiment_id, run_name=folder.resolve().name).info.run_id)
        client.log_batch(self._id, params=[Param(_plain(key), str(value)[:500]) for key, value in settings.items()])
        return self._id

    def _log(self, step: int, metrics: Mapping[str, float]) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        for key, value in metrics.items():
            if math.isfinite(value) and (_plain(key), step) not in self._logged:
                self._waiting.append(Metric(_plain(key), value, now, step))
        if time.monotonic() >= self._flushed + _FLUSH_SECONDS:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        self._client.log_batch(self._id, metrics=waiting)
        self._flushed = time.monotonic()

    def _finish(self, event: Event, summary: dict[str, float]) -> None:
        self._log(event.step, summary)
        self._flush()
        statuses = {"finished": "FINISHED", "interrupted": "KILLED"}
        self._client.set_terminated(self._id, statuses.get(event.values["status"], "FAILED"))


def _plain(key: str) -> str:
    """MLflow refuses other characters in a name."""
    return re.sub(r"[^\w./-]", "_", key)[:250]


TRACKERS: dict[str, type[Tracker]] = {"wandb": WeightsAndBiases, "mlflow": MLflow}
