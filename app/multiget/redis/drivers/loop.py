"""Drives calls on an asyncio loop. What is asked for in one turn of the loop is planned and sent as one batch."""

import sys
from time import monotonic
from typing import Any

import redis

from multiget.reading.remote import RemotePlanner
from multiget.redis.calls.batch import Batch
from multiget.redis.calls.dispatcher import RedisDispatcher
from multiget.redis.calls.request import ARRAY, EACH, Request
from multiget.redis.connections.stream_pool import MultiplexedPool, Timer
from multiget.redis.drivers.threads import MOST_BATCH_KEYS
from multiget.redis.errors import CLOSED, Failure, as_exception, as_reply

# One request's replies are handed over together. Once they hold this much more than one reply may, the rest fail.
_MOST_GATHERED = 2**26


class LoopDriver:
    most_bytes, too_large = sys.maxsize, b""
    """The most that may come for one reply, and the error that it gets otherwise."""

    def __init__(self, dispatcher: RedisDispatcher, pool: MultiplexedPool, remote: RemotePlanner | None) -> None:
        self.dispatcher, self.pool, self._remote = dispatcher, pool, remote
        self.flights: set[_Flight] = set()
        self._waiting: dict[int | None, list[Request]] = {}
        self._keys = 0

    def submit(self, request: Request, protocol: int | None = None) -> None:
        """`protocol` is the version of RESP that its replies must be in, if that matters."""
        count, loop = len(request.keys), self.pool.loop
        assert loop
        if not self._waiting:
            loop.call_soon(self._flush)
        elif self._keys + count > MOST_BATCH_KEYS:
            self._flush()
            loop.call_soon(self._flush)
        self._waiting.setdefault(protocol, []).append(request)
        self._keys += count

    def _flush(self) -> None:
        waiting, self._waiting, self._keys = self._waiting, {}, 0
        for protocol, requests in waiting.items():
            self.launch(requests, protocol)

    def launch(self, requests: list[Request], protocol: int | None) -> None:
        loop, now = self.pool.loop, monotonic()
        assert loop
        try:
            flight = _Flight(self, Batch(self.dispatcher, requests, now), protocol)
        except Exception as error:  # No caller is on the stack to catch it, and none may be left waiting.
            for request in requests:
                loop.call_soon(self.refuse, request, error)
            return
        call = flight.batch.call
        if call.may_start(now):
            if self._remote:
                self._remote.start_soon(call, flight.advance)
                return
            try:
                call.start(now)
            except Exception as error:
                flight.fail(error)
        if call.left:
            flight.advance()
        else:  # No caller may get its result before its request has returned.
            loop.call_soon(flight.advance)

    def deliver(self, request: Request, result: Any) -> None:
        try:
            request.done(result)
        except Exception as error:
            if self.pool.loop:
                self.pool.loop.call_exception_handler({"message": "a reply was not taken", "exception": error})

    def refuse(self, request: Request, failure: Failure) -> None:
        self.dispatcher.errors += 1
        if request.form == EACH:
            self.deliver(request, [as_reply(failure)] * len(request.keys))
        else:
            self.deliver(request, as_reply(failure) if request.form == ARRAY else as_exception(failure))

    def close(self) -> None:
        """Fail all that is waiting or under way."""
        requests = [request for waiting in self._waiting.values() for request in waiting]
        self._waiting, self._keys = {}, 0
        for flight in list(self.flights):
            requests += flight.land()
        for request in requests:
            self.refuse(request, redis.ConnectionError(CLOSED))


class _Flight:
    """A batch that is under way."""

    def __init__(self, driver: LoopDriver, batch: Batch, protocol: int | None) -> None:
        assert driver.pool.loop
        self._driver, self.batch, self._protocol = driver, batch, protocol
        self._timer, self._landed = Timer(driver.pool.loop, self._tick), False
        batch.call.changed = self.advance
        driver.flights.add(self)

    def fail(self, error: Exception) -> None:
        """For an error such as being out of memory, which has no caller on the stack to catch it."""
        call = self.batch.call
        call.fail(call.open_rows().tolist(), error)

    def advance(self) -> None:
        call, driver = self.batch.call, self._driver
        if self._landed:
            return
        if call.size > driver.most_bytes and call.outgrows(driver.most_bytes):
            self._overflow()
        elif call.outdated:
            driver.launch(self.land(), self._protocol)
        elif not call.left:
            self._deliver()
            self.land()
            if not driver.flights:  # Learn from its reports now, so that the next plan need not.
                driver.dispatcher.learner.catch_up()
        else:
            if call.pending:
                now, to, protocol = monotonic(), driver.pool.to, self._protocol
                attempts = call.take(now)
                for attempt in attempts:
                    attempt.connection = to(attempt.server, protocol)
                for attempt in attempts:
                    attempt.connection.send(attempt, now)
            if call.due < self._timer.due and not self._landed:
                self._timer.no_later_than(call.due)

    def land(self) -> list[Request]:
        """End it. Returns the requests that have had no result."""
        batch, self._landed = self.batch, True
        self._timer.close()
        batch.call.close()
        batch.call.pieces, batch.call.changed = [], None
        self._driver.flights.discard(self)
        requests, batch.requests = batch.requests, []
        return requests

    def _tick(self, now: float) -> None:
        call = self.batch.call
        if call.outgrows(self._driver.most_bytes):
            self._overflow()
            return
        try:
            call.tick(now)
        except Exception as error:
            self.fail(error)
        if call.left and len(self.batch.requests) > 1:  # Something is late. Those who do not need it need not wait.
            self._deliver()
        self.advance()

    def _deliver(self) -> None:
        for request in self.batch.take_finished():
            try:
                result = self.batch.result(request)
            except Exception as error:
                self._driver.refuse(request, error)
            else:
                self._driver.deliver(request, result)

    def _overflow(self) -> None:
        """The replies are too large to hold. Each is tried alone, to find out whose are."""
        driver = self._driver
        self.batch.call.hang_up()
        requests = self.land()
        for request in requests:
            if len(requests) > 1:
                driver.launch([request], self._protocol)
            elif request.form == EACH and len(request.keys) > 1:
                self._one_by_one(request, [])
            else:
                driver.refuse(request, driver.too_large)

    def _one_by_one(self, whole: Request, replies: list[bytes]) -> None:
        if sum(map(len, replies)) > self._driver.most_bytes + _MOST_GATHERED:
            replies += [as_reply(self._driver.too_large)] * (len(whole.keys) - len(replies))
        if (at := len(replies)) == len(whole.keys):
            self._driver.deliver(whole, replies)
            return
        commands = whole.commands and whole.commands[at : at + 1]
        request = Request(EACH, whole.keys[at : at + 1], commands, None, whole.slow, whole.primary_only, whole.resp3)
        request.done = lambda one: self._one_by_one(whole, replies + one)
        if self._driver.pool.loop:
            self._driver.launch([request], self._protocol)
        else:
            self._driver.refuse(whole, redis.ConnectionError(CLOSED))
