"""A process that serves connections: its event loop, its ports, its connections' time-outs, and its drain."""

import asyncio
import math
import os
import signal
import socket
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from email.utils import formatdate
from types import FrameType
from typing import Any, NamedTuple, Protocol

import uvicorn
import uvloop

from multiget.runtime import logs
from multiget.runtime.metrics import Metrics
from multiget.runtime.ports import BACKLOG
from multiget.runtime.processes import STOP_SIGNALS

# How often time-outs are checked. It is also how long an idle connection stays open after the port closes, since a
# request may be on its way.
_SWEEP_SECONDS = 0.25
# One iteration of the event loop accepts at most this many connections, so that the open ones are still served.
_MAX_ACCEPTS_PER_ITERATION = 128

Factory = Callable[[], asyncio.Protocol]
Lifespan = Callable[["Worker"], AbstractAsyncContextManager[None]]
"""Opens a worker's ports on entry, and exits once the connections have ended."""


class Connection(Protocol):
    """A connection adds itself to the worker's `connections`, and removes itself when it is lost."""

    def check_timeouts(self, elapsed: float) -> None:
        """Called a few times a second, with the seconds since the last call."""

    def close_if_idle(self) -> None:
        """Called again and again once the ports have closed, until the connection ends."""


class Drain(NamedTuple):
    """After SIGTERM: how long the ports stay open, and then how long requests in flight may take."""

    open_seconds: float
    finish_seconds: float


class _Port(NamedTuple):
    listener: socket.socket
    factory: Factory | None
    stop: Callable[[], object]


class Worker:
    """Serves until SIGTERM or SIGINT, then fails readiness and drains. SIGINT closes the ports without waiting."""

    def __init__(self, metrics: Metrics, drain: Drain, row: int = 0, supervisor: int | None = None) -> None:
        self.metrics, self.row = metrics, row
        self.connections: set[Connection] = set()
        self.on_sweep: list[Callable[[], object]] = []
        self.draining = False
        self.date = formatdate(usegmt=True).encode()
        self._drain, self._supervisor = drain, supervisor
        self._ports: list[_Port] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._accepting: set[asyncio.Task[None]] = set()
        self._close_at = math.inf

    def run(self, lifespan: Lifespan) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        self.metrics.attach(self.row)
        with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
            runner.run(self._run(lifespan))

    async def listen(self, listener: socket.socket, factory: Factory) -> None:
        def accept_more() -> asyncio.Protocol:
            """libuv accepts one connection per loop iteration, so on a busy loop the others would wait for seconds."""
            self._accept_waiting(listener, factory, _MAX_ACCEPTS_PER_ITERATION)
            return factory()

        listener.setblocking(False)
        server = await asyncio.get_running_loop().create_server(accept_more, sock=listener.dup(), backlog=BACKLOG)
        self._ports.append(_Port(listener, factory, server.close))

    async def listen_http(self, listener: socket.socket, application: Any) -> None:
        """Have uvicorn serve an ASGI application, on a port that needs no speed."""
        quiet: dict[str, Any] = {"log_config": None, "access_log": False, "server_header": False, "backlog": BACKLOG}
        plain: dict[str, Any] = {"ws": "none", "interface": "asgi3", "lifespan": "off", "proxy_headers": False}
        server = uvicorn.Server(uvicorn.Config(application, timeout_graceful_shutdown=1, **quiet | plain))
        self._handle_signals()  # uvicorn puts back the handlers that it finds.
        self._tasks.append(task := asyncio.create_task(server.serve([listener.dup()])))
        while not server.started:
            await (task if task.done() else asyncio.sleep(0))
        self._handle_signals()
        self._ports.append(_Port(listener, None, lambda: setattr(server, "should_exit", True)))

    def stop(self) -> None:
        """Close the ports now, and finish the requests in flight."""
        self._close_at = -math.inf

    async def _run(self, lifespan: Lifespan) -> None:
        self._handle_signals()
        sweeping = asyncio.create_task(self._keep_sweeping())
        async with lifespan(self):
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
            await self._until(lambda: self.draining or self._close_at < math.inf)
            if self.draining:
                logs.info("draining", connections=len(self.connections))
            await self._until(lambda: time.monotonic() >= self._close_at)
            await self._close_ports()
            deadline = time.monotonic() + self._drain.finish_seconds
            while self.connections and time.monotonic() < deadline:
                await asyncio.sleep(_SWEEP_SECONDS)
                for connection in list(self.connections):
                    connection.close_if_idle()
                await asyncio.sleep(0.01)
            if self.connections:
                logs.warning("connections were still at work, and are cut off", connections=len(self.connections))
        sweeping.cancel()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await asyncio.sleep(0.05)

    def _handle_signals(self) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, frame: FrameType | None = None) -> None:
        # One Ctrl-C arrives twice, from the terminal and from the supervisor. So the supervisor handles a second one.
        self.draining, self.metrics.ready.cells[0] = True, 0.0
        wait = self._drain.open_seconds if number == signal.SIGTERM else 0
        self._close_at = min(self._close_at, time.monotonic() + wait)

    async def _keep_sweeping(self) -> None:
        while True:
            started = time.monotonic()
            self.metrics.heartbeats.cells[0] += 1.0
            await asyncio.sleep(_SWEEP_SECONDS)
            try:
                # The cap keeps a stall of this process from timing its clients out.
                self._sweep(min(time.monotonic() - started, 2 * _SWEEP_SECONDS))
            except Exception:
                logs.exception("a sweep failed")

    def _sweep(self, elapsed: float) -> None:
        self.date = formatdate(usegmt=True).encode()
        if self._supervisor not in (None, os.getppid()) and not self.draining:
            logs.warning("the supervisor has gone")
            self._on_signal(signal.SIGINT)
        for connection in list(self.connections):
            connection.check_timeouts(elapsed)
        self.metrics.connections.set(len(self.connections))
        for callback in self.on_sweep:
            callback()

    def _accept_waiting(self, listener: socket.socket, factory: Factory, limit: int) -> None:
        """Accept the connections that wait in the listen queue."""
        with suppress(OSError):
            for _ in range(limit):
                self._accepting.add(task := asyncio.create_task(_connect(listener.accept()[0], factory)))
                task.add_done_callback(self._accepting.discard)

    async def _close_ports(self) -> None:
        """Closing a port resets the connections in its listen queue, so those are accepted first."""
        for port in self._ports:
            port.stop()
        await asyncio.gather(*self._tasks)
        for listener, factory, _ in self._ports:
            if factory is not None:
                self._accept_waiting(listener, factory, BACKLOG)
            listener.close()
        if self._accepting:
            await asyncio.wait(self._accepting, timeout=1)
        await asyncio.sleep(0.01)  # For those that the loop has accepted and not yet announced.


async def _connect(accepted: socket.socket, factory: Factory) -> None:
    try:
        await asyncio.get_running_loop().connect_accepted_socket(factory, accepted)
    except OSError:  # The caller has left.
        accepted.close()
