"""A `Reader`'s connections. A call has those that it uses to itself, and a thread looks after the rest when needed."""

import _thread
import logging
import os
import socket
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from math import inf
from time import monotonic

from multiget.redis.connections.access import Address, Connector
from multiget.redis.connections.server import Server
from multiget.redis.connections.sockets import SocketConnection, wait_for

_IDLE_SECONDS = 60
_LONGEST_WAIT = 1.0
# Callers that keep giving up on a paused server would each leave a connection to it. Past this many, those are closed.
_MOST_DRAINED = 8

log = logging.getLogger("multiget.redis")


class SocketPool:
    """Each server has a stack of idle connections.

    The thread runs surveys, and reads the replies that no call waits for. It ends when it has nothing more to do. It
    uses only `select`, so under gevent it is an ordinary greenlet.
    """

    background: Callable[[float], float]

    def __init__(self, connector: Connector, timeout: float) -> None:
        self._connector, self._timeout, self._pid = connector, timeout, os.getpid()
        self.closed = False
        self._every: set[SocketConnection] = set()
        self._warmed: set[Server] = set()
        self._handed_over: deque[SocketConnection] = deque()
        self._watched: set[SocketConnection] = set()
        self._running, self._wanted, self._thread_id = _thread.allocate_lock(), False, 0
        self._wakeup: tuple[socket.socket, socket.socket] | None = None

    @property
    def at_rest(self) -> bool:
        return not (self._running.locked() or (self._wanted and not self.closed))

    def make(self, server: Server) -> SocketConnection:
        """A connection that is yet to `connect`."""
        return SocketConnection(self._connector, server.address, server, self._every)

    def put_back(self, connection: SocketConnection) -> None:
        """For a connection that has nothing more to do."""
        assert connection.server
        if connection.error:
            self.empty(connection.server)  # What ended this one has most likely ended the rest.
        elif connection.draining or self.closed:
            connection.close()
        else:
            connection.server.idle.append(connection)

    def empty(self, server: Server) -> None:
        with suppress(IndexError):
            while True:
                server.idle.pop().close()

    def hand_over(self, connection: SocketConnection) -> None:
        """For a connection whose call is over, while replies are still to come."""
        self._handed_over.append(connection)
        self.wake()

    def wake(self) -> None:
        self._wanted = True
        if not self._running.locked():
            with suppress(RuntimeError):  # The process is out of threads, or is ending.
                _thread.start_new_thread(self._run, ())
        elif (wakeup := self._wakeup) and self._thread_id != _thread.get_ident():
            with suppress(OSError):
                wakeup[1].send(b"\0")

    def open(self, connector: Connector, address: Address) -> SocketConnection:
        self._watched.add(connection := SocketConnection(connector, address, None, self._every))
        connection.connect()
        return connection

    def keep(self, servers: list[Server]) -> None:
        current, long_ago = set(servers), monotonic() - max(_IDLE_SECONDS, 2 * self._timeout)
        for connection in list(self._every):
            if server := connection.server:
                was_stale, connection.stale = connection.stale, connection.heard_at < long_ago
                if connection in server.idle:
                    if server not in current or (connection.stale and len(server.idle) > 1):
                        with suppress(ValueError):  # A call has just taken it.
                            server.idle.remove(connection)
                            connection.close()
                elif was_stale and connection.stale:  # A call was interrupted just as it took this one.
                    connection.release()
        healthy = {server for server in servers if server.healthy}
        for server in healthy - self._warmed:
            if not server.idle:
                self._watched.add(connection := self.make(server))
                connection.connect()
        self._warmed = (self._warmed | healthy) & current

    def _run(self) -> None:
        """Whoever sets `_wanted` after the last look at it finds the lock free, and starts another thread."""
        while self._wanted and not self.closed and self._running.acquire(False):
            try:
                self._work()
            except Exception as error:
                self._wanted = False
                if not self.closed:
                    log.warning("the reader's thread has failed, and the next call starts another: %r", error)
            finally:
                self._thread_id = 0
                self._running.release()
        if self.closed and self._pid == os.getpid() and not self._running.locked():
            self._release(self._watched)

    def _work(self) -> None:
        if not self._wakeup:
            pair = socket.socketpair()
            for end in pair:
                end.setblocking(False)
            self._wakeup = pair
        wakeup, polled_at, self._thread_id = self._wakeup[0], monotonic(), _thread.get_ident()
        while not self.closed and self._pid == os.getpid():  # A greenlet goes on running in a forked child.
            self._wanted = False
            due = self.background(polled_at)
            busy = self._busy(polled_at)
            if not busy and due == inf and not self._wanted:
                return
            now = monotonic()
            wait = 0.0 if self._wanted else max(min(due - now, _LONGEST_WAIT), 0.0)
            ready = wait_for(busy | {wakeup.fileno(): None}, wait)
            polled_at = now if ready else now + wait
            for fd in ready if self._pid == os.getpid() else ():
                if connection := busy.get(fd):
                    connection.work()
                else:
                    with suppress(BlockingIOError):
                        wakeup.recv(4096)

    def _busy(self, now: float) -> dict[int, SocketConnection | None]:
        while self._handed_over:
            self._watched.add(self._handed_over.popleft())
        busy: dict[int, SocketConnection | None] = {}
        waiting: Counter[Server] = Counter()
        for connection in list(self._watched):
            connection.close_if_silent(now, self._timeout)
            if connection.server and connection.busy:
                waiting[connection.server] += 1
                if waiting[connection.server] > _MOST_DRAINED:
                    connection.close()
                    self._watched.discard(connection)
                    continue
            if connection.busy:
                busy[connection.fd] = connection
            elif connection.server or connection.error:
                self._watched.discard(connection)
                if connection.server:
                    self.put_back(connection)
        return busy

    def close(self, in_use: Callable[[], object]) -> None:
        """Wake those who wait on a socket, give them a moment to leave, and close every descriptor."""
        self.closed = True
        if self._pid == os.getpid():
            for one in [connection.socket for connection in list(self._every)] + list(self._wakeup or ()):
                with suppress(OSError), socket.fromfd(one.fileno(), one.family, one.type) as copy:
                    copy.shutdown(socket.SHUT_RDWR)  # On a TLS socket itself, this would switch TLS off under a call.
            deadline = monotonic() + _LONGEST_WAIT
            while in_use() and monotonic() < deadline:
                time.sleep(0.001)
        self._release(self._every)

    def _release(self, connections: set[SocketConnection]) -> None:
        for connection in list(connections):
            connection.release()
        for end in self._wakeup or ():
            end.close()
