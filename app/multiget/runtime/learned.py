"""The metrics of the reads that callers report, and of the servers as the learners see them."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from heapq import nsmallest
from itertools import chain

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from multiget.learning import counters
from multiget.learning.health import STATES
from multiget.models import LearnedServer
from multiget.runtime.metrics import Metrics, Notices, Rows, add_histogram

MOST_SERVERS = 100
"""An instance shows no more than this many servers of all its clusters. Those that are not `ok` come first."""
_NOTICE_BYTES = 3200  # Two names of 255 characters, each of which JSON may spell in six bytes.

_Seen = tuple[str, str, str, float]  # A cluster, a server, its state and its share.


def _rank(seen: _Seen) -> tuple[bool, str, str]:
    return seen[2] == "ok", seen[0], seen[1]


class LearnedMetrics:
    def __init__(self, metrics: Metrics) -> None:
        self.counters = Rows(metrics, counters.COUNTERS_SIZE, lasting=True)
        """For learners to count in."""
        self._prefix = metrics.prefix
        self._servers = Notices(metrics, MOST_SERVERS * _NOTICE_BYTES, lasting=False)
        self._seen: dict[str, list[_Seen]] = {}
        metrics.collectors += [self._collect_reads, self._collect_servers]

    def show(self, news: Mapping[str, list[LearnedServer]], held: Container[str]) -> None:
        """Post these clusters' servers, with what was last posted of the others that are still `held`."""
        self._seen = {cluster: seen for cluster, seen in self._seen.items() if cluster in held}
        for cluster, servers in news.items():
            seen = ((cluster, one["server"], one["state"], one["share"]) for one in servers)
            self._seen[cluster] = nsmallest(MOST_SERVERS, seen, _rank)
        self._servers.post(nsmallest(MOST_SERVERS, chain.from_iterable(self._seen.values()), _rank))

    def _collect_reads(self) -> Iterator[Metric]:
        sums, prefix = self.counters.sums(), self._prefix
        for name, meaning, bounds, at in (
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
            family = HistogramMetricFamily(f"{prefix}_{name}", meaning)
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
        posted = chain.from_iterable(self._servers.read(row) or () for row in self._servers.of)
        for cluster, server, state, share in sorted(posted, key=_rank):
            if (cluster, server) in views or len(views) < MOST_SERVERS:
                views[cluster, server].append((state, share))
        labels = ["cluster", "server"]
        meaning = "A server's share of its cluster's recent keys."
        shares = GaugeMetricFamily(f"{self._prefix}_server_share", meaning, labels=labels)
        meaning = "The share of the workers that see a server in this state."
        states = GaugeMetricFamily(f"{self._prefix}_server_state", meaning, labels=[*labels, "state"])
        for names, seen in sorted(views.items()):
            shares.add_metric(names, sum(share for _, share in seen) / len(seen))
            for state in dict.fromkeys([*STATES, *(theirs for theirs, _ in seen)]):
                states.add_metric([*names, state], sum(state == theirs for theirs, _ in seen) / len(seen))
        yield shares
        yield states
