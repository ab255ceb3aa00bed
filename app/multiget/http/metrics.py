"""What the service counts and logs of each request."""

import collections
from collections.abc import Iterator
from time import perf_counter

from prometheus_client.core import CounterMetricFamily, Metric

from multiget.engine.fast_partition import PartitionStats
from multiget.engine.reports import IGNORED_REASONS
from multiget.runtime import logs
from multiget.runtime.metrics import Counter, Histogram, Metrics, SharedArray, SharedJson

ROUTES = ("partition", "plan", "clusters", "locate", "topology", "schedule", "other")
OUTCOMES = (
    *("ok", "malformed", "unauthorized", "not_found", "method_not_allowed", "timeout", "unknown_topology"),
    *("too_large", "invalid", "not_applicable", "budget_exceeded", "overloaded", "disconnected", "internal"),
)
_STAGES = ("parse", "place", "solve", "total", "queue")
_MICROSECONDS = (2, 5, 10, 20, 35, 50, 75, 100, 150, 250, 500, 1e3, 2e3, 5e3, 1e4, 2e4, 5e4, 1e5, 3e5, 1e6, 5e6, 3e7)
_KEYS = (1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 3000, 10_000, 30_000, 100_000)
_OPSETS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 512, 4096)
_RATIOS = (1, 1.001, 1.005, 1.01, 1.02, 1.05, 1.1, 1.25, 1.5, 2)
_MAX_ALGORITHMS = 48


class ServiceMetrics:
    def __init__(self, metrics: Metrics, access_log: bool) -> None:
        self._access_log, self._heartbeats = access_log, metrics.heartbeats
        self._requests = Counter(metrics, "requests", "Requests by outcome.", route=ROUTES, outcome=OUTCOMES)
        description = "Time in each stage of a partition."
        self._stages = Histogram(metrics, "stage_seconds", description, _MICROSECONDS, 1e6, stage=_STAGES)
        self._keys = Histogram(metrics, "request_keys", "Keys in a partition request.", _KEYS)
        self._opsets = Histogram(
            metrics, "request_opsets", "Opsets in a partition's answer: the servers asked.", _OPSETS
        )
        self._ratio = Histogram(metrics, "makespan_ratio", "A partition's makespan over its lower bound.", _RATIOS)
        self._unavailable = Counter(metrics, "unavailable_keys", "Keys that had no live replica.")
        description = "Reports that taught nothing, by the reason."
        self._ignored = Counter(metrics, "ignored_reports", description, reason=IGNORED_REASONS)
        # Each worker lists the algorithms that it has used. For each, it has two counts: unproven and proven answers.
        self._names = SharedJson(metrics, 64 * _MAX_ALGORITHMS, persistent=True)
        self._answers = SharedArray(metrics, 2 * _MAX_ALGORITHMS, persistent=True)
        self._cell_of: dict[str, int] = {}
        metrics.collectors.append(self._collect_answers)

    def request(self, route: str, outcome: str, started: float | None = None) -> None:
        self._requests.add(1.0, route, outcome)
        self._heartbeats.cells[0] += 1.0  # Under overload, the loop may not get round to its timers for seconds.
        if self._access_log:
            taken = {} if started is None else {"ms": round((perf_counter() - started) * 1000, 3)}
            logs.info("request", route=route, outcome=outcome, **taken)

    def partition(self, stats: PartitionStats, total: float) -> None:
        parse, place, solve, keys, opsets, ratio, unavailable, algorithm, optimal = stats
        stage = self._stages.observe
        stage(parse, "parse")
        stage(place, "place")
        stage(solve, "solve")
        stage(total, "total")
        self._keys.observe(keys)
        self._opsets.observe(opsets)
        self._ratio.observe(ratio)
        if algorithm not in self._cell_of:
            self._add_algorithm(algorithm)
        self._answers.cells[self._cell_of[algorithm] + optimal] += 1.0
        if unavailable:
            self._unavailable.add(unavailable)

    def ignored_reports(self, reason: str, count: int) -> None:
        self._ignored.add(count, reason)

    def queue_wait(self, microseconds: float) -> None:
        self._stages.observe(microseconds, "queue")

    def _add_algorithm(self, algorithm: str) -> None:
        names = list(dict.fromkeys([*(self._names.read(self._names.cells) or ()), algorithm]))
        self._names.write(names)
        self._cell_of = {name: 2 * place for place, name in enumerate(names)}

    def _collect_answers(self) -> Iterator[Metric]:
        counts: collections.Counter[tuple[str, str]] = collections.Counter()
        for names, cells in zip(self._names.rows, self._answers.rows, strict=True):
            for place, algorithm in enumerate(self._names.read(names) or ()):
                counts[algorithm, "false"] += cells[2 * place]
                counts[algorithm, "true"] += cells[2 * place + 1]
        description = "Partitions by the algorithm that gave them, and whether they are proven optimal."
        answers = CounterMetricFamily("multiget_answers", description, labels=["algorithm", "optimal"])
        for labels, number in sorted(counts.items()):
            answers.add_metric(labels, number)
        yield answers
