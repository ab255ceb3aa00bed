"""What every reader offers for rolling it out: a share of the calls, and the timing of both paths."""

import random
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from time import perf_counter
from typing import Any, TypeVar

from multiget.reading.metrics import Collector, Latency
from multiget.reading.options import checked_share, starting_share
from multiget.reading.spans import span, tracer

T = TypeVar("T")


class Rollout:
    """The base of a reader. A call's path is "reader", or "client" if the wrapped client serves it."""

    def __init__(self, share: float, span_attributes: dict[str, Any]) -> None:
        """`span_attributes` name the store, as `db.system.name` and `server.address` do."""
        self._share, self._span_attributes = starting_share(share), span_attributes
        self._latencies = {"reader": Latency(), "client": Latency()}
        self._random = random.Random().random  # The program may count on the sequence of the global generator.

    @property
    def share(self) -> float:
        """The share of calls that the reader serves, from 0 to 1. The wrapped client serves the rest."""
        return self._share

    @share.setter
    def share(self, share: float) -> None:
        self._share = checked_share(share)

    def collector(self, prefix: str = "multiget_reader") -> Collector:
        """For `prometheus_client.REGISTRY.register`. Two readers in one registry need different prefixes."""
        return Collector(prefix, self._stats, self._latencies)

    def _stats(self) -> dict[str, Any]:
        """`ready`, `share`, `problems`, the counters and `servers`. It must send nothing to the store."""
        raise NotImplementedError

    def _in_share(self) -> bool:
        return self._share == 1 or self._random() < self._share

    def _timed(self, operation: str, size: int, path: str, read: Callable[..., T], *arguments: Any) -> T:
        began = perf_counter()
        try:
            if not (tracing := tracer()):
                return read(*arguments)
            with self._span(tracing, operation, size, path):
                return read(*arguments)
        finally:
            self._latencies[path].observe(perf_counter() - began)

    async def _timed_async(
        self, operation: str, size: int, path: str, read: Callable[..., Awaitable[T]], *arguments: Any
    ) -> T:
        began = perf_counter()
        try:
            if not (tracing := tracer()):
                return await read(*arguments)
            with self._span(tracing, operation, size, path):
                return await read(*arguments)
        finally:
            self._latencies[path].observe(perf_counter() - began)

    def _span(self, tracing: Any, operation: str, size: int, path: str) -> AbstractContextManager[None]:
        batch = {"db.operation.batch.size": size} if size > 1 else {}
        return span(tracing, operation, {**self._span_attributes, **batch, "multiget.path": path})
