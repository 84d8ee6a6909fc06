"""Environments in Ray actors, each of which answers in its own time.

Ray places the actors, and restarts one that dies. What is added here is a limit on the time of a call, a new
environment after a failure, and an end to the run if the failures don't stop. Steps go through a `Channel` to each
actor, since a Ray call for each would take about a millisecond of CPU time.
"""

import pickle
import selectors
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import cloudpickle
import gymnasium as gym

from dqn.acting.channel import Channel, Endpoint, connect
from dqn.acting.ray_actor import Call, EnvActor, Failure
from dqn.acting.ray_cluster import LOCAL, Surroundings, check_address, connected
from dqn.acting.vector_env import TimeStep
from dqn.errors import SettingError, WorkerError, check_count, check_number
from dqn.settings import MOST_ENVS

_MOST_FAILURES = 5  # of one worker in a row
_PROVING_STEPS = 1_000  # after which an episode that hasn't ended also breaks such a row
_STARTING_SECONDS = 120  # beyond the timeout, for Ray to start a process and for that to make its environment
_STRAGGLER_SECONDS = 15  # that the start waits for one more worker
_PULSE_SECONDS, _CLOSING_SECONDS = 0.1, 3


class Answer(NamedTuple):
    """`value` is a time step after a reset, an outcome after a step, and a `Failure` if the episode is lost."""

    worker: int
    call: Call
    value: Any


@dataclass
class _Worker:
    number: int
    actor: Any
    call: Call | None = None  # whose answer has not come
    asked_at: float = 0.0
    task: Any = None  # Ray's reference to the actor's latest method, which is `serve` while there is a channel
    channel: Channel | None = None
    seed: int | None = None  # of a reset that waits for that answer
    steps: int = 0  # of this episode
    failures: int = 0


