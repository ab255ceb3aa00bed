"""A call's rows, and where each of them may go."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from multiget.placement.hashes import PADDING
from multiget.reading.attempt import Candidates
from multiget.reading.scheduler import Scheduler
from multiget.redis.calls.attempt import RedisAttempt
from multiget.redis.calls.dispatcher import RedisDispatcher
from multiget.redis.calls.misses import NO_MISSES, NO_TABLE
from multiget.redis.resp.commands import attach, locate, relocate
from multiget.redis.resp.tables import END, FIELDS, FLAGS, KEY_HASH, PRIMARY_ONLY, SET, SLOT, UNCONFIRMED
from multiget.redis.resp.values import cut
from multiget.redis.topology.snapshot import Snapshot
from multiget_solvers.kernels.jit import Floats, Ints

_INT = np.dtype(np.int64)


class RoutedCall(Scheduler[RedisAttempt]):
    """The replies stay as they came, in `pieces`. The table says where each would lie if they were joined."""

    dispatcher: RedisDispatcher
    size = 0
    """The bytes in `pieces`."""
    written_at: Floats | None = None
    """For each row, when this process last wrote its keys. None if no replica can lack any of its writes."""
    _latest_write = -inf
    _is_planned = rerouted = False
    """Whether flags have changed some row's set since it was located."""

    def __init__(self, dispatcher: RedisDispatcher, keys: Sequence[bytes | str], joined: bytes, now: float) -> None:
        """`joined` is the keys' bytes with a NUL between each two. Those that are text are in UTF-8."""
        snapshot, overdue = dispatcher.refresher.snapshot, dispatcher.overdue_primary
        assert snapshot
        self.snapshot, self.missed = snapshot, dispatcher.missed.table
        # Reads that missed before go straight to their primaries, unless one of those is known not to answer.
        well = snapshot.primaries_are_up and not (overdue and overdue.overdue_at > overdue.heard_at)
        self._known_misses = missed = self.missed if well else NO_TABLE
        self.data = data = joined + PADDING
        self.table = table = np.empty((FIELDS, len(keys)), _INT)
        if not locate(data, False, snapshot.set_of_slot, missed, table):
            table[END] = [len(key.encode() if isinstance(key, str) else key) for key in keys]
            locate(data, True, snapshot.set_of_slot, missed, table)
        self.pieces: list[bytes] = []
        super().__init__(dispatcher, table[FLAGS], len(keys), now)

    def attach(self, commands: list[bytes]) -> None:
        """The last columns are these packed commands, and not reads of their keys' values."""
        begin, lengths = len(self.data), np.fromiter(map(len, commands), _INT, len(commands))
        self.data = b"".join((self.data, *commands, PADDING))
        attach(self.data, begin, lengths, self.snapshot.set_of_slot, self._known_misses, self.table)

    def keep_on_primaries(self, rows: Any) -> None:
        self.flags[rows] |= PRIMARY_ONLY
        self.rerouted = True

    def lags_behind_own_writes(self) -> bool:
        """Whether some replica may lack a write of this process's. If so, `follow_writes` must be called."""
        writes = self.dispatcher.writes
        self._latest_write = latest = inf if writes.in_flight else writes.latest
        return latest >= self.snapshot.all_caught_up_to and latest != -inf

    def follow_writes(self, written_at: Floats) -> None:
        self.written_at = written_at
        self._route_own_writes(self.snapshot)

    def _route_own_writes(self, snapshot: Snapshot) -> None:
        assert self.written_at is not None
        if self.written_at.max() >= snapshot.all_caught_up_to:
            caught_up_to = snapshot.caught_up_to[snapshot.set_of_slot[self.table[SLOT]]]
            self.keep_on_primaries((self.written_at >= caught_up_to) & (self.written_at > -inf))

    def candidates(self, rows: Ints | None, now: float, hedging: bool = False) -> Candidates:
        table, snapshot, latest = self.table, self.snapshot, self.dispatcher.refresher.snapshot
        is_first, self._is_planned = not self._is_planned, True
        miss_probability = (
            self.dispatcher.missed.miss_probability(snapshot.is_replica, self.left) if is_first else NO_MISSES
        )
        if rows is None and is_first and not self.rerouted:
            return snapshot, table[SET], table[KEY_HASH], snapshot.priority_at(now), miss_probability
        if latest and latest is not snapshot and latest.store == snapshot.store and not is_first:
            self.snapshot = snapshot = latest
            self._reroute_own_writes()
        rows = np.arange(len(self.flags)) if rows is None else rows
        found = np.empty((2, len(rows)), _INT)
        relocate(table, rows, snapshot.set_of_slot, found)
        if is_first:
            found[0] |= table[SET, rows] & 1
        return snapshot, found[0], found[1], snapshot.priority_at(now), miss_probability

    def _reroute_own_writes(self) -> None:
        """A newer snapshot may offer a replica that is further behind than any was when the call began."""
        if self.written_at is not None:
            self._route_own_writes(self.snapshot)
        elif self._latest_write >= self.snapshot.all_caught_up_to and self._latest_write > -inf:
            self.keep_on_primaries(slice(None))

    def hedgeable(self, rows: Ints) -> Ints:
        return rows[self.flags[rows] & (PRIMARY_ONLY | UNCONFIRMED) == 0]  # type: ignore[no-any-return]

    def values(self, first: int, after: int) -> list[Any]:
        values, decoding = cut(self.pieces, self.table, first, after), self.dispatcher.decoding
        return [None if value is None else value.decode(*decoding) for value in values] if decoding else values
