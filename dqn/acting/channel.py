"""A direct connection between a learner and one Ray actor. A message costs a small part of what a Ray call does."""

import hmac
import pickle
import secrets
import socket
from contextlib import suppress
from typing import Any, NamedTuple

_KEY_BYTES, _GREETING_SECONDS = 32, 5


class Endpoint(NamedTuple):
    """Where a `Listener` waits, and the key that it asks for. This travels through Ray."""

    host: str
    port: int
    key: bytes


class Channel:
    """Its two ends send in turns. It raises `OSError` or `EOFError` once the other end is gone."""

    def __init__(self, connection: socket.socket, timeout: float | None) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        connection.settimeout(timeout)
        self._connection, self._incoming = connection, connection.makefile("rb")

    def fileno(self) -> int:
        return self._connection.fileno()

    def send(self, message: object) -> None:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._connection.sendall(len(data).to_bytes(8) + data)

    def receive(self) -> Any:
        return pickle.loads(self._read(int.from_bytes(self._read(8))))

    def _read(self, size: int) -> bytes:
        data = self._incoming.read(size)
        if len(data) < size:
            raise EOFError("The connection has closed.")
        return data

    def close(self) -> None:
        self._incoming.close()
        self._connection.close()


class Listener:
    """Waits on one interface for the one peer that has its key. Nothing that another sends is unpickled."""

    def __init__(self, host: str) -> None:
        self._server = socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        self.endpoint = Endpoint(host, self._server.getsockname()[1], secrets.token_bytes(_KEY_BYTES))

    def accept(self) -> Channel:
        with self._server:
            while True:
                connection, _ = self._server.accept()
                with suppress(OSError):
                    connection.settimeout(_GREETING_SECONDS)
                    if hmac.compare_digest(connection.recv(_KEY_BYTES), self.endpoint.key):
                        return Channel(connection, None)
                connection.close()


def connect(endpoint: Endpoint, timeout: float) -> Channel:
    """`timeout` limits the wait for the rest of a message that has begun."""
    connection = socket.create_connection(endpoint[:2], _GREETING_SECONDS)
    connection.sendall(endpoint.key)
    return Channel(connection, timeout)
