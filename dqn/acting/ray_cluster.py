"""Connecting to Ray: to the cluster at an address, or to a new instance that only this machine can reach."""

import logging
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, Self

from dqn.errors import SettingError

LOCAL, AUTO = "local", "auto"
_HOST_AND_PORT = re.compile(r"(?:([\w.-]+)|\[([0-9a-fA-F:.]+)\]):([0-9]{1,5})")
_ANSWER_SECONDS = 3
_connections: list[None] = []  # one entry for each user of a connection that was made here


class Surroundings(NamedTuple):
    """Where this process finds the user's modules and files. A worker takes over those that its machine has."""

    folder: str
    path: Sequence[str]

    @classmethod
    def here(cls) -> Self:
        return cls(str(Path.cwd()), list(sys.path))

    def adopt(self) -> None:
        with suppress(OSError):
            os.chdir(self.folder)
        sys.path.extend(each for each in self.path if each not in sys.path)


def check_address(name: str, address: object) -> None:
    found = _HOST_AND_PORT.fullmatch(address) if isinstance(address, str) else None
    if address not in (LOCAL, AUTO) and not (found and 0 < int(found[3]) < 2**16):
        raise SettingError(
            f"{name} must be local, auto, or the host and port of a Ray cluster's head, such as head:6379, not"
            f" {address!r}."
        )


def has_ray() -> bool:
    return find_spec("ray") is not None


@contextmanager
def connected(address: str) -> Iterator[None]:
    """A process has one connection to Ray. One that it had already is used whatever its address, and stays open."""
    if not has_ray():
        raise SettingError('Ray workers need the ray extra. In the tdlab checkout, run: pip install ".[ray]"')
    import ray

    if not ray.is_initialized():
        _connect(address)
    elif not _connections:
        yield
        return
    _connections.append(None)
    try:
        yield
    finally:
        _connections.pop()
        if not _connections:
            ray.shutdown()


def _connect(address: str) -> None:
    import ray

    if address != LOCAL:
        _require_a_head_at(_found_address() if address == AUTO else address)
    from unittest.mock import patch  # and asyncio with it, which every run would wait for

    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():  # Ray's handler would exit without a checkpoint
            undo.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
        undo.enter_context(patch.dict(os.environ, RAY_USAGE_STATS_ENABLED="0"))
        if address == LOCAL:
            # This is Ray's default on macOS. Otherwise it listens on every interface, even if it is given 127.0.0.1.
            os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
            undo.enter_context(patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False, create=True))
        try:
            ray.init(address, include_dashboard=False, logging_level=logging.ERROR)
        except Exception as error:
            ray.shutdown()
            what = "start Ray on this machine" if address == LOCAL else f"join the Ray cluster at {address}"
            raise SettingError(f"Can't {what}. {error}") from error


def _found_address() -> str:
    """What Ray takes "auto" to mean, which may be a cluster that has crashed since."""
    from ray._private.services import canonicalize_bootstrap_address

    with suppress(ConnectionError, ValueError):
        if address := canonicalize_bootstrap_address(AUTO):
            return address
    raise SettingError("Ray finds no cluster on this machine. Start one with `ray start`, or leave the address out.")


def _require_a_head_at(address: str) -> None:
    """Ray itself would try for minutes."""
    host, _, port = address.rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), _ANSWER_SECONDS) as connection:
            connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
            if connection.recv(9)[3:4] != b"\x04":  # a gRPC server begins with HTTP/2's SETTINGS frame
                raise OSError("what listens there is not Ray")
    except (OSError, UnicodeError) as error:
        raise SettingError(
            f"No Ray cluster answers at {address}: {getattr(error, 'strerror', None) or error}. Give the address that"
            " `ray start --head` printed, or leave it out to start Ray on this machine."
        ) from error
