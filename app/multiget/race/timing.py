"""The timed part of a race, for any store: every client reads the same multi-gets, in turns, at a limited rate."""

import random
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from multiget.replay.distributions import multiget_sizes

MultiGet = Callable[[list[Any]], Sequence[Any]]
WARM_UP = 0.1
"""The share of the time that is not counted, in which the clients connect and the reader learns."""


@dataclass(frozen=True)
class RateLimits:
    """Limits on all the clients together."""

    seconds: float
    calls_per_second: float
    bytes_per_second: float


@dataclass
class Timings:
    """One client's calls."""

    ms: list[float] = field(default_factory=list)
    """The latency of each call that was answered."""
    failed: int = 0
    differed: int = 0
    """Answers unlike the first client's, as when a key is written between two reads or a replica lags."""


def multi_gets(keys: Sequence[Any], mean: float) -> Iterator[list[Any]]:
    """An endless stream of multi-gets of these keys. Their lengths vary as Facebook's do, up to ten times the mean."""
    rng = np.random.default_rng()
    while True:
        for length in np.minimum(multiget_sizes(rng, 1000, mean), min(len(keys), int(10 * mean))):
            yield [keys[at] for at in rng.choice(len(keys), length, replace=False)]


def run(
    clients: Mapping[str, MultiGet],
    stream: Iterator[list[Any]],
    sizes: Mapping[Any, int],
    limits: RateLimits,
    show: Callable[[float], None],
    failures: tuple[type[Exception], ...],
) -> dict[str, Timings]:
    """Time the clients. Their order is drawn for each multi-get, so that noise and warm caches favour none of them.

    `sizes` has the bytes of each key that exists. `show` is told the seconds that have passed. A call that raises one
    of `failures` counts as failed.
    """
    timings = {name: Timings() for name in clients}
    start = due = time.monotonic()
    end = start + limits.seconds
    for keys in stream:
        counted = time.monotonic() >= start + WARM_UP * limits.seconds
        gap = max(1 / limits.calls_per_second, sum(sizes.get(key, 0) for key in keys) / limits.bytes_per_second)
        answers = {}
        for name in random.sample(list(clients), len(clients)):
            if max(due, time.monotonic()) >= end:
                return timings
            time.sleep(max(due - time.monotonic(), 0))
            due = time.monotonic() + gap
            answers[name] = _timed(clients[name], keys, failures)
        first, _ = answers[next(iter(clients))]
        for name, (values, ms) in answers.items():
            if values is None:
                timings[name].failed += 1
            elif counted:
                timings[name].ms.append(ms)
                timings[name].differed += first is not None and values != first
        show(time.monotonic() - start)
    return timings


def _timed(
    read: MultiGet, keys: list[Any], failures: tuple[type[Exception], ...]
) -> tuple[Sequence[Any] | None, float]:
    started = time.perf_counter()
    try:
        values = read(keys)
    except failures:
        values = None
    return values, (time.perf_counter() - started) * 1000
