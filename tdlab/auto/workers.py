"""Where candidates train: each in a worker process or a Ray task, so that a crash costs only that one, or else here."""

import importlib
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO

from tdlab.auto.attempt import STOP, Found, Order, attempt, received, sendable
from tdlab.auto.portfolio import Portfolio
from tdlab.auto.ray_tasks import RayTasks, RayWorker
from tdlab.errors import TdlabError
from tdlab.job import Job
from tdlab.process import free_last_job, prepare_worker

_START = "import sys; sys.path[:] = sys.argv[1:]; from tdlab.auto.workers import serve; serve()"
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_PULSE_SECONDS, _STOPPING_SECONDS = 0.2, 10.0
_MOST_WORKERS = 8


def serve() -> None:
    from dqn.acting.worker import connect

    requests, answers = connect()
    prepare_worker()
    importlib.import_module("dqn.agent")  # while the search still reads the problem
    job = received(pickle.load(requests))
    while requests.peek(1):  # type: ignore[attr-defined]
        free_last_job()
        pickle.dump(attempt(job, *pickle.load(requests)), answers)
        answers.flush()
    os._exit(0)


class _Worker:
    def __init__(self, job: bytes) -> None:
        command, pipe = [sys.executable, "-c", _START, *sys.path], subprocess.PIPE
        self.process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=_ONE_THREAD | os.environ
        )
        self._unsent = pickle.dumps(job)

    @property
    def is_alive(self) -> bool:
        return self.process.poll() is None

    def run(self, portfolio: Portfolio, order: Order) -> Found:
        requests: IO[bytes] = self.process.stdin  # type: ignore[assignment]
        try:
            requests.write(self._unsent + pickle.dumps((portfolio, order)))
            requests.flush()
            self._unsent = b""
            return dict(pickle.load(self.process.stdout))  # type: ignore[arg-type]
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return {"error": f"Its process ended with status {self.process.wait()}."}

    def kill(self) -> None:
        self.process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self.process:
            pass


def _ray_address(job: Job) -> str | None:
    """Candidates whose environments step on Ray train there too, so that they all share one cluster."""
    ray = job.config.env.ray
    return job.config.agent.keys.get("ray_address") or (ray.address if ray.workers else None)


class Workers:
    """`count` candidates train at once: `agent.processes`, or else as many as `cores` or the cluster have room for."""

    def __init__(self, job: Job, cores: int) -> None:
        self._job, self._sent, address = job, sendable(job), _ray_address(job)
        if address and self._sent is None:
            raise TdlabError(
                "The environment or a heuristic can't be copied to another process, so the candidates can't train on"
                " Ray. Leave agent.ray_address and env.ray.workers out."
            )
        threads = job.config.threads or 1
        self._tasks = RayTasks(address, threads, job.config.env.ray) if address else None
        self._new: Callable[[bytes], _Worker | RayWorker] = partial(RayWorker, self._tasks) if self._tasks else _Worker
        room = self._tasks.room if self._tasks else max(cores // threads, 1)
        most = job.config.agent.keys.get("processes") or min(room, _MOST_WORKERS)
        self.are_on_ray = self._tasks is not None
        if self.are_on_ray:  # a task that waited for room would miss its round
            most = min(most, room)
        self._workers = [self._new(self._sent) for _ in range(most)] if self._sent else []
        self.count, self.are_apart = len(self._workers) or 1, bool(self._workers)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        if self._tasks:
            self._tasks.close()

    def run(
        self, portfolio: Portfolio, orders: Sequence[Order], latest: float, pulse: Callable[[], None]
    ) -> Iterator[tuple[Order, Found]]:
        """What came of each. One that still runs at the time `latest` is ended. Ctrl-C is raised after the answers."""
        if self._sent is None:
            for order in orders:
                found = attempt(self._job, portfolio, order)
                yield order, found
                if found.get("is_partial"):
                    raise KeyboardInterrupt
            return
        self._workers = [each if each.is_alive else self._new(self._sent) for each in self._workers]
        stop, interruption = Path(orders[0].folder.parent, STOP), None
        with ThreadPoolExecutor(len(orders)) as threads:
            running = [
                threads.submit(each.run, portfolio, order) for each, order in zip(self._workers, orders, strict=False)
            ]
            try:
                while wait(running, _PULSE_SECONDS).not_done and time.time() < latest:
                    pulse()
            except KeyboardInterrupt as error:
                interruption = error
            finally:
                try:
                    stop.touch()
                    wait(running, _STOPPING_SECONDS if interruption else max(orders[0].seconds / 20, 1))
                finally:
                    late = [not each.done() for each in running]
                    for worker in (worker for worker, is_late in zip(self._workers, late, strict=False) if is_late):
                        worker.kill()
                    stop.unlink(missing_ok=True)
        for order, answer, is_late in zip(orders, running, late, strict=True):
            if not (is_late and interruption):
                yield order, {"error": "It did not stop in its time."} if is_late else answer.result()
        if interruption:
            raise interruption
