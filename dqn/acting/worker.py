"""The other end of `Subprocesses`: it reads requests on standard input and answers on standard output."""

import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import ExitStack, closing, suppress
from typing import Any, BinaryIO

from dqn.acting.final_info import numbers_in
from dqn.acting.vector_env import InProcess, Outcome
from dqn.spaces.actions import is_game


def connect() -> tuple[BinaryIO, BinaryIO]:
    """The requests and the answers of a worker. Its parent decides what a signal means, and it ends with that one."""
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: None)  # unlike SIG_IGN, an environment's own children don't inherit it
    threading.Thread(target=_follow_parent, args=[os.getppid()], daemon=True).start()
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what an environment prints must not mix with the answers
    return requests, answers


def serve() -> None:
    requests, answers = connect()
    try:
        _serve(requests, answers)
    except Exception as error:
        with suppress(OSError):
            _answer(answers, traceback.format_exc(), failure=f"{type(error).__name__}: {error}")


def _serve(requests: BinaryIO, answers: BinaryIO) -> None:
    sys.path[:], recipe, numbers = pickle.load(requests)
    make, place = pickle.loads(recipe), {number: i for i, number in enumerate(numbers)}
    with ExitStack() as opened:
        envs = InProcess([opened.enter_context(closing(make())) for _ in numbers])
        _answer(answers, (envs.observation_space, envs.action_space, {"self_play": is_game(envs.example())}))
        while requests.peek(1):  # type: ignore[attr-defined]
            command, given = pickle.load(requests)
            local = {place[number]: value for number, value in given.items()}
            if command == "reset":
                _answer(answers, {numbers[i]: time_step for i, time_step in envs.reset(local).items()})
            else:
                envs.launch(local)
                _answer(answers, {numbers[i]: with_final_info(envs, i) for i in local})


def with_final_info(envs: InProcess, number: int) -> tuple[Outcome, dict[str, float] | None]:
    outcome = envs.outcome(number)
    return outcome, numbers_in(envs.info) if outcome[2] or outcome[3] else None


def _answer(answers: BinaryIO, answer: Any, failure: str | None = None) -> None:
    pickle.dump((failure, answer), answers, pickle.HIGHEST_PROTOCOL)
    answers.flush()


def _follow_parent(parent: int) -> None:
    """For an environment that hangs, and so never reads the end of its input."""
    while os.getppid() == parent:
        time.sleep(0.5)
    time.sleep(1)
    os._exit(1)
