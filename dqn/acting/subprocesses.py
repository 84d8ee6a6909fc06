"""Environments in worker processes.

A worker is a fresh interpreter, so it inherits no threads and doesn't import the user's script again. It ends when its
input does, so it can't outlive a parent that is killed.
"""

import os
import pickle
import signal
import subprocess
import sys
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self, cast

import cloudpickle
import gymnasium as gym

from dqn.acting.vector_env import Outcome, TimeStep
from dqn.errors import SettingError, WorkerError, check_count
from dqn.settings import MOST_ENVS

MOST_PROCESSES = 1_024
_GRACE_SECONDS = 3
_START = "import sys; sys.path.insert(0, sys.argv[1]); from dqn.acting.worker import serve; serve()"
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Subprocesses:
    """`count` environments from `make`, shared out among `processes` workers, for `DQN` to take as its `env`.

    What is learned is the same as from a list of as many environments. Close it, or use it in a `with` block.
    If `on_final_info` is set to a function, it is called with the numbers in `info` at each episode's end.
    """

    def __init__(self, make: Callable[[], gym.Env], count: int, processes: int | None = None) -> None:
        if not callable(make):
            raise SettingError(f"make must be a function that gives a new environment, not {make!r}.")
        check_count("count", count, most=MOST_ENVS)
        processes = min(count, os.cpu_count() or 1) if processes is None else processes
        check_count("processes", processes, most=min(count, MOST_PROCESSES))
        try:
            recipe = cloudpickle.dumps(make)
        except Exception as error:
            raise SettingError(f"The function that makes an environment can't be sent to a worker: {error}.") from error
        self.count, self._workers = count, list[subprocess.Popen[bytes]]()
        self._make = make
        self._example: gym.Env | None = None
        self.on_final_info: Callable[[dict[str, float]], object] | None = None
        self._pending: set[int] = set()  # the workers whose answer has not been read
        self._answers: dict[int, Any] = {}  # by environment
        self._end = weakref.finalize(self, _end, self._workers)
        command, pipe = [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2])], subprocess.PIPE
        for worker in range(processes):
            self._workers.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, env=_ONE_THREAD | os.environ))
            self._send(worker, (sys.path, recipe, list(range(worker, count, processes))))
        described = [self._receive(worker) for worker in range(processes)][-1]
        self.observation_space, self.action_space, self.metadata = described

    def probe(self) -> TimeStep:
        return self.reset({0: 0})[0]

    def example(self) -> gym.Env:
        """One more environment, in this process, to read its attributes. It is closed with the others."""
        if self._example is None:
            self._example = self._make()
        return self._example

    def reset(self, seeds: Mapping[int, int]) -> dict[int, TimeStep]:
        self._ask("reset", seeds)
        return {number: self._answer(number) for number in seeds}

    def launch(self, actions: Mapping[int, Any]) -> None:
        self._ask("step", actions)

    def outcome(self, number: int) -> Outcome:
        outcome, final_info = self._answer(number)
        if final_info is not None and self.on_final_info:
            self.on_final_info(final_info)
        return cast(Outcome, outcome)

    def close(self) -> None:
        """End the worker processes."""
        self._end()
        example, self._example = self._example, None
        if example is not None:
            example.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, command: str, given: Mapping[int, Any]) -> None:
        if not self._end.alive:
            raise WorkerError("These environments' workers have ended. Make new ones.")
        for worker in list(self._pending):  # of a step that was given up
            self._receive(worker)
        self._answers.clear()
        shares: dict[int, dict[int, Any]] = {}
        for number, value in given.items():
            shares.setdefault(number % len(self._workers), {})[number] = value
        for worker, share in shares.items():
            self._send(worker, (command, share))

    def _answer(self, number: int) -> Any:
        if number not in self._answers:
            self._answers |= self._receive(number % len(self._workers))
        return self._answers.pop(number)

    def _send(self, worker: int, message: object) -> None:
        self._pending.add(worker)
        pipe = cast(BinaryIO, self._workers[worker].stdin)
        with suppress(OSError):  # a dead worker shows when its answer is read
            pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
            pipe.flush()

    def _receive(self, worker: int) -> Any:
        self._pending.discard(worker)
        try:
            failure, answer = pickle.load(self._workers[worker].stdout)  # type: ignore[arg-type]
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            raise WorkerError(
                f"Environment worker {worker} {_cause_of_death(self._workers[worker].returncode)}."
            ) from None
        if failure is None:
            return answer
        self.close()
        error = WorkerError(f"Environment worker {worker} failed. {failure}")
        error.add_note(answer)
        raise error


def _end(workers: list[subprocess.Popen[bytes]]) -> None:
    for worker in workers:
        for pipe in filter(None, (worker.stdin, worker.stdout)):
            with suppress(OSError):
                pipe.close()
    for worker in workers:
        try:
            worker.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            worker.kill()
            worker.wait()


def _cause_of_death(status: int) -> str:
    if status >= 0:
        return f"exited with status {status} and no answer. Run the environment in this process to see why"
    cause = "the machine ran out of memory" if -status == 9 else "its simulator crashed"
    return f"was ended by signal {-status} ({signal.strsignal(-status)}), perhaps because {cause}"
