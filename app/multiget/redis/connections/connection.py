"""What both kinds of connection share: each reply goes to the exchange that asked for it, or the connection ends."""

import re
from collections import deque
from collections.abc import Callable, Iterable
from math import inf
from time import monotonic
from typing import Any, Protocol

import hiredis
import numpy as np
import redis

from multiget.redis.connections.access import Address, name_of
from multiget.redis.connections.server import Server
from multiget.redis.errors import as_exception
from multiget.redis.resp.replies import GARBLED, skim
from multiget.redis.resp.tables import HEAD, LEFT


def packed(commands: Iterable[Any]) -> bytes:
    return b"".join(map(hiredis.pack_command, commands))


_STRING = re.compile(rb"[$=](\d{1,9})\r\n")
_READONLY = packed([("READONLY",)])


class Exchange(Protocol):
    """Commands for one server, and the reading of their replies. Either `finish` or `fail` is called, once."""

    request: bytes | memoryview
    count: int
    """Its rows."""
    window: int
    """It is not sent while that would put more rows than this in flight on the connection. 0 is no limit."""

    def take(self, data: bytes, at: int) -> int:
        """Read from `at` on. Returns where its replies end, or -1 if more is to come. Raises `InvalidResponse`."""

    def finish(self, now: float) -> None: ...

    def fail(self, error: Exception) -> None: ...

    def withdraw(self) -> bool:
        """Called before it is sent, if it has had to wait. True if it is no longer wanted, which ends it."""


class ControlCommands:
    """An exchange of commands that read no key. `ended` is called with it, once it has its `reply` or its `error`."""

    count = window = 0
    done = False
    error: Exception | None = None

    def __init__(self, request: bytes, commands: int, ended: Callable[["ControlCommands"], None]) -> None:
        self.request: bytes | memoryview = request
        self.reply, self._commands, self._ended = b"", commands, ended
        self._state: Any = None

    def take(self, data: bytes, at: int) -> int:
        if self._state is None:
            # A proof may go with every read. Its reply is one string, and nearly always comes in one piece.
            header = _STRING.match(data, at) if self._commands == 1 else None
            if header and (end := header.end() + int(header[1]) + 2) <= len(data):
                self.reply = data[at:end]
                return end
            self._state = np.zeros(HEAD, np.int64)
            self._state[LEFT] = self._commands
        end = skim(data, at, self._state)
        if end == GARBLED:
            raise redis.InvalidResponse
        self.reply += data[at:end] if end >= 0 else data[at:]
        return end

    def finish(self, now: float) -> None:
        self.done = True
        self._ended(self)

    def fail(self, error: Exception) -> None:
        self.done, self.error = True, error
        self._ended(self)

    def withdraw(self) -> bool:
        return False

    def parsed(self, text: bool = True) -> list[Any]:
        """The replies. One that is an error is a `hiredis.ReplyError`, and is not raised."""
        parser = hiredis.Reader(encoding="utf-8" if text else None, errors="replace")
        parser.feed(self.reply)
        return [parser.gets() for _ in range(self._commands)]


class Connection:
    """It takes exchanges at once, and sends them when it can. It proves that it has reached its `server`, if any."""

    def __init__(self, address: Address, server: Server | None) -> None:
        self.address, self.server = address, server
        self.in_flight: deque[Exchange] = deque()
        self.queued: deque[Exchange] = deque()
        self.opened_at = self.heard_at = monotonic()
        """When the server last sent something, or was asked with nothing in flight."""
        self.connected = False
        self.error: Exception | None = None
        """Why it ended."""
        self.draining = False
        """Nothing more is to be sent on it, and it is closed once its replies are in."""
        self.rows_lost = 0
        """While the exchanges that were in flight fail because the server closed it: how many rows they had."""
        self._proven_until = -inf

    @property
    def busy(self) -> bool:
        return bool(self.in_flight or self.queued or not (self.connected or self.error))

    def _write(self, data: bytes | memoryview) -> None:
        raise NotImplementedError

    def _disconnect(self) -> None:
        raise NotImplementedError

    def send(self, exchange: Exchange, now: float, has_waited: bool = False) -> None:
        if has_waited or (self.connected and not (self.queued or exchange.window)):
            if not self.in_flight:
                self.heard_at = now
            request = exchange.request if now < self._proven_until else self._prove(now) + exchange.request
            self.in_flight.append(exchange)
            self._write(request)
        elif self.error:
            exchange.fail(self.error)
        else:
            self.queued.append(exchange)
            self._send_queued(now)

    def _prove(self, now: float) -> bytes:
        """The commands that go before a read. If their replies are wrong, the read's own is never looked at."""
        server, first, commands = self.server, self._proven_until == -inf, b""
        self._proven_until = now + server.proof.lasts if server and server.proof else inf
        if server and server.proof:
            self.in_flight.append(ControlCommands(commands := server.proof.command, 1, self._check_proof))
        if server and server.readonly and first:
            self.in_flight.append(ControlCommands(_READONLY, 1, lambda _: None))  # Without it, a read is only MOVED.
            commands += _READONLY
        return commands

    def _check_proof(self, proof: ControlCommands) -> None:
        assert self.server
        if proof.reply.startswith(b"-"):
            self.close(as_exception(proof.reply[1:-2]))
        elif not (proof.error or self.server.is_proven_by(proof.reply)):
            self.close("is no longer the server that it was, or has lost data")

    def _send_queued(self, now: float) -> None:
        while self.queued and self.connected:
            exchange = self.queued[0]
            rows = sum(one.count for one in self.in_flight) if exchange.window else 0
            if rows and rows + exchange.count > exchange.window:
                return
            if not self.queued.popleft().withdraw():
                self.send(exchange, now, has_waited=True)

    def _established(self) -> None:
        self.connected, self.heard_at = True, monotonic()
        self._send_queued(self.heard_at)

    def data_received(self, data: bytes) -> None:
        self.heard_at = now = monotonic()
        if self.server:
            self.server.heard_at = now
        in_flight, at, size = self.in_flight, 0, len(data)
        while at < size:
            try:
                at = in_flight[0].take(data, at)
            except (IndexError, redis.InvalidResponse):
                self.close("sent what was not asked for")
                return
            if at < 0:
                return
            in_flight.popleft().finish(now)
        if self.queued:
            self._send_queued(now)

    def connection_lost(self, error: Exception | None) -> None:
        self.rows_lost = self.rows_lost or sum(exchange.count for exchange in self.in_flight)
        self.close(error or "closed the connection")

    def close(self, why: Exception | str = "was disconnected") -> None:
        if self.error:
            return
        if not isinstance(why, redis.RedisError):
            why = redis.ConnectionError(f"{name_of(self.address)}{':' * isinstance(why, Exception)} {why}")
        self.error, self.connected = why, False
        self._disconnect()
        for exchanges in (self.in_flight, self.queued):
            while exchanges:
                exchanges.popleft().fail(why)
            self.rows_lost = 0

    def close_if_silent(self, now: float, seconds: float) -> None:
        if self.busy and now - self.heard_at > seconds:
            self.close(redis.TimeoutError(f"{name_of(self.address)} does not answer"))
