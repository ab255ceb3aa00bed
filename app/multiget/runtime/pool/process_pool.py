"""One worker's pool: its processes, and the queues for them.

There are two lanes, each with its own processes and queue, so that a large multi-get never waits behind a solve
with a budget of half a minute. A process is forked when one is needed, and ended when it has long been idle.
"""

import asyncio
import os
import pickle
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from time import perf_counter
from typing import Any

from multiget.engine.topologies import Topologies
from multiget.errors import BudgetExceededError, OverloadedError
from multiget.runtime import logs
from multiget.runtime.allocator import release_freed_memory
from multiget.runtime.errors import DisconnectedError
from multiget.runtime.metrics import Counter, Gauge, Metrics
from multiget.runtime.pool.affinity import CpuAffinity
from multiget.runtime.pool.jobs import Job, JobResult
from multiget.runtime.pool.solver_process import SolverProcess
from multiget.runtime.processes import exit_code
from multiget.settings import Settings

_MIB = 2**20
# For work that has no budget: reading a body and building its topology. The largest takes a sixth of this.
_UNBUDGETED_SECONDS = 60


class _Lane:
    def __init__(self, name: str, processes: int) -> None:
        self.name, self.slots = name, asyncio.Semaphore(processes)
        self.running = self.queued = 0


