"""The endpoint's metrics. No label holds anything that a caller sent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from multiget.runtime.learned import LearnedMetrics
from multiget.runtime.metrics import Counter, Gauge, Histogram, Metrics

_READS = ("mget", "get", "read")
_ERROR = ord("-")
_SECONDS = (1e-4, 2e-4, 3.5e-4, 5e-4, 7.5e-4, 1e-3, 1.5e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
_EVENTS = ("keys", "misses", "confirmed", "retries", "redirects", "errors", "planned_remotely")


class Counts:
    """Make it before the workers are forked."""

    def __init__(self, workers: int, cluster: str) -> None:
        self.metrics = metrics = Metrics(workers, "multiget_proxy")
        kinds = (*_READS, "connection", "refused")
        self._commands = Counter(metrics, "commands", "Commands answered.", kind=kinds, outcome=("ok", "error"))
        self._ok_at = {kind: self._commands.at[kind, "ok"] for kind in kinds}
        self._seconds = Histogram(metrics, "command_seconds", "From a read to its reply.", _SECONDS, kind=_READS)
        reasons = ("connections", "protocol", "not_reading")
        self._closed = Counter(metrics, "closed", "Callers closed for a fault or a limit.", reason=reasons)
        self.held = Gauge(metrics, "held_bytes", "Replies not yet taken, and commands not yet begun.")
        self._events = Counter(metrics, "reader_events", "What the reader has done.", event=_EVENTS)
        self._learned, self._cluster = LearnedMetrics(metrics), cluster
        self._noted = dict.fromkeys(_EVENTS, 0)
        self._tallied = np.zeros(len(self._learned.counters.cells))

    def answered(self, kind: str, reply: bytes, seconds: float = 0.0) -> None:
        self._commands.cells[self._ok_at[kind] + (reply[0] == _ERROR)] += 1.0
        if kind in _READS:
            self._seconds.observe(seconds, kind)

    def closed(self, reason: str) -> None:
        self._closed.add(1.0, reason)

    def note(self, stats: dict[str, Any], counters: NDArray[np.float64]) -> None:
        """Take in what this worker's reader and its learner have counted since they began."""
        for event, before in self._noted.items():
            self._events.add(stats[event] - before, event)
            self._noted[event] = stats[event]
        np.asarray(self._learned.counters.cells)[:] += counters - self._tallied
        self._tallied[:] = counters
        self._learned.show({self._cluster: stats["servers"]}, ())
