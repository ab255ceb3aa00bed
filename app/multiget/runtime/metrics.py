"""Prometheus metrics that workers share.

Each worker counts in its own row of shared memory, with no lock, and a scrape of any worker adds the rows up. A worker
that replaces a killed one carries on in its row, so no count is lost and nothing grows. Declare every metric before
the workers are forked. A label's values are declared too, so that no caller can add a series.
"""

import mmap
import os
import struct
import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, product
from typing import Any

import orjson
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from multiget.runtime.processes import memory_of


class Metrics(Collector):
    """All the metrics of one instance, starting with those that any kind of worker has."""

    def __init__(self, workers: int, prefix: str = "multiget") -> None:
        self.workers, self.prefix = workers, prefix
        self.arrays: list[SharedArray] = []
        self.collectors: list[Callable[[], Iterable[Metric]]] = [self._processes]
        self.connections = Gauge(self, "connections", "Open connections.")
        self.restarts = Counter(self, "worker_restarts", "Workers that ended or hung, and were replaced.")
        self.ready, self.heartbeats, self._pid = (SharedArray(self, 1, persistent=False) for _ in range(3))

    def attach(self, row: int) -> None:
        """Make this process count in a row."""
        for array in self.arrays:
            array.cells = array.rows[row]
        self._pid.cells[0], self.ready.cells[0] = float(os.getpid()), 1.0

    def release(self, row: int) -> None:
        """Zero the gauges of a worker that has ended. The supervisor calls this."""
        for array in self.arrays:
            if not array.persistent:
                array.rows[row].cast("B")[:] = bytes(array.rows[row].nbytes)

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        for collector in self.collectors:
            yield from collector()

    def _processes(self) -> Iterator[Metric]:
        pids = [int(row[0]) for row in self._pid.rows if row[0]]
        for name, description, value in (
            ("ready", "1 while a worker is ready, 0 when draining.", min(1, self.ready.sums()[0])),
            ("workers", "Workers running.", len(pids)),
            ("resident_memory_bytes", "The workers' resident memory, summed.", sum(memory_of(p)[1] for p in pids)),
        ):
            yield GaugeMetricFamily(f"{self.prefix}_{name}", description, value)


class SharedArray:
    """Floats in shared memory, with a row for each worker. `cells` is this process's row.

    A persistent row keeps its values when its worker ends; any other is zeroed.
    """

    def __init__(self, metrics: Metrics, width: int, *, persistent: bool) -> None:
        stride = width + -width % 8  # No two workers write to one cache line.
        table = memoryview(mmap.mmap(-1, 8 * stride * metrics.workers)).cast("d")
        self.rows: list[Any] = [table[at : at + width] for at in range(0, len(table), stride)]
        self.cells, self.persistent = self.rows[0], persistent
        metrics.arrays.append(self)

    def sums(self) -> list[float]:
        return [sum(column) for column in zip(*(row.tolist() for row in self.rows), strict=True)]


class _Series(SharedArray):
    """A metric with `width` cells for each combination of its labels' values, from `at[values]` on."""

    def __init__(
        self,
        metrics: Metrics,
        name: str,
        description: str,
        labels: dict[str, Sequence[str]],
        width: int,
        *,
        persistent: bool,
    ) -> None:
        self.at = {values: width * place for place, values in enumerate(product(*labels.values()))}
        super().__init__(metrics, width * len(self.at), persistent=persistent)
        self._name, self._description, self._labels = f"{metrics.prefix}_{name}", description, list(labels)
        metrics.collectors.append(self._collect)

    def _collect(self) -> Iterator[Metric]:
        kind = CounterMetricFamily if self.persistent else GaugeMetricFamily
        family, sums = kind(self._name, self._description, labels=self._labels), self.sums()
        for values, at in self.at.items():
            family.add_metric(values, sums[at])
        yield family


class Counter(_Series):
    def __init__(self, metrics: Metrics, name: str, description: str, **labels: Sequence[str]) -> None:
        super().__init__(metrics, name, description, labels, 1, persistent=True)

    def add(self, amount: float, *labels: str) -> None:
        self.cells[self.at[labels]] += amount


class Gauge(_Series):
    """The sum over the workers that are running."""

    def __init__(self, metrics: Metrics, name: str, description: str, **labels: Sequence[str]) -> None:
        super().__init__(metrics, name, description, labels, 1, persistent=False)

    def set(self, value: float, *labels: str) -> None:
        self.cells[self.at[labels]] = float(value)


class Histogram(_Series):
    """A count for each bucket, one for what is above them, and the sum. A scrape divides the values by `unit`."""

    def __init__(
        self,
        metrics: Metrics,
        name: str,
        description: str,
        bounds: Sequence[float],
        unit: float = 1,
        **labels: Sequence[str],
    ) -> None:
        super().__init__(metrics, name, description, labels, len(bounds) + 2, persistent=True)
        self.bounds, self._unit, self._sum = [float(bound) for bound in bounds], unit, len(bounds) + 1

    def observe(self, value: float, *labels: str) -> None:
        cells, at = self.cells, self.at[labels]
        cells[at + bisect_left(self.bounds, value)] += 1.0
        cells[at + self._sum] += value

    def _collect(self) -> Iterator[Metric]:
        family, sums = HistogramMetricFamily(self._name, self._description, labels=self._labels), self.sums()
        for values, at in self.at.items():
            add_histogram(family, values, self.bounds, sums[at:], self._unit)
        yield family


def add_histogram(
    family: HistogramMetricFamily, labels: Sequence[str], bounds: Sequence[float], cells: list[float], unit: float = 1
) -> None:
    """Add a series to `family`, from cells that are laid out as in `Histogram`."""
    names = [*(floatToGoString(bound / unit) for bound in bounds), "+Inf"]  # type: ignore[no-untyped-call]
    family.add_metric(labels, list(zip(names, accumulate(cells), strict=False)), cells[len(names)] / unit)


class SharedJson(SharedArray):
    """A JSON value from each worker, for series whose labels are known only at run time. Its size bounds them."""

    _HEAD = struct.Struct("II")  # The length, and a checksum that shows a half-written value.

    def __init__(self, metrics: Metrics, max_bytes: int, *, persistent: bool) -> None:
        super().__init__(metrics, 2 + max_bytes // 8, persistent=persistent)

    def write(self, value: object) -> None:
        text = orjson.dumps(value)
        self.cells.cast("B")[: self._HEAD.size + len(text)] = self._HEAD.pack(len(text), zlib.crc32(text)) + text

    def read(self, row: Any) -> Any:
        """The value in a row, or None if there is none."""
        raw = row.cast("B")
        for _ in range(100):
            length, checksum = self._HEAD.unpack_from(raw)
            if zlib.crc32(text := bytes(raw[self._HEAD.size : self._HEAD.size + length])) == checksum:
                return orjson.loads(text) if text else None
        return None
