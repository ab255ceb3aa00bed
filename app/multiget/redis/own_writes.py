"""When this process last wrote each key, so that it never reads one from a replica that may not have the write yet."""

import mmap
from collections.abc import Sequence
from math import inf
from time import monotonic
from typing import Any

CELLS = 2**17
"""Keys share these by their hashes. So the memory is 1 MB at most, and a collision sends a read to the primary."""

Write = Sequence[int] | None
"""The cells of a write's keys, each `hash(key) % CELLS` of a key's bytes. None if it could be any key."""


class OwnWrites:
    """Threads share it without a lock. A write is entered in `in_flight` before it is sent, and `end` takes it out."""

    def __init__(self) -> None:
        self.in_flight: dict[object, Write] = {}
        self.latest = self._any_key_at = -inf
        self._times: Any = None

    def end(self, token: object, write: Write, lingers: float = 0.0) -> None:
        """A write that got no answer `lingers`: the server may still run it for so many seconds."""
        now = monotonic() + lingers
        if write is None:
            if self._any_key_at < now:
                self._any_key_at = now
        else:
            times = self._times or self._allocate()
            for cell in write:
                if times[cell] < now:
                    times[cell] = now
        if self.latest < now:
            self.latest = now
        self.in_flight.pop(token, None)

    def _allocate(self) -> Any:
        """Pages come zeroed as they are first touched, so a client that writes little pays little."""
        table = memoryview(mmap.mmap(-1, 8 * CELLS, access=mmap.ACCESS_COPY)).cast("d")
        self._times = vars(self).setdefault("_table", table)
        return self._times

    def after_fork(self, lingers: float) -> None:
        """The writes that the parent's other threads had in flight will never end here."""
        for token, write in list(self.in_flight.items()):
            self.end(token, write, lingers)

    def times(self, keys: Sequence[bytes]) -> Any:
        """For each key, in an array: a time by which all its writes had been answered. Infinite if one has not been."""
        import numpy as np

        unanswered = list(
            self.in_flight.copy().values()
        )  # First, since a write that ends meanwhile is then in the table.
        cells = np.fromiter(map(hash, keys), np.int64, len(keys)) % CELLS
        times = np.frombuffer(self._times)[cells] if self._times else np.zeros(len(keys))
        times[times == 0] = -inf
        if None in unanswered:
            times[:] = inf
        elif unanswered:
            busy = {cell for write in unanswered for cell in write or ()}
            times[[cell in busy for cell in cells.tolist()]] = inf
        return np.maximum(times, self._any_key_at)
