"""A connection on a plain socket, for a thread or a greenlet to poll."""

import _socket
import _thread
import select
import socket
import ssl
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from multiget.redis.connections.access import Address, Connector
from multiget.redis.connections.connection import Connection
from multiget.redis.connections.server import Server

_CHUNK = 65_536  # Well under the size from which malloc maps fresh pages.
_LARGE_CHUNK = 2**20  # Once a reply has filled a chunk.
_BLOCKED = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
# The module `socket` holds each new descriptor as a bare number for a moment, and a signal just then would leak it.
_socket_pair: Callable[[], tuple[Any, Any]] = getattr(_socket, "socketpair", socket.socketpair)


class SocketConnection(Connection):
    """Whoever holds it calls `work` when `fd` is readable, or writable if there is anything `unsent`.

    `connect` starts a thread for that, since a server may be slow to let us in. Until then `fd` is one end of a pair,
    and that thread closes the other. It stays in `every` until it is closed, so that none can be lost.
    """

    def __init__(
        self, connector: Connector, address: Address, server: Server | None, every: set["SocketConnection"]
    ) -> None:
        super().__init__(address, server)
        self.unsent: bytes | memoryview = b""
        self.stale = self._tls = self._released = False
        self._made: list[socket.socket | Exception] = []
        self._every = every
        self._connector = connector
        self.socket, self._signal = _socket_pair()
        every.add(self)
        self.fd = self.socket.fileno()

    def connect(self) -> None:
        """In one step: a signal's exception within `Thread.start` would kill the new thread before it could signal."""
        try:
            _thread.start_new_thread(self._connect, ())
        except RuntimeError as error:
            if "thread" not in str(error):  # A signal's handler has raised it.
                raise
            self.close(error)

    def _connect(self) -> None:
        connection, connector = None, self._connector
        try:
            connection = connector.make(self.address)
            connection.connect()
            made = connector.take(connection, "_sock")
            made.setblocking(False)
            self._made.append(made)
        except Exception as error:
            self._made.append(error.with_traceback(None))
        finally:
            if connection:
                connection.disconnect()
            with suppress(OSError):
                self._signal.shutdown(socket.SHUT_RDWR)  # A forked child may hold a copy, so closing is not enough.
            self._signal.close()
            if self._released:
                self.release()

    def release(self) -> None:
        """Close the descriptors, with no word to the server or to the exchanges."""
        self.socket.close()
        self._signal.close()
        self._released = True
        for made in list(self._made):
            if not isinstance(made, Exception):
                made.close()
        self._every.discard(self)

    _disconnect = release

    def _write(self, data: bytes | memoryview) -> None:
        if self.unsent:
            data = b"".join((self.unsent, data)) if data else self.unsent
        try:
            sent = self.socket.send(data)
            self.unsent = memoryview(data)[sent:] if sent < len(data) else b""
        except _BLOCKED:
            self.unsent = data
        except OSError as error:
            self._lost(error)

    def work(self) -> None:
        if not self.connected:
            self._take_over()
            return
        if self.unsent:
            self._write(b"")
        chunk = _CHUNK
        while not self.error:
            try:
                data = self.socket.recv(chunk)
            except _BLOCKED:
                return
            except OSError as error:
                self._lost(error)
                return
            if not data:
                self.connection_lost(None)
                return
            self.data_received(data)
            # TLS hands over one record at a time, and may hold more that no poll would show.
            if not self.in_flight or (len(data) < chunk and not self._tls):
                return
            chunk = _CHUNK if self._tls else _LARGE_CHUNK

    def _lost(self, error: OSError) -> None:
        if is_from_a_signal_handler(error):
            raise error
        self.connection_lost(error)

    def _take_over(self) -> None:
        if not self._made:
            return
        made = self._made[0]
        if isinstance(made, Exception):
            self.close(made)
            return
        self.socket.close()
        self.socket, self.fd, self._tls = made, made.fileno(), isinstance(made, ssl.SSLSocket)
        self._made.clear()
        self._established()


def is_from_a_signal_handler(error: BaseException) -> bool:
    """A program's alarm often raises TimeoutError, which is an OSError. One that the system gave has a number."""
    return isinstance(error, OSError) and error.errno is None and not isinstance(error, ssl.SSLError)


def wait_for(connections: Mapping[int, SocketConnection | None], seconds: float) -> Iterable[int]:
    """The descriptors that are ready. `poll` rounds up to a millisecond, which is longer than a hedge may be due in."""
    if not connections:  # On Windows, `select` must have something to wait for.
        time.sleep(max(seconds, 0.0))
        return ()
    writing: tuple[int, ...] = ()
    for connection in connections.values():
        if connection and connection.unsent:
            writing += (connection.fd,)
    try:
        readable, writable, _ = select.select(connections, writing, (), seconds if seconds > 0 else 0)
    except ValueError:  # It takes no descriptor from 1024 on, except on Windows.
        poll = select.poll()
        for fd in connections:
            poll.register(fd, select.POLLIN | select.POLLOUT if fd in writing else select.POLLIN)
        return dict(poll.poll(max(seconds, 0.0) * 1000))
    except OSError as error:
        if is_from_a_signal_handler(error):
            raise
        return list(connections)  # One has been closed under us, and will say so when it is read.
    return {*readable, *writable} if writable else readable