class ProcessPool:
    """`on_wait` is given each job's microseconds in the queue. `call_learner` serves a large plan's `LearnerCall`."""

    def __init__(
        self,
        topologies: Topologies,
        settings: Settings,
        metrics: Metrics,
        on_wait: Callable[[float], None],
        call_learner: Callable[[bytes], Awaitable[bytes]],
    ) -> None:
        self._topologies, self._settings = topologies, settings
        self._on_wait, self._call_learner = on_wait, call_learner
        self._jobs = Gauge(
            metrics, "pool_jobs", "Large requests and long solves under way.", state=("running", "queued")
        )
        self._failures = Counter(metrics, "pool_failures", "Pool processes lost in a job.", reason=("overrun", "died"))
        self._lanes = [_Lane(name, settings.pool_processes) for name in ("large requests", "long solves")]
        self._idle: dict[SolverProcess, asyncio.TimerHandle] = {}
        self._unreaped: set[int] = set()
        self.affinity = CpuAffinity(settings.workers)

    def require_capacity(self, long: bool) -> None:
        lane = self._lanes[long]
        if lane.running + lane.queued >= self._settings.pool_processes + self._settings.pool_queue:
            raise OverloadedError(f"the queue for {lane.name} is full; try again shortly")

    async def run(
        self, job: Job, body: Sequence[bytes], reserve: Callable[[int], None], disconnected: asyncio.Future[Any]
    ) -> tuple[list[bytes], JobResult]:
        """The answer's text in chunks, whose size `reserve` may refuse. `disconnected` ends with the connection."""
        async with self._slot(job, disconnected):
            process = self._take()
            try:
                kind, value, text = await self._run_job(process, job, body, reserve, disconnected)
            except BaseException:
                self._end(process)
                raise
            loop = asyncio.get_running_loop()
            self._idle[process] = loop.call_later(self._settings.pool_idle_seconds, self._end_idle, process)
        if kind == "long":
            return await self.run(job._replace(long=True), body, reserve, disconnected)
        if kind == "error":
            raise value
        return text, value

    def close(self) -> None:
        for process in list(self._idle):
            self._end(process)
        while self._unreaped:
            os.waitpid(self._unreaped.pop(), 0)

    @asynccontextmanager
    async def _slot(self, job: Job, disconnected: asyncio.Future[Any]) -> AsyncIterator[None]:
        self.require_capacity(job.long)
        lane, arrived = self._lanes[job.long], perf_counter()
        self._count(lane, queued=1)
        try:
            async with _timeout(self._settings.pool_wait_seconds, disconnected):
                await lane.slots.acquire()
        except TimeoutError:
            raise OverloadedError(f"the queue for {lane.name} is moving too slowly; try again shortly") from None
        finally:
            self._count(lane, queued=-1)
        self._on_wait((perf_counter() - arrived) * 1e6)
        self._count(lane, running=1)
        try:
            yield
        finally:
            self._count(lane, running=-1)
            lane.slots.release()

    def _count(self, lane: _Lane, *, running: int = 0, queued: int = 0) -> None:
        lane.running += running
        lane.queued += queued
        self._jobs.set(sum(one.running for one in self._lanes), "running")
        self._jobs.set(sum(one.queued for one in self._lanes), "queued")

    def _take(self) -> SolverProcess:
        """The process that worked last, so that the others can time out; or a new one."""
        while self._idle:
            process, timer = self._idle.popitem()
            timer.cancel()
            if not process.has_ended():
                return process
            self._end(process)
        try:
            process = SolverProcess(self._topologies, self._settings.pool_memory_bytes)
        except OSError as error:
            logs.warning("cannot start a pool process", reason=error.strerror)
            raise OverloadedError("no process can be started for this request; try again shortly") from None
        self.affinity.processes.add(process.pid)
        self.affinity.apply()
        return process

    def _end_idle(self, process: SolverProcess) -> None:
        """With the last process, the worker also gives back the memory that large bodies passed through."""
        self._end(process)
        if not self._idle and not any(lane.running for lane in self._lanes):
            release_freed_memory()

    def _end(self, process: SolverProcess) -> None:
        if timer := self._idle.pop(process, None):
            timer.cancel()
        process.end()
        self.affinity.processes.discard(process.pid)
        self._unreaped.add(process.pid)
        self._reap(process.pid)

    def _reap(self, pid: int) -> None:
        """It polls, since a large process takes a while to die."""
        if pid in self._unreaped and exit_code(pid) is None:
            asyncio.get_running_loop().call_later(0.05, self._reap, pid)
        else:
            self._unreaped.discard(pid)

    async def _run_job(
        self,
        process: SolverProcess,
        job: Job,
        body: Sequence[bytes],
        reserve: Callable[[int], None],
        disconnected: asyncio.Future[Any],
    ) -> tuple[str, Any, list[bytes]]:
        """Send a job, and answer the process's messages until its last one."""
        grace = self._settings.overrun_seconds + sum(map(len, body)) / _MIB
        try:
            # A short job goes on when its client leaves: the topology that it builds will serve the retry.
            async with _timeout(_UNBUDGETED_SECONDS + grace, disconnected if job.long else None) as deadline:
                await process.send("job", job, body)
                while True:
                    kind, value, size = await process.receive()
                    if kind == "deadline" and not deadline.expired():
                        deadline.reschedule(asyncio.get_running_loop().time() + value + grace)
                    elif kind == "fetch":
                        layout = self._topologies.held(value)
                        await process.send("reply", None, [pickle.dumps(layout, protocol=5)] if layout else [])
                    elif kind == "call_learner":
                        await process.send(
                            "reply", None, [await self._call_learner(b"".join(await process.read(size)))]
                        )
                    elif kind == "offer":
                        await process.send("reply", self._topologies.held(value) is None)
                    elif kind == "topology":
                        self._topologies.adopt(pickle.loads(b"".join(await process.read(size))))
                    elif kind != "deadline":
                        reserve(size)
                        return kind, value, await process.read(size)
        except TimeoutError:
            self._count_failure("overrun", process, job)
            raise BudgetExceededError(
                "the solve ran past its time and was ended; raise budget_ms, or send less"
            ) from None
        except ConnectionError:
            self._count_failure("died", process, job)
            raise OverloadedError("the process with this request has ended, perhaps for lack of memory") from None

    def _count_failure(self, reason: str, process: SolverProcess, job: Job) -> None:
        self._failures.add(1, reason)
        logs.warning("a pool process is lost", reason=reason, process=process.pid, route=job.route)


@asynccontextmanager
async def _timeout(seconds: float, disconnected: asyncio.Future[Any] | None) -> AsyncIterator[asyncio.Timeout]:
    """A time-out that also ends, with `DisconnectedError`, as soon as `disconnected` is done."""
    task, waiting, left = asyncio.current_task(), True, False

    def leave(_: object) -> None:
        nonlocal left
        if waiting and task is not None:
            left = task.cancel()

    if disconnected is not None:
        disconnected.add_done_callback(leave)
    try:
        async with asyncio.timeout(seconds) as deadline:
            yield deadline
    except asyncio.CancelledError:
        if left and task is not None and not task.uncancel():
            raise DisconnectedError("the client went away") from None
        raise
    finally:
        waiting = False
