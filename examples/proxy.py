"""A multi-get proxy to copy. It plans with multiget, reads the opsets at once, and plans again if a server dies."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from app.client import Client, LocalClient, UnavailableError
from app.errors import OverloadedError
from app.models import Opset

Values = dict[str, bytes | None]


class ServerDownError(Exception):
    """One server did not answer. That is never a miss: another replica may have the keys."""


class NoReplicaError(Exception):
    """Every server that holds one of the keys is down."""


class Store(Protocol):
    """What the proxy needs of a store."""

    stale: bool
    """A read has shown that the topology changed. `topology()` clears it."""

    def topology(self) -> dict[str, Any]: ...

    def read(self, opset: Opset) -> Values:
        """The opset's values from its server, or `ServerDownError`."""

    def read_unplanned(self, keys: list[str]) -> Values:
        """The values through the store's own client, as before there was a planner."""


class Proxy:
    """Threads may share one. A dead server, or a service that is away, is left alone for `rest` seconds."""

    def __init__(self, store: Store, client: Client | LocalClient, rest: float = 5.0) -> None:
        self.store, self.client, self.rest = store, client, rest
        self._dead_until: dict[str, float] = {}
        self._away_until = 0.0
        self._threads = ThreadPoolExecutor(64)
        self.refresh()

    def refresh(self) -> None:
        """Read the topology again. A real proxy also does this on a timer."""
        self.client.set_topology(self.store.topology())

    def mget(
        self, keys: Sequence[str], costs: Sequence[float] | None = None, speeds: Mapping[str, float] | None = None
    ) -> list[bytes | None]:
        """A value for each key, in order, with None for a miss."""
        values: Values = {}
        wanted = dict(zip(keys, [1.0] * len(keys) if costs is None else costs, strict=True))
        now = time.monotonic()
        down = {server for server, until in self._dead_until.copy().items() if until > now}
        while wanted:  # Each round reads every key that is left, or finds another dead server.
            opsets = self._plan(wanted, speeds, down)
            if opsets is None:
                values |= self.store.read_unplanned(list(wanted))
                break
            reads = [self._threads.submit(self._read, opset) for opset in opsets]
            for opset, read in zip(opsets, reads, strict=True):
                try:
                    values |= read.result()
                except ServerDownError:
                    down.add(opset["server"])
                    self._dead_until[opset["server"]] = time.monotonic() + self.rest
            wanted = {key: cost for key, cost in wanted.items() if key not in values}
        if self.store.stale:
            self.refresh()
        return [values[key] for key in keys]

    def close(self) -> None:
        self._threads.shutdown()

    def _plan(self, wanted: dict[str, float], speeds: Mapping[str, float] | None, down: set[str]) -> list[Opset] | None:
        """The opsets, or None while the service is away: a read must not fail for want of a plan."""
        if time.monotonic() < self._away_until:
            return None
        try:
            answer = self.client.partition(list(wanted), costs=list(wanted.values()), speeds=speeds, down=down)
        except (UnavailableError, OverloadedError):
            self._away_until = time.monotonic() + self.rest
            return None
        if answer["unavailable"]:
            raise NoReplicaError(f"{len(answer['unavailable'])} keys have no live replica; down: {sorted(down)}")
        return answer["opsets"]

    def _read(self, opset: Opset) -> Values:
        with self.client.reading(opset):  # Other multi-gets are planned around this work while it lasts.
            values = self.store.read(opset)
        return {key: values.get(key) for key in map(str, opset["keys"])}
