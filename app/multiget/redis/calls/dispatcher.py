"""What one process's calls to a Redis store share."""

from math import inf
from time import monotonic
from typing import Any

from multiget.reading.dispatcher import Dispatcher
from multiget.redis.calls.misses import Misses
from multiget.redis.commands import Commands
from multiget.redis.connections.access import Access
from multiget.redis.connections.pool import Pool
from multiget.redis.options import RedisOptions
from multiget.redis.own_writes import OwnWrites
from multiget.redis.topology.refresher import TopologyRefresher

_WINDOW_DOUBLES_AFTER = 5.0
_WIDEST_WINDOW = 2**16


class RedisDispatcher(Dispatcher):
    def __init__(
        self, access: Access, options: RedisOptions, pool: Pool, commands: Commands, writes: OwnWrites
    ) -> None:
        super().__init__(options, monotonic, access.connector.options["socket_timeout"])
        self.refresher = TopologyRefresher(access, options, pool, self, commands)
        self.decoding, self.writes = access.decoding, writes
        self.hedges_misses = options.misses == "hedge"
        # A read that goes straight to a paused primary could only be saved by a hedge.
        self.missed = Misses(remember=options.misses == "confirm" or (self.hedges_misses and options.hedge))
        self.overdue_primary: Any = None
        """The primary that was last overdue to confirm a miss."""
        self.window = 0
        """The most rows that may be in flight on one connection, or 0 for no limit."""
        self._window_set_at = -inf

    def narrow_window(self, rows_lost: int, now: float) -> None:
        """A server cuts off a client whose replies pass its output-buffer limit. So ask for less at a time."""
        self.window, self._window_set_at = max(min(self.window or rows_lost, rows_lost // 2), 1), now

    def widen_window(self, now: float) -> None:
        doublings = min(int((now - self._window_set_at) / _WINDOW_DOUBLES_AFTER), _WIDEST_WINDOW.bit_length())
        if doublings:
            window = self.window << doublings
            self.window, self._window_set_at = window if window < _WIDEST_WINDOW else 0, now

    def describe(self) -> dict[str, Any]:
        servers = self.refresher.snapshot.servers if self.refresher.snapshot else []
        stats = self.stats(servers)
        for server, described in zip(servers, stats["servers"], strict=True):
            state = described["state"] if server.healthy else "down" if server.down else "behind"
            described |= {"role": "primary" if server.is_primary else "replica", "zone": server.zone, "state": state}
        return stats
