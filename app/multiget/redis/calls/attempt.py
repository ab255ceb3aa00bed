"""The commands that one server is sent for a call, and the reading of their replies."""

from time import monotonic
from typing import Protocol

import redis

from multiget.reading.attempt import Attempt
from multiget.redis.connections.connection import Connection
from multiget.redis.connections.server import Server
from multiget.redis.errors import ROUTING
from multiget.redis.resp.commands import write
from multiget.redis.resp.replies import GARBLED, scan
from multiget.redis.resp.tables import ERROR, HEAD, NIL, OFFSET, PLACE, STEP, STEPS, VERDICT, Shorts
from multiget_solvers.kernels.jit import Ints

Counts = tuple[int, int, int, int, int, int]
"""What `scan` returns."""


class Owner(Protocol):
    """A call, as its attempts see it."""

    data: bytes
    table: Ints
    missed: Shorts
    size: int
    left: int

    def replied(self, attempt: "RedisAttempt", counts: Counts, now: float) -> None: ...

    def failed(self, attempt: "RedisAttempt", error: Exception, now: float) -> None: ...

    def withdrawn(self, attempt: "RedisAttempt") -> None: ...


class RedisAttempt(Attempt):
    """An `Exchange`. If it loses a race, its replies are read, reported and dropped."""

    server: Server
    request: bytes | memoryview
    connection: Connection
    window = 0

    def __init__(self, call: Owner, server: Server, order: Ints, first: int, count: int, asking: bool = False) -> None:
        self.call, self.server, self.count = call, server, count
        self.request, self._script = write(call.data, call.table, order, first, count, asking)
        self.pieces: list[bytes] = []

    def take(self, data: bytes, at: int) -> int:
        call = self.call
        self._counts = scan(data, at, self._script, call.table, call.missed, call.size, self.server.nil_is_final)
        end = self._counts[0]
        if end == GARBLED:
            raise redis.InvalidResponse
        self.pieces.append(data[at:end] if end >= 0 else data[at:])
        return end

    def finish(self, now: float) -> None:
        self.call.replied(self, self._counts, now)

    def fail(self, error: Exception) -> None:
        self.call.failed(self, error, monotonic())

    def withdraw(self) -> bool:
        if unwanted := not self.call.left:
            self.call.withdrawn(self)
        return unwanted

    def heard_at(self) -> float:
        return max(self.sent_at, self.connection.heard_at)

    def sizes(self) -> Ints:
        return self._script[HEAD : HEAD + self.count]

    def rows(self) -> Ints:
        return self._script[HEAD + self.count : HEAD + 2 * self.count]

    def nils(self) -> Ints:
        return self.rows()[self.sizes() == NIL]  # type: ignore[no-any-return]

    def errors(self) -> dict[bytes, list[int]]:
        """Each error that came, and the rows that got it. Of a row's several errors, one that reroutes it counts."""
        steps = self._script[HEAD + 2 * self.count :][: STEP * self._script[STEPS]].reshape(-1, STEP)
        steps, replies, of_row = steps[steps[:, VERDICT] == ERROR], b"".join(self.pieces), dict[int, bytes]()
        for row, offset in zip(self.rows()[steps[:, PLACE]].tolist(), steps[:, OFFSET].tolist(), strict=True):
            if row not in of_row or of_row[row].partition(b" ")[0] not in ROUTING:
                of_row[row] = replies[offset + 1 : replies.index(b"\n", offset) - 1]
        found: dict[bytes, list[int]] = {}
        for row, error in of_row.items():
            found.setdefault(error, []).append(row)
        return found
