"""Refusing small requests when the worker cannot keep up, so that the rest are answered in time to be of use.

Small requests queue in their sockets. Each iteration of the event loop reads all that have arrived, so the length of an
iteration is about how long a request waits. As in CoDel, a burst is served whole, and only a standing queue is shed.
While shedding, an iteration serves requests for the target delay, and refuses the rest unparsed, which is far cheaper.
"""

import asyncio
import math
from time import perf_counter

# Shedding starts when two iterations in a row each have over _MIN_QUEUE requests and last over _SLOW_FACTOR targets.
# So callers that keep no more than _MIN_QUEUE requests in flight are never refused, however slow the machine.
_MIN_QUEUE, _SLOW_FACTOR = 64, 2
# It stops when no iteration has had over _MIN_QUEUE requests for this many targets. While shedding, an iteration
# still serves half of _MIN_QUEUE, so that twice the capacity stays above _MIN_QUEUE even if requests are slow.
_RECOVERY_FACTOR = 25


class LoadShedder:
    def __init__(self, target_ms: float) -> None:
        """A target of 0 refuses nothing."""
        self._target = target_ms / 1000 or math.inf
        self._requests = 0  # In this iteration.
        self._iteration_start = self._last_slow_end = self._shed_until = -math.inf

    def admits(self, now: float) -> bool:
        self._requests += 1
        if self._requests == 1:
            self._iteration_start = now
            asyncio.get_running_loop().call_soon(self._end_iteration)
        if now - self._iteration_start <= self._target or self._requests <= _MIN_QUEUE // 2:
            return True
        shedding = self._iteration_start <= self._shed_until
        follows_slow = self._iteration_start - self._last_slow_end < self._target
        if self._requests > _MIN_QUEUE and (shedding or (follows_slow and self._is_slow(now))):
            self._shed_until = now + _RECOVERY_FACTOR * self._target
        return self._iteration_start > self._shed_until

    def _is_slow(self, now: float) -> bool:
        return self._requests > _MIN_QUEUE and now - self._iteration_start > _SLOW_FACTOR * self._target

    def _end_iteration(self) -> None:
        if self._is_slow(now := perf_counter()):
            self._last_slow_end = now
        self._requests = 0
