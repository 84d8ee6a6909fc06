"""Candidates that train as Ray tasks. A run's files travel with its task, so the nodes need share no filesystem."""

import importlib
import pickle
import tempfile
import threading
import uuid
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from shutil import rmtree
from typing import Any

from dqn.acting.ray_cluster import Surroundings, connected
from tdlab.auto.attempt import STOP, Found, Order, attempt, received
from tdlab.auto.portfolio import Portfolio
from tdlab.config.checks import setting_errors
from tdlab.config.schema import RayConfig
from tdlab.process import free_last_job

_PULSE_SECONDS = 0.2

Files = Mapping[str, bytes]


class RayTasks:
    """A search's connection to Ray. `room` is how many tasks the cluster can hold, with their environments' workers."""

    def __init__(self, address: str, threads: int, envs: RayConfig) -> None:
        with ExitStack() as opened, setting_errors():
            opened.enter_context(connected(address))
            import ray

            remote: Any = ray.remote
            self.room = max(int(ray.cluster_resources().get("CPU", 0) / (threads + envs.workers * envs.cpus)), 1)
            self.train = remote(num_cpus=threads, max_retries=1)(_train)
            self.warm_up = remote(num_cpus=threads, max_retries=0)(_warm_up)
            self.stops = remote(num_cpus=0, max_restarts=-1)(_Stops).remote()
            opened.callback(ray.kill, self.stops)
            self.close = opened.pop_all().close


class RayWorker:
    """Runs one candidate at a time, wherever Ray finds room. Ray runs it once more if its process or its node dies."""

    is_alive = True

    def __init__(self, tasks: RayTasks, job: bytes) -> None:
        self._tasks, self._job, self._is_killed = tasks, job, False
        tasks.warm_up.remote()

    def run(self, portfolio: Portfolio, order: Order) -> Found:
        import ray

        name, stops, self._is_killed = uuid.uuid4().hex, self._tasks.stops, False
        sent = self._job, pickle.dumps((portfolio, order)), _files_in(order.folder)
        task = self._tasks.train.remote(Surroundings.here(), *sent, stops, name)
        while not ray.wait([task], timeout=_PULSE_SECONDS)[0]:
            if self._is_killed:
                ray.cancel(task, force=True)
                return {"error": "Its task was cancelled."}
            if (order.folder.parent / STOP).exists():
                stops.add.remote(name)
        try:
            found, files = ray.get(task)
        except ray.exceptions.RayError as error:
            return {"error": f"Its Ray task failed. {str(error).strip().splitlines()[-1]}"}
        rmtree(order.folder, ignore_errors=True)
        _write(files, order.folder)
        return dict(found)

    def kill(self) -> None:
        self._is_killed = True

    close = kill


class _Stops:
    """An actor that knows which tasks are asked to stop."""

    def __init__(self) -> None:
        self._names: set[str] = set()

    def add(self, name: str) -> None:
        self._names.add(name)

    def has(self, name: str) -> bool:
        return name in self._names


def _warm_up() -> None:
    """While the search still reads the problem."""
    importlib.import_module("dqn.agent")


def _train(
    surroundings: Surroundings, job: bytes, request: bytes, files: Files, stops: Any, name: str
) -> tuple[Found, Files]:
    surroundings.adopt()
    own, (portfolio, order) = received(job), pickle.loads(request)
    free_last_job()
    with tempfile.TemporaryDirectory() as parent, ExitStack() as running:
        folder, done = Path(parent, order.folder.name), threading.Event()
        _write(files, folder)
        running.callback(done.set)
        threading.Thread(target=_relay_stop, args=[stops, name, Path(parent, STOP), done], daemon=True).start()
        return attempt(own, portfolio, order._replace(folder=folder)), _files_in(folder)


def _relay_stop(stops: Any, name: str, file: Path, done: threading.Event) -> None:
    import ray

    while not done.wait(_PULSE_SECONDS):
        with suppress(ray.exceptions.RayError, OSError):
            if stops.has.remote(name).future().result():  # `ray.get` would give up the task's CPUs while it waits
                file.touch()


def _files_in(folder: Path) -> Files:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def _write(files: Files, folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
