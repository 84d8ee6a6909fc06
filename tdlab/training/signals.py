"""Putting off Ctrl-C and SIGTERM until the learner is between two steps, where its state is whole."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_ECHO_SECONDS = 1.0  # a supervisor may send one signal to the process and another to its group


class Signals:
    """A second signal is not put off, in case the environment hangs."""

    def __init__(self) -> None:
        self._handlers: dict[int, Callable[..., Any]] = {}
        self._pending: int | None = None
        self._first_time: float | None = None
        self._at_once = False

    @contextmanager
    def put_off(self, others: Iterable[int] = ()) -> Iterator[None]:
        if threading.current_thread() is threading.main_thread():
            present = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, *others)}
            self._handlers = {number: handler for number, handler in present.items() if callable(handler)}
        for number in self._handlers:
            signal.signal(number, self._receive)
        try:
            yield
        finally:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Deliver signals without delay, during work that can be dropped and done again."""
        self._at_once = True
        try:
            self.deliver()
            yield
        finally:
            self._at_once = False

    def deliver(self) -> None:
        number = self._pending
        if number is not None:
            self._pending = None
            self._handlers[number](number, None)

    def _receive(self, number: int, _frame: object) -> None:
        again, now = self._first_time is not None, time.monotonic()
        if self._first_time is None:
            self._first_time = now
        elif now < self._first_time + _ECHO_SECONDS:
            return
        self._pending = number
        if again or self._at_once:
            self.deliver()
