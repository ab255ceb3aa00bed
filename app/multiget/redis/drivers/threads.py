"""Drives calls on their callers' threads, or greenlets.

Each system call gives up the GIL, and threads that make nine for every read spend most of their time handing it round.
So when several calls are under way, the caller who comes first sends the requests of all who are waiting as one batch.
"""

import _thread
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any

import redis

from multiget.reading.remote import RemotePlanner
from multiget.redis.calls.batch import Batch
from multiget.redis.calls.call import Call
from multiget.redis.calls.dispatcher import RedisDispatcher
from multiget.redis.calls.request import Request
from multiget.redis.connections.server import Server
from multiget.redis.connections.socket_pool import SocketPool
from multiget.redis.connections.sockets import SocketConnection, is_from_a_signal_handler, wait_for
from multiget.redis.errors import CLOSED

MOST_BATCH_KEYS = 1024
"""A caller waits for the whole batch. Past this many keys, sharing saves next to nothing more."""
# A caller that waits is woken when there is something for it to do. It also looks this often, since the thread that
# should wake it may have been interrupted.
_LOOK_AGAIN = 0.05

Held = dict[int, SocketConnection]


class ThreadDriver:
    def __init__(self, dispatcher: RedisDispatcher, pool: SocketPool, remote: RemotePlanner | None) -> None:
        self._dispatcher, self._pool, self._remote = dispatcher, pool, remote
        self._waiting: deque[_Caller] = deque()
        self._sending_until = 0.0

    def run(self, call: Call) -> None:
        """Take a call to its end."""
        held: Held = {}
        try:
            self._start(call)
            self._drive(call, held)
        except BaseException:
            self._abort(call, held)
            raise
        self._finish(call, held)

    def _start(self, call: Call) -> None:
        if not call.may_start(now := monotonic()):
            return
        if self._remote:
            self._remote.start(call)
        else:
            call.start(now)

    def _drive(self, call: Call, held: Held, ticked: Callable[[], bool] | None = None) -> None:
        """Until the call is over, or `ticked` returns True."""
        pool = self._pool
        while call.left:
            if call.pending:
                self._send(call, held)
            now, due = monotonic(), call.due
            try:
                ready = wait_for(held, due - now)
            except BaseException:  # Most interruptions come here, where they leave the connections sound.
                self._finish(call, held)
                raise
            for fd in ready:
                if connection := held.get(fd):
                    connection.work()
                    if not connection.in_flight or connection.fd != fd:
                        self._place(connection, fd, held)
            if pool.closed:
                call.fail(call.open_rows().tolist(), redis.ConnectionError(CLOSED))
            elif call.left and (now >= call.due or (not ready and due >= call.due)):
                # The thread may have lost the processor since, so only the time that the poll covered counts.
                call.tick(max(now, call.due))
                if ticked and call.left and ticked():
                    return

    def _send(self, call: Call, held: Held) -> None:
        now, shared = monotonic(), bool(held or self._dispatcher.window)
        for attempt in call.take(now):
            try:
                attempt.connection = connection = self._hold(attempt.server, held, shared)
            except OSError as error:  # The process is out of descriptors.
                if is_from_a_signal_handler(error):
                    raise
                attempt.fail(error)
                continue
            connection.send(attempt, now)
            if connection.error:
                self._place(connection, connection.fd, held)

    def _hold(self, server: Server, held: Held, shared: bool) -> SocketConnection:
        for one in held.values() if shared else ():
            if one.server is server and not one.draining:
                return one
        while True:
            try:
                connection: SocketConnection = server.idle.pop()
            except IndexError:
                connection = self._pool.make(server)
                held[connection.fd] = connection
                connection.connect()
                return connection
            if not connection.draining:
                held[connection.fd] = connection
                return connection
            connection.close()

    def _place(self, connection: SocketConnection, fd: int, held: Held) -> None:
        del held[fd]
        if connection.connected and connection.server and not (connection.in_flight or connection.draining):
            connection.server.idle.append(connection)
        elif connection.busy:
            held[connection.fd] = connection
        else:
            self._pool.put_back(connection)

    def _finish(self, call: Call, held: Held) -> None:
        if call.left or call.in_flight or call.pending:
            call.close()
        while held:
            connection = held.popitem()[1]
            if self._pool.closed:
                connection.close()
            else:
                self._pool.hand_over(connection)

    def _abort(self, call: Call, held: Held) -> None:
        """For an exception such as KeyboardInterrupt, which may have come between reading bytes and noting them."""
        attempts = list(call.in_flight)
        call.close()
        for attempt in attempts:
            self._dispatcher.report(attempt, None)
        for connection in held.values():
            connection.close()

    def read_together(self, request: Request) -> Any:
        """The request's result, from a batch that this thread or another drives."""
        caller, deadline = _Caller(request), monotonic() + 2 * self._dispatcher.timeout
        try:
            self._waiting.append(caller)
            while not caller.results:
                flight, now = caller.flight, monotonic()
                if flight and flight.driver.acquire(False):
                    self._fly(flight, caller)
                elif not flight and now >= self._sending_until and self._waiting:
                    self._lead(caller, now)
                elif now > deadline:
                    raise redis.TimeoutError(f"the call did not end within {self._dispatcher.timeout:g} s")
                else:
                    caller.woken.acquire(timeout=_LOOK_AGAIN)
            return caller.results.pop()
        finally:
            flight, caller.flight, caller.finished = caller.flight, None, True
            if caller in self._waiting:
                with suppress(ValueError):
                    self._waiting.remove(caller)
            # If it was interrupted while it waited, it may have been the last who could drive the batch.
            if flight and flight.is_deserted() and flight.driver.acquire(False):
                self._finish(flight.batch.call, flight.held)

    def _lead(self, leader: "_Caller", now: float) -> None:
        """Two who lead at once only make two batches, so this needs no lock that a signal could leave held."""
        callers: list[_Caller] = []
        flight, keys, self._sending_until = None, 0, now + _LOOK_AGAIN
        try:
            time.sleep(0)  # Those who are ready to run may join.
            with suppress(IndexError):
                while keys < MOST_BATCH_KEYS:
                    callers.append(self._waiting.popleft())
                    keys += len(callers[-1].request.keys)
            if callers:
                flight = _Flight(Batch(self._dispatcher, [one.request for one in callers], monotonic()), callers)
                self._start(flight.batch.call)
                self._send(flight.batch.call, flight.held)
        except BaseException:
            if flight:
                self._abort(flight.batch.call, flight.held)
            self._queue_again([one for one in callers if one is not leader])
            raise
        finally:
            self._sending_until = 0.0
            with suppress(IndexError):
                self._waiting[0].wake()
        if flight:
            self._fly(flight, leader)

    def _fly(self, flight: "_Flight", driver: "_Caller") -> None:
        """Drive a batch, whose lock is held, until the driver's own request is done. Then another takes over."""
        batch, call = flight.batch, flight.batch.call

        def deliver() -> bool:
            for request in batch.take_finished():
                try:
                    result = batch.result(request)
                except UnicodeDecodeError as error:
                    result = error
                flight.callers[request].finish(result)
            return driver.request not in batch.requests

        try:
            if driver.request in batch.requests:
                self._drive(call, flight.held, deliver)
            if call.left and not flight.is_deserted():
                flight.driver.release()
                for request in batch.requests:
                    flight.callers[request].wake()
                return
            self._finish(call, flight.held)
            if not (call.outdated or flight.is_deserted()):
                deliver()
        except BaseException:
            self._abort(call, flight.held)
            self._queue_again([one for one in flight.callers.values() if one is not driver])
            raise
        call.pieces.clear()
        self._queue_again([flight.callers[request] for request in batch.requests])

    def _queue_again(self, callers: list["_Caller"]) -> None:
        for caller in callers:
            if not caller.finished:
                caller.flight = None
                self._waiting.append(caller)
                caller.wake()


class _Caller:
    def __init__(self, request: Request) -> None:
        self.request, self.finished = request, False
        self.results: list[Any] = []
        self.flight: _Flight | None = None
        self.woken = _thread.allocate_lock()
        self.woken.acquire()

    def finish(self, result: Any) -> None:
        self.results.append(result)
        self.finished = True
        self.wake()

    def wake(self) -> None:
        with suppress(RuntimeError):  # It has been woken already.
            self.woken.release()


class _Flight:
    """A batch that is under way. Whoever holds `driver` drives it."""

    def __init__(self, batch: Batch, callers: list[_Caller]) -> None:
        self.batch, self.callers = batch, {caller.request: caller for caller in callers}
        self.held: Held = {}
        self.driver = _thread.allocate_lock()
        self.driver.acquire()
        for caller in callers:
            caller.flight = self

    def is_deserted(self) -> bool:
        return all(self.callers[request].finished for request in self.batch.requests)
