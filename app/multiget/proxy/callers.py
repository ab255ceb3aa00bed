"""All of one worker's callers, and the limit on the memory that they hold between them."""

import asyncio
from typing import Any

from multiget.proxy.metrics import EndpointMetrics
from multiget.proxy.settings import ProxySettings
from multiget.runtime.allocator import release_freed_memory

_WORKER_LIMIT = 4  # Times one caller's `max_held_bytes`.
_STALL_SECONDS_OVER_LIMIT = 0.5
# The shortest words take ten times their bytes in memory, so this checks before a sixth of `max_held_bytes` is added.
_CHECKS_PER_HELD_BYTES = 64


class Callers:
    def __init__(self, settings: ProxySettings, metrics: EndpointMetrics, connections: set[Any]) -> None:
        self.settings, self.metrics, self.connections = settings, metrics, connections
        self.waiting_for_store: set[Any] = set()
        self.over_limit = False
        self._unchecked_bytes = 0
        self._check_due = self._memory_to_release = False

    def note_unfinished(self, size: int) -> None:
        """More of an unfinished command has come. They can grow too fast for the regular check alone."""
        self._unchecked_bytes += size
        if self._unchecked_bytes * _CHECKS_PER_HELD_BYTES > self.settings.max_held_bytes and not self._check_due:
            self._check_due = True
            asyncio.get_running_loop().call_soon(self.check_memory)

    def check_memory(self) -> None:
        """The worker calls this a few times a second."""
        self._unchecked_bytes, self._check_due = 0, False
        held, per_caller = sum(caller.held_bytes for caller in self.connections), self.settings.max_held_bytes
        limit = _WORKER_LIMIT * per_caller
        if held > limit:
            held -= self._evict_unfinished(held - limit, limit // 2)
        self.metrics.held.set(held)
        self.over_limit = held > limit
        if held > per_caller:
            self._memory_to_release = True
        elif self._memory_to_release and held < per_caller // 8:
            self._memory_to_release = False
            release_freed_memory()

    def stall_timeout(self, held_bytes: int) -> float:
        """For how many seconds a caller that holds this much may read none of its replies."""
        if self.over_limit or held_bytes > self.settings.max_held_bytes:
            return min(self.settings.stall_seconds, _STALL_SECONDS_OVER_LIMIT)
        return self.settings.stall_seconds

    def _evict_unfinished(self, excess: int, allowance: int) -> int:
        """Close the callers with the largest unfinished commands, and return the bytes that this frees.

        Within `allowance` in all, unfinished commands are not the cause of the excess. The last one is always spared,
        so that any command within `max_command_bytes` can be sent.
        """
        holders = [caller for caller in self.connections if caller.unfinished_bytes]
        holders.sort(key=lambda caller: caller.unfinished_bytes, reverse=True)
        wanted, freed = min(excess, sum(caller.unfinished_bytes for caller in holders) - allowance), 0
        for caller in holders[:-1]:
            if freed >= wanted:
                break
            freed += caller.unfinished_bytes
            caller.evict("unfinished")
        return freed
