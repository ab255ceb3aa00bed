"""Reports on their way to the service. They go with the next plan, or on their own if none comes soon."""

from __future__ import annotations

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from multiget.models import PlannedOpset

Report = dict[str, Any]

_MAX_WAIT_SECONDS = 0.02  # How long a report waits for a plan to go with.
_THREAD_IDLE_SECONDS = 1.0
_MAX_REPORTS = 8192  # While the service is unreachable, the oldest are dropped.
# A request carries the reports of about this many keys, so that the service answers it without its process pool.
_KEYS_PER_REQUEST = 1000


class ReportQueue:
    """Threads may share it."""

    def __init__(self) -> None:
        self._reports: deque[tuple[float, Report]] = deque(maxlen=_MAX_REPORTS)

    def __bool__(self) -> bool:
        return bool(self._reports)

    def add(self, opset: PlannedOpset, sizes: Sequence[float | None] | None, failed: bool, took_ms: float) -> None:
        report: Report = {"ticket": opset["ticket"], "server": opset["server"], "took_ms": float(took_ms)}
        if failed:
            report["failed"] = True
        else:
            if len(opset["keys"]) <= _KEYS_PER_REQUEST:
                report["keys"] = list(opset["keys"])
            if sizes is not None:
                report["sizes"] = [size if size is None or type(size) is int else float(size) for size in sizes]
        self._reports.append((time.monotonic() + _MAX_WAIT_SECONDS, report))

    def take(self) -> list[Report]:
        """The oldest reports, as many as go in one request."""
        taken, keys = [], 0
        with suppress(IndexError):
            while keys < _KEYS_PER_REQUEST and self._reports:
                taken.append(report := self._reports.popleft()[1])
                keys += len(report.get("sizes") or report.get("keys") or ()) or 1
        return taken

    def put_back(self, reports: list[Report]) -> None:
        self._reports.extendleft((0.0, report) for report in reversed(reports))

    def clear(self) -> None:
        self._reports.clear()

    def seconds_until_due(self) -> float:
        """How much longer the oldest report may wait for a plan."""
        try:
            return self._reports[0][0] - time.monotonic()
        except IndexError:
            return _MAX_WAIT_SECONDS


class ThreadFlusher:
    """Calls `flush` while there are reports, from a thread that ends when there have been none for a second."""

    def __init__(self, queue: ReportQueue) -> None:
        self._queue = queue
        self._thread: threading.Thread | None = None

    def start(self, flush: Callable[[], None]) -> None:
        """A thread from before a fork is not alive. If two callers each start a thread, the first of them ends."""
        if (thread := self._thread) is None or not thread.is_alive():
            thread = threading.Thread(target=self._run, args=[flush], name="multiget-reports", daemon=True)
            self._thread = thread
            thread.start()

    def stop(self) -> None:
        """Wait for a flush in progress, so that it leaves no connection open."""
        thread, self._thread = self._thread, None
        if thread is not None and thread.is_alive():
            thread.join()

    def _run(self, flush: Callable[[], None]) -> None:
        last_active = time.monotonic()
        while self._thread is threading.current_thread():
            if self._queue:
                flush()
                last_active = time.monotonic()
            elif time.monotonic() < last_active + _THREAD_IDLE_SECONDS:
                time.sleep(_MAX_WAIT_SECONDS)
            else:
                self._thread = None
                if self._queue:  # A report came since the check above, and its `start` saw this thread as alive.
                    self.start(flush)


class TaskFlusher:
    """Awaits `flush` in a task. If no event loop is running, the reports wait for the next plan."""

    def __init__(self) -> None:
        self._task: asyncio.Task[None] | None = None

    def start(self, flush: Callable[[], Coroutine[Any, Any, None]]) -> None:
        if self._task is None or self._task.done() or self._task.get_loop().is_closed():
            with suppress(RuntimeError):
                self._task = asyncio.get_running_loop().create_task(flush())

    async def stop(self) -> None:
        """Wait for a flush in progress."""
        if self._task is not None and not self._task.done() and self._task.get_loop() is asyncio.get_running_loop():
            await self._task
