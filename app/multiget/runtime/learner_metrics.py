"""The metrics of the reads that callers report, and of the servers as the learners see them."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from heapq import nsmallest
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from multiget.learning import counters
from multiget.learning.health import STATES
from multiget.models import LearnedServer
from multiget.runtime.metrics import Metrics, SharedArray, SharedJson, add_histogram

MAX_SERVERS = 100
"""An instance exports at most this many servers, over all its clusters. Those that are not `ok` come first."""
_SERVER_BYTES = 3200  # Two names of 255 characters, each of which JSON may spell in six bytes.

_ServerView = tuple[str, str, str, float]  # A cluster, a server, its state and its share.


def _rank(view: _ServerView) -> tuple[bool, str, str]:
    return view[2] == "ok", view[0], view[1]


class LearnerMetrics:
    def __init__(self, metrics: Metrics) -> None:
        self.counters = SharedArray(metrics, counters.COUNTERS_SIZE, persistent=True)
        """Learners count in this directly, or `add_counts` copies their counts to it."""
        self._counted = np.zeros(counters.COUNTERS_SIZE)
        self._prefix = metrics.prefix
        self._servers = SharedJson(metrics, MAX_SERVERS * _SERVER_BYTES, persistent=False)
        self._views: dict[str, list[_ServerView]] = {}
        metrics.collectors += [self._collect_reads, self._collect_servers]

    def add_counts(self, totals: NDArray[np.float64]) -> None:
        """Add what a learner with counters of its own has counted since the last call, given its running totals."""
        np.asarray(self.counters.cells)[:] += totals - self._counted
        self._counted[:] = totals

    def publish(self, updates: Mapping[str, list[LearnedServer]], keep: Container[str] = ()) -> None:
        """Export the servers of the clusters in `updates`. Clusters in `keep` stay as they were last exported."""
        self._views = {cluster: seen for cluster, seen in self._views.items() if cluster in keep}
        for cluster, servers in updates.items():
            seen = ((cluster, one["server"], one["state"], one["share"]) for one in servers)
            self._views[cluster] = nsmallest(MAX_SERVERS, seen, _rank)
        self._servers.write(nsmallest(MAX_SERVERS, chain.from_iterable(self._views.values()), _rank))

    def _collect_reads(self) -> Iterator[Metric]:
        sums, prefix = self.counters.sums(), self._prefix
        for name, description, bounds, at in (
            (
                "read_seconds",
                "The time of each opset's read, as reported.",
                counters.READ_SECONDS,
                counters.READ_SECONDS_AT,
            ),
            (
                "estimate_ratio",
                "A read's time over its expected_ms.",
                counters.ESTIMATE_RATIO,
                counters.ESTIMATE_RATIO_AT,
            ),
        ):
            family = HistogramMetricFamily(f"{prefix}_{name}", description)
            add_histogram(family, (), bounds, sums[at:])
            yield family
        hedges = CounterMetricFamily(f"{prefix}_hedges", "Hedges sent, won and refused.", labels=["outcome"])
        for outcome, at in (
            ("sent", counters.HEDGES_SENT),
            ("won", counters.HEDGES_WON),
            ("refused", counters.HEDGES_REFUSED),
        ):
            hedges.add_metric([outcome], sums[at])
        yield hedges
        yield CounterMetricFamily(f"{prefix}_failed_reads", "Reads reported as failed.", sums[counters.FAILED_READS])

    def _collect_servers(self) -> Iterator[Metric]:
        """Each worker learns alone, so these are means over the workers that show the server."""
        views: dict[tuple[str, str], list[tuple[str, float]]] = defaultdict(list)
        published = chain.from_iterable(self._servers.read(row) or () for row in self._servers.rows)
        for cluster, server, state, share in sorted(published, key=_rank):
            if (cluster, server) in views or len(views) < MAX_SERVERS:
                views[cluster, server].append((state, share))
        labels = ["cluster", "server"]
        description = "A server's share of its cluster's recent keys."
        shares = GaugeMetricFamily(f"{self._prefix}_server_share", description, labels=labels)
        description = "The share of the workers that see a server in this state."
        states = GaugeMetricFamily(f"{self._prefix}_server_state", description, labels=[*labels, "state"])
        for names, seen in sorted(views.items()):
            shares.add_metric(names, sum(share for _, share in seen) / len(seen))
            for state in dict.fromkeys([*STATES, *(theirs for theirs, _ in seen)]):
                states.add_metric([*names, state], sum(state == theirs for theirs, _ in seen) / len(seen))
        yield shares
        yield states