class RayWorkers:
    """`count` environments from `make`, each in a Ray actor, for `DQN` to take as its `env`.

    The agent stores steps as they arrive and learns meanwhile, so a run is not bit-exact. `address` is that of a
    cluster's head, "auto" for the cluster that this machine is part of, or "local" for a new Ray instance. If
    `ray.init` has been called, that connection is used instead. Each worker reserves `cpus` of Ray's CPUs.

    A worker that raises, dies, or takes over `timeout` seconds for a step or a reset loses its episode and gets a new
    environment. Five such failures of one worker in a row raise `WorkerError`. Close it, or use it in a `with` block.
    If `on_final_info` is set to a function, it is called with the numbers in `info` at each episode's end.
    """

    def __init__(
        self, make: Callable[[], gym.Env], count: int, *, address: str = LOCAL, timeout: float = 60, cpus: float = 0
    ) -> None:
        if not callable(make):
            raise SettingError(f"make must be a function that gives a new environment, not {make!r}.")
        check_count("count", count, most=MOST_ENVS)
        check_address("address", address)
        check_number("timeout", timeout, zero=False)
        check_number("cpus", cpus)
        try:
            self._recipe = Surroundings.here(), cloudpickle.dumps(make)
        except Exception as error:
            raise SettingError(f"The function that makes an environment can't be sent to a worker: {error}.") from error
        self.count, self._make, self._timeout, self._cpus = count, make, timeout, cpus
        self.on_final_info: Callable[[dict[str, float]], object] | None = None
        self._example: gym.Env | None = None
        self._described: list[Any] = []  # by the first environment that was made
        self._workers, self._answers = list[_Worker](), deque[Answer]()
        self._checked_at = time.monotonic()
        with ExitStack() as opened:
            opened.enter_context(connected(address))
            self._channels = opened.enter_context(selectors.DefaultSelector())
            opened.callback(self._end_actors)
            self._start()
            self._opened = opened.pop_all()
        self.observation_space, self.action_space, self.metadata, self._first = self._described

    def probe(self) -> TimeStep:
        """The first time step of any episode."""
        first: TimeStep = self._first
        return first

    def example(self) -> gym.Env:
        """One more environment, in this process, to read its attributes. It is closed with the others."""
        if self._example is None:
            self._example = self._opened.enter_context(closing(self._make()))
        return self._example

    def reset(self, number: int, seed: int) -> None:
        """Ask a worker for a new episode, in place of whatever it was asked before."""
        self._require_workers()
        worker = self._workers[number]
        self._answers = deque(each for each in self._answers if each.worker != number)
        worker.seed = seed
        if worker.call is None:
            self._send_reset(worker)

    def step(self, number: int, action: Any) -> None:
        """Ask for a step of a worker whose answer has just been taken."""
        self._require_workers()
        self._send(self._workers[number], Call.STEP, action)

    @property
    def has_answers(self) -> bool:
        """Whether `next_answer` has one at hand."""
        return bool(self._answers)

    def next_answer(self) -> Answer:
        """Wait for whichever worker answers first."""
        self._require_workers()
        while not self._answers:
            self._receive()
        answer = self._answers.popleft()
        if answer.call is not Call.STEP or isinstance(answer.value, Failure):
            return answer
        outcome, final_info = answer.value
        if final_info is not None and self.on_final_info:
            self.on_final_info(final_info)
        return Answer(answer.worker, answer.call, outcome)

    def close(self) -> None:
        """End the actors, and the connection to Ray if it was made for them."""
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_workers(self) -> None:
        if not self._workers:
            raise WorkerError("These environments' workers have ended. Make new ones.")

    def _start(self) -> None:
        """Wait for the workers for as long as they keep coming. The others join when they can."""
        import ray

        # Ray places an actor at random if it reserves nothing at all, so each reserves a little memory.
        options = {"max_restarts": -1, "scheduling_strategy": "SPREAD", "memory": 2**20}
        actors: Any = ray.remote(EnvActor)
        for number in range(self.count):
            try:
                actor = actors.options(num_cpus=self._cpus, **options).remote()
            except ValueError as error:
                raise SettingError(f"Ray can't reserve {self._cpus:g} CPUs for a worker. {error}") from error
            self._workers.append(_Worker(number, actor))
            self._ping(self._workers[-1])
        missing, heard_at = self.count, time.monotonic()
        while missing and (not self._described or time.monotonic() < heard_at + _STRAGGLER_SECONDS):
            self._receive()
            before, missing = missing, sum(each.channel is None for each in self._workers)
            heard_at = time.monotonic() if missing < before else heard_at
        if missing:
            warnings.warn(
                f"Only {self.count - missing:,} of {self.count:,} Ray workers have started. The others join when they"
                " have, which may need free CPUs in the cluster.",
                RuntimeWarning,
                stacklevel=3,
            )

    def _ping(self, worker: _Worker) -> None:
        """Ray repeats this call until the actor runs. No other is repeated, since it may be what kills the actor."""
        self._expect(worker, Call.PING, worker.actor.ping.options(max_task_retries=-1).remote())

    def _expect(self, worker: _Worker, call: Call | None, task: Any) -> None:
        worker.call, worker.task, worker.asked_at = call, task, time.monotonic()

    def _send(self, worker: _Worker, call: Call, given: Any) -> None:
        assert worker.channel is not None
        self._expect(worker, call, worker.task)
        with suppress(OSError):  # a dead worker shows when its answer is read
            worker.channel.send((call, given))

    def _send_reset(self, worker: _Worker) -> None:
        seed, worker.seed, worker.steps = worker.seed, None, 0
        self._send(worker, Call.RESET, seed)

    def _receive(self) -> None:
        """Take in all the answers that have come, after a short wait if there is none."""
        now = time.monotonic()
        for key, _ in self._channels.select(_PULSE_SECONDS):
            try:
                value = key.data.channel.receive()
            except (OSError, EOFError):
                value = Failure("died")
            self._take(key.data, value)
        if now > self._checked_at + _PULSE_SECONDS:
            self._checked_at = now
            self._hear_from_ray()
            self._give_up_on_the_late(now)

    def _hear_from_ray(self) -> None:
        """Of actors that have started, and of those that died without a sign, as with their whole machine."""
        import ray

        # One whose answer waits to be taken will be asked again, and its failure is the answer to that.
        workers = {each.task: each for each in self._workers if each.call is not None}
        for task in ray.wait(list(workers), num_returns=len(workers), timeout=0)[0]:
            try:
                answer = ray.get(task)
                value = Failure("lost its connection") if answer is None else pickle.loads(answer)
            except ray.exceptions.RayError as error:
                value = Failure("died", str(error))
            self._take(workers[task], value)

    def _take(self, worker: _Worker, value: Any) -> None:
        if isinstance(value, Failure):
            self._recover(worker, value)
        elif worker.call is Call.PING:
            self._expect(worker, Call.OPEN, worker.actor.open.remote(*self._recipe))
        elif worker.call is Call.OPEN:
            self._connect(worker, *value)
        elif worker.seed is not None:
            self._send_reset(worker)
        else:
            worker.steps += 1
            has_ended = worker.call is Call.STEP and value[1] is not None  # it has the episode's final info
            if has_ended or worker.steps > _PROVING_STEPS:
                worker.failures = 0
            self._pass_on(worker, value)

    def _pass_on(self, worker: _Worker, value: Any) -> None:
        assert worker.call is not None
        self._answers.append(Answer(worker.number, worker.call, value))
        worker.call = None

    def _connect(self, worker: _Worker, endpoint: Endpoint, described: Any) -> None:
        try:
            worker.channel = connect(endpoint, self._timeout)
        except OSError as error:
            self._recover(worker, Failure(f"could not be reached at {endpoint.host}, port {endpoint.port}: {error}"))
            return
        self._channels.register(worker.channel, selectors.EVENT_READ, worker)
        self._expect(worker, None, worker.actor.serve.remote())
        self._described = self._described or list(described)
        if worker.seed is not None:
            self._send_reset(worker)

    def _disconnect(self, worker: _Worker) -> None:
        if worker.channel:
            self._channels.unregister(worker.channel)
            worker.channel.close()
            worker.channel = None

    def _give_up_on_the_late(self, now: float) -> None:
        """`now` is from before the answers were fetched, so time that this process spent elsewhere makes none late."""
        import ray

        starting = self._timeout + _STARTING_SECONDS
        for worker in self._workers:
            limit = starting if worker.call is Call.OPEN else self._timeout
            if worker.call not in (None, Call.PING) and now > worker.asked_at + limit:
                ray.kill(worker.actor, no_restart=False)
                self._recover(worker, Failure(f"gave no answer within the timeout of {limit:g} s"))
        if all(each.call is Call.PING and now > each.asked_at + starting for each in self._workers):
            self._end_actors()
            raise WorkerError(
                f"Ray has started no worker in {starting:g} s. Check that the cluster is running, and that it has"
                f" {self._cpus:g} free CPUs for one."
            )

    def _recover(self, worker: _Worker, failure: Failure) -> None:
        worker.failures += 1
        if worker.failures == _MOST_FAILURES:
            self._end_actors()
            error = WorkerError(
                f"Ray worker {worker.number} failed {_MOST_FAILURES} times in a row. The last time it {failure.cause}"
            )
            error.add_note(failure.traceback)
            raise error
        if worker.call in (Call.RESET, Call.STEP) and worker.seed is None:
            self._pass_on(worker, failure)
        self._disconnect(worker)
        self._ping(worker)

    def _end_actors(self) -> None:
        """Each environment gets a moment to close, as it may hold a licence or a process of its own."""
        import ray

        workers, self._workers = self._workers, []
        serving = [each.task for each in workers if each.channel]
        for worker in workers:
            self._disconnect(worker)
        with suppress(ray.exceptions.RayError):
            if workers and ray.is_initialized():
                ray.wait(serving, num_returns=len(serving), timeout=_CLOSING_SECONDS)
                for worker in workers:
                    ray.kill(worker.actor)
