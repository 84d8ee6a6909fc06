"""Handing jobs to one of Hydra's launchers, so that neither a crash nor Ctrl-C loses the others' work."""

import io
import os
import signal
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from omegaconf import DictConfig, open_dict, read_write

from tdlab.config.overrides import escape_interpolations, quoted
from tdlab.console.screen import Screen
from tdlab.errors import TdlabError, in_words
from tdlab.sweeps.composer import Composer
from tdlab.sweeps.folder import PROGRESS, STOP, Job, is_running, result_time, status_of
from tdlab.sweeps.pinning import PinnedSettings
from tdlab.sweeps.progress import Progress
from tdlab.sweeps.task import Task, record_failure

_PATIENCE_SECONDS = 30  # for jobs to write their checkpoints


class Launcher:
    def __init__(self, composer: Composer, folder: Path, *, threads: int | None, at_once: int | None) -> None:
        """`threads` is the most that a job asks for, and `at_once` the most jobs to hand over together."""
        config, context = composer.hydra_config, composer.hydra_context
        self.pinned: PinnedSettings | None = None
        self.name = str(config.hydra.runtime.choices["hydra/launcher"])
        self.screen, self._folder, self._at_once = Screen(1), folder, at_once
        self._here = config.hydra.launcher["_target_"].endswith(".BasicLauncher")
        with read_write(config.hydra), open_dict(config.hydra):
            config.hydra.sweep.dir = escape_interpolations(str(folder))  # submitit keeps its files there
            self.workers, share = _share_cores(config.hydra.launcher, threads)
        self.task = Task(
            folder, quiet=not self._here, threads=None if self._here else share, typed_keys=composer.typed_keys
        )
        self._launcher = Plugins.instance().instantiate_launcher(context, self.task, config)

    def run(self, jobs: Sequence[Job], title: str = "") -> None:
        """Run the jobs that aren't finished. A search gives a `title`, and prints its own line for each trial."""
        jobs = [job for job in jobs if status_of(self._path(job)) != "finished" or _resumes(job)]
        size = self._at_once or len(jobs) or 1
        with ExitStack() as stack:
            if jobs and self.task.quiet:
                stack.enter_context(Progress(self.screen, {self._path(job): job.path for job in jobs}, title).shown())
            if not self._here and self.workers != 1:  # joblib's one worker is this process
                stack.enter_context(self._passing_signals_on(jobs))
            for first in range(0, len(jobs), size):
                self._run_through_crashes(jobs[first : first + size])

    def pinned_overrides(self, overrides: Sequence[str]) -> list[str]:
        return self.pinned.overrides_for(overrides) if self.pinned else []

    def _run_through_crashes(self, jobs: Sequence[Job]) -> None:
        """A worker that dies can take others with it. Those that were running go on one by one, to find the cause."""
        while jobs:
            before = {job.path: result_time(self._path(job)) for job in jobs}
            for job in jobs:
                if not is_running(self._path(job)):
                    (self._path(job) / PROGRESS).unlink(missing_ok=True)
            try:
                self._launch(jobs)
                return
            except Exception as error:
                self._wait_for(jobs, float("inf"))
                left = [job for job in jobs if result_time(self._path(job)) in (before[job.path], None)]
                suspects = [job for job in left if (self._path(job) / PROGRESS).exists()]
                if isinstance(error, TdlabError):
                    raise
                if not suspects:
                    raise TdlabError(f"The launcher {self.name} failed. {_first_lines(error)}") from error
                if len(jobs) == 1:
                    cause = f"Its process died, perhaps for lack of memory. {_first_lines(error)}"
                    record_failure(self._path(jobs[0]), cause, traceback.format_exc())
                    return
            for job in suspects:
                self._run_through_crashes([job])
            jobs = [job for job in left if job not in suspects]

    def _launch(self, jobs: Sequence[Job]) -> None:
        commands = []
        for job in jobs:
            place = [f"hydra.sweep.dir={quoted(self._folder)}", f"hydra.sweep.subdir={quoted(job.path)}"]
            commands.append([*job.overrides, *self.pinned_overrides(job.overrides), *place])
        for returned in self._launcher.launch(commands, 0):
            with redirect_stderr(io.StringIO()):  # Hydra would print the job's overrides before it raises
                _ = returned.return_value  # which raises the error of a job that failed

    @contextmanager
    def _passing_signals_on(self, jobs: Sequence[Job]) -> Iterator[None]:
        """A launcher would kill its workers at once. So they are first asked to stop, and given time to."""
        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        handlers: dict[int, Any] = {
            each: signal.getsignal(each) for each in numbers if callable(signal.getsignal(each))
        }

        def restore() -> None:
            for number, handler in handlers.items():
                signal.signal(number, handler)

        def stop(number: int, frame: object) -> None:
            restore()
            (self._folder / STOP).touch()
            self._wait_for(jobs, _PATIENCE_SECONDS)
            handlers[number](number, frame)

        for number in handlers:
            signal.signal(number, stop)
        try:
            yield
        finally:
            restore()

    def _wait_for(self, jobs: Sequence[Job], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while any(is_running(self._path(job)) for job in jobs) and time.monotonic() < deadline:
            time.sleep(0.1)

    def _path(self, job: Job) -> Path:
        return self._folder / job.path


def _share_cores(launcher: DictConfig, threads: int | None) -> tuple[int | None, int]:
    """Set a launcher up for jobs of that many threads. Returns its workers if they are known, and each one's cores."""
    if "n_jobs" in launcher:
        import joblib

        if launcher.n_jobs == -1:
            launcher.n_jobs = max(1, joblib.cpu_count() // (threads or 1))
        launcher.batch_size = "1"  # or after a few quick jobs, one worker would be handed many
        if launcher.n_jobs == 0:
            raise TdlabError("hydra.launcher.n_jobs must be at least 1, or -1 for every core.")
        workers = joblib.effective_n_jobs(launcher.n_jobs)
        return workers, max(1, joblib.cpu_count() // workers)
    if "remote" in launcher.get("ray", ()):
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        if not launcher.ray.init.get("address"):
            launcher.ray.init.setdefault("include_dashboard", False)
        return None, max(1, int(launcher.ray.remote.setdefault("num_cpus", threads or 1)))
    if "cpus_per_task" in launcher:
        launcher.cpus_per_task = launcher.cpus_per_task or threads
        return None, launcher.cpus_per_task or 1
    return None, 1


def _resumes(job: Job) -> bool:
    return any(override.startswith("resume=") for override in job.overrides)


def _first_lines(error: Exception) -> str:
    return " ".join(in_words(error).split())[:300]
