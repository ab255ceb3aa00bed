"""An `AsyncReader`'s connections on one event loop. All calls share one to each server, and replies come in order."""

import asyncio
from collections.abc import Callable
from math import inf
from time import monotonic

from multiget.redis.connections.access import Address, Connector
from multiget.redis.connections.server import Server
from multiget.redis.connections.streams import StreamConnection

# uvloop rounds to milliseconds, and would spin until a time that is less than half of one away.
_SHORTEST_WAIT = 0.001
_TIMER_SLACK = 0.005


class Timer:
    """Calls back when a time has come, and passes a time by which all replies have been read.

    That is not the present: a loop that has been blocked may run its timers before it looks at its sockets.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop, callback: Callable[[float], None]) -> None:
        self._loop = loop
        self._callback: Callable[[float], object] = callback
        self._handle: asyncio.TimerHandle | None = None
        self.due = inf

    def no_later_than(self, due: float) -> None:
        if due < self.due:
            if self._handle:
                self._handle.cancel()
            self.due, wait = due, due - monotonic()
            self._handle = self._loop.call_later(max(wait, _SHORTEST_WAIT) if wait > 0 else 0, self._fire, due - wait)

    def close(self) -> None:
        """It lets go of its callback, so that whoever owns both is freed without the garbage collector."""
        if self._handle:
            self._handle.cancel()
        self._handle, self.due, self._callback = None, -inf, bool

    def _fire(self, set_at: float) -> None:
        latest, self._handle, self.due = max(self.due, set_at) + _TIMER_SLACK, None, inf
        self._callback(min(monotonic(), latest))


class MultiplexedPool:
    background: Callable[[float], float]

    def __init__(self, connector: Connector, timeout: float) -> None:
        self._connector, self._timeout = connector, timeout
        self.loop: asyncio.AbstractEventLoop | None = None
        self._every: set[StreamConnection] = set()
        self._current: dict[tuple[Server, int | None], StreamConnection] = {}
        self._connecting: set[asyncio.Task[None]] = set()
        self._warmed: set[Server] = set()
        self._timer: Timer | None = None

    @property
    def at_rest(self) -> bool:
        return not self._connecting

    def attach(self, loop: asyncio.AbstractEventLoop) -> None:
        self.loop, self._timer = loop, Timer(loop, self._run)

    def detach(self) -> list[asyncio.Task[None]]:
        """Close every connection, and forget the loop. Returns the tasks that were connecting."""
        if self._timer:
            self._timer.close()
        self.loop = self._timer = None
        for connection in list(self._every):
            connection.close()
        connecting, self._connecting, self._current = self._connecting, set(), {}
        return list(connecting)

    def to(self, server: Server, protocol: int | None) -> StreamConnection:
        connection = self._current.get((server, protocol))
        if connection is None or connection.error or connection.draining:
            connection = self._current[server, protocol] = self.open(self._connector, server.address, server, protocol)
        return connection

    def wake(self) -> None:
        if self._timer:
            self._timer.no_later_than(0.0)

    def open(
        self, connector: Connector, address: Address, server: Server | None = None, protocol: int | None = None
    ) -> StreamConnection:
        connection = StreamConnection(connector, address, server, protocol, self._every)
        self._connecting.add(connection.connecting)
        connection.connecting.add_done_callback(self._connecting.discard)
        return connection

    def keep(self, servers: list[Server]) -> None:
        current, now = set(servers), monotonic()
        self._current = {key: one for key, one in self._current.items() if key[0] in current and not one.draining}
        wanted = set(self._current.values())
        for connection in list(self._every):
            connection.close_if_silent(now, self._timeout)
            if connection.server and connection not in wanted and not connection.busy:
                connection.close()
        healthy = {server for server in servers if server.healthy}
        for server in healthy - self._warmed:
            self.to(server, None)
        self._warmed = (self._warmed | healthy) & current

    def _run(self, now: float) -> None:
        due = self.background(now)
        if self._timer:
            self._timer.no_later_than(due)
