"""Kept-alive connections for threads."""

import os
import socket
import time
from collections import deque
from contextlib import suppress

from multiget.client.wire import Address, ResponseParser

_CHUNK = 65_536


class _Connection:
    def __init__(self, address: Address, deadline: float) -> None:
        self.socket = socket.create_connection((address.host, address.port), _remaining(deadline))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if address.tls:
            self.socket = address.tls.wrap_socket(self.socket, server_hostname=address.host)
        self.parser = ResponseParser()

    def request(self, message: bytes, deadline: float) -> tuple[int, bytes]:
        self.socket.settimeout(_remaining(deadline))
        with suppress(ConnectionError):  # The service refuses a body that is too large without reading it all.
            self.socket.sendall(message)
        while True:
            self.socket.settimeout(_remaining(deadline))
            if reply := self.parser.feed(self.socket.recv(_CHUNK)):
                return reply


class Pool:
    """A call has a connection to itself, so there are as many as there were threads calling at once."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._idle: deque[_Connection] = deque()
        self._pid = os.getpid()

    def request(self, message: bytes, deadline: float) -> tuple[int, bytes]:
        if self._pid != os.getpid():
            # After a fork, a shared connection would hand one process the other's answer.
            self.close()
            self._pid = os.getpid()
        if connection := self._take():
            try:
                return self._send(connection, message, deadline)
            except TimeoutError:
                raise
            except OSError:
                self.close()  # It was closed while idle, and the others have been idle for longer.
        return self._send(_Connection(self._address, deadline), message, deadline)

    def close(self) -> None:
        while connection := self._take():
            connection.socket.close()

    def _take(self) -> _Connection | None:
        """Take the connection that was used last, so that a resent topology reaches the worker that asked."""
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def _send(self, connection: _Connection, message: bytes, deadline: float) -> tuple[int, bytes]:
        try:
            reply = connection.request(message, deadline)
        except BaseException:
            connection.socket.close()  # Its answer may yet come, and must not be taken for the next call's.
            raise
        if connection.parser.reusable:
            self._idle.append(connection)
        else:
            connection.socket.close()
        return reply


def _remaining(deadline: float) -> float:
    if (seconds := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return seconds
