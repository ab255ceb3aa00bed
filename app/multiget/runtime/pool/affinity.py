"""Keeping a core free of pool processes for each worker, while it has small requests to answer.

A low priority is not enough: Linux lets a running process finish its slice, which delays a small request by about 4 ms.
"""

import math
import os
from contextlib import suppress
from time import perf_counter

_QUIET_SECONDS = 1.0


class CpuAffinity:
    def __init__(self, workers: int) -> None:
        self.last_inline_at = -math.inf
        """When a small request was last answered."""
        self.processes: set[int] = set()
        self._workers = workers

    def apply(self) -> None:
        """Set the pool's affinity. With no small requests, or no cores beyond the workers', it may run on all."""
        if self.processes and hasattr(os, "sched_setaffinity"):
            allowed = sorted(os.sched_getaffinity(0))
            spare = allowed[self._workers :] if perf_counter() - self.last_inline_at < _QUIET_SECONDS else allowed
            for pid in self.processes:
                with suppress(OSError):
                    os.sched_setaffinity(pid, spare or allowed)
