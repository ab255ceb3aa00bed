"""The endpoint's metrics. No label holds anything that a caller sent."""

from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import NDArray

from multiget.runtime.learner_metrics import LearnerMetrics
from multiget.runtime.metrics import Counter, Gauge, Histogram, Metrics

_READS = ("mget", "get", "read")
_SECONDS = (1e-4, 2e-4, 3.5e-4, 5e-4, 7.5e-4, 1e-3, 1.5e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
_EVENTS = ("keys", "misses", "confirmed", "retries", "redirects", "errors", "planned_remotely")


class EndpointMetrics:
    """Make it before the workers are forked."""

    def __init__(self, workers: int, cluster: str) -> None:
        self.registry = metrics = Metrics(workers, "multiget_proxy")
        kinds = (*_READS, "connection", "refused")
        self._commands = Counter(metrics, "commands", "Commands answered.", kind=kinds, outcome=("ok", "error"))
        self._seconds = Histogram(metrics, "command_seconds", "From a read to its reply.", _SECONDS, kind=_READS)
        self._cells_of = {kind: (self._commands.at[kind, "ok"], self._seconds.at.get((kind,))) for kind in kinds}
        reasons = ("connections", "protocol", "not_reading", "unfinished")
        self._closed = Counter(metrics, "closed", "Callers closed for a fault or a limit.", reason=reasons)
        self.held = Gauge(metrics, "held_bytes", "Memory held for callers' commands and replies.")
        self._events = Counter(metrics, "reader_events", "What the reader has done.", event=_EVENTS)
        self._learner, self._cluster = LearnerMetrics(metrics), cluster
        self._last_events = dict.fromkeys(_EVENTS, 0)

    def answered(self, kind: str, commands: int, errors: int, seconds: float = 0.0) -> None:
        """This runs for every reply, so it writes the cells directly."""
        ok, buckets = self._cells_of[kind]
        self.registry.heartbeats.cells[0] += 1.0  # Under overload, the loop may not get round to its timers.
        self._commands.cells[ok] += commands - errors
        if errors:
            self._commands.cells[ok + 1] += errors
        if buckets is not None:
            cells = self._seconds.cells
            cells[buckets + bisect_left(_SECONDS, seconds)] += commands
            cells[buckets + len(_SECONDS) + 1] += commands * seconds

    def closed(self, reason: str) -> None:
        self._closed.add(1.0, reason)

    def update(self, stats: dict[str, Any], counters: NDArray[np.float64]) -> None:
        """Add what this worker's reader and its learner have counted since the last call."""
        for event, before in self._last_events.items():
            self._events.add(stats[event] - before, event)
            self._last_events[event] = stats[event]
        self._learner.add_counts(counters)
        self._learner.publish({self._cluster: stats["servers"]})
