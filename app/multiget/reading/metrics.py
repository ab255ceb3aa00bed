"""A reader's counters and latencies, and a collector of them for prometheus-client."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

COUNTERS = {
    "calls": "Calls that the reader served.",
    "keys": "Keys and other reads that those calls asked for.",
    "misses": "Reads that found nothing.",
    "confirmed": "Reads that were asked of a primary after a replica found nothing.",
    "hedges": "Attempts that were hedged.",
    "retries": "Retries after an error, a silence or a redirect.",
    "redirects": "Redirects that servers gave.",
    "errors": "Calls that raised.",
    "planned_remotely": "Plans that came from the remote planner.",
}
"""The counts in `stats()`."""

STATES = ("ok", "slow", "silent", "resting", "behind", "down")
_SECONDS = (1e-4, 2e-4, 3.5e-4, 5e-4, 7.5e-4, 1e-3, 1.5e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)


class Latency:
    """A histogram. Threads share it without a lock, so a count can be lost."""

    def __init__(self) -> None:
        self.counts, self.total = [0] * (len(_SECONDS) + 1), 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(_SECONDS, seconds)] += 1
        self.total += seconds


class Collector:
    """It reads what is counted anyway, so it costs nothing between scrapes."""

    def __init__(self, prefix: str, stats: Callable[[], dict[str, Any]], latencies: dict[str, Latency]) -> None:
        try:
            from prometheus_client import core
        except ModuleNotFoundError:
            raise ModuleNotFoundError(
                "collector() needs prometheus-client: install it", name="prometheus_client"
            ) from None
        self._core, self._prefix, self._stats, self._latencies = core, prefix, stats, latencies

    def collect(self) -> Iterator[Any]:
        core, prefix, stats = self._core, self._prefix, self._stats()
        yield core.GaugeMetricFamily(f"{prefix}_ready", "Whether the reader serves calls.", stats["ready"])
        yield core.GaugeMetricFamily(f"{prefix}_share", "The share of calls that it is given.", stats["share"])
        yield core.GaugeMetricFamily(f"{prefix}_problems", "The problems that stats() lists.", len(stats["problems"]))
        for name, meaning in COUNTERS.items():
            yield core.CounterMetricFamily(f"{prefix}_{name}", meaning, stats[name])

        states = core.GaugeMetricFamily(f"{prefix}_server_state", "1 for its state.", labels=["server", "state"])
        keys = core.CounterMetricFamily(f"{prefix}_server_keys", "Keys that it was asked for.", labels=["server"])
        for server in stats["servers"]:
            keys.add_metric([server["server"]], server["keys"])
            for state in STATES:
                states.add_metric([server["server"], state], server["state"] == state)
        yield from (states, keys)

        seconds = core.HistogramMetricFamily(f"{prefix}_call_seconds", "A call's time, by its path.", labels=["path"])
        for path, latency in self._latencies.items():
            buckets = zip([*map(str, _SECONDS), "+Inf"], accumulate(latency.counts), strict=True)
            seconds.add_metric([path], list(buckets), latency.total)
        yield seconds
