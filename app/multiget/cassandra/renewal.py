"""A value that is made from the driver's metadata, and made again in the background when that changes."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from time import monotonic
from typing import Any, Generic, TypeVar

_T = TypeVar("_T")

WAIT_SECONDS = 0.25
"""How long calls wait for a new value. After that they go on with the old one, or with none."""
_FIRST_BACKOFF, _LONGEST_BACKOFF = 2.0, 600.0

log = logging.getLogger("multiget.cassandra")


class Renewed(Generic[_T]):
    def __init__(self, job: str) -> None:
        """`job` is what making the value is called in the log."""
        self._job = job
        self.value: _T | None = None
        self._source: tuple[Any, ...] = ()
        self._making: Future[None] | None = None
        self._began = self._retry_at = 0.0
        self._backoff = _FIRST_BACKOFF
        self._lock = threading.Lock()

    def renew(self, source: tuple[Any, ...], make: Callable[[], _T | None]) -> "Future[None] | None":
        """Have the value follow these objects, which are compared by identity. Gives a future if it is worth a wait."""
        if not self._making and list(map(id, source)) != list(map(id, self._source)) and monotonic() >= self._retry_at:
            with self._lock:
                if not self._making:
                    self._began, making = monotonic(), Future[None]()
                    making.set_running_or_notify_cancel()  # So that a waiter who gives up cannot cancel it.
                    threading.Thread(
                        target=self._make, args=(source, make, making), name="multiget", daemon=True
                    ).start()
                    self._making = making
        return self._making if self._making and monotonic() < self._began + WAIT_SECONDS else None

    def _make(self, source: tuple[Any, ...], make: Callable[[], _T | None], making: "Future[None]") -> None:
        try:
            self.value, self._source, self._backoff = make(), source, _FIRST_BACKOFF
        except Exception as error:
            log.warning("the reader could not %s (%s), and will try again", self._job, type(error).__name__)
            self._retry_at, self._backoff = monotonic() + self._backoff, min(2 * self._backoff, _LONGEST_BACKOFF)
        with self._lock:
            self._making = None
        making.set_result(None)
