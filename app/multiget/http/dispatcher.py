"""Where the requests that have a body are answered: small ones on the event loop, and the rest in the pool."""

import asyncio
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import orjson
from starlette.types import Receive, Scope, Send

from multiget.engine import answering, fast_partition, reading, rehearsal, weight
from multiget.engine.topologies import Topologies
from multiget.errors import MultigetError, OverloadedError
from multiget.http.access import Token
from multiget.http.bodies import MemoryBudget, Reservation
from multiget.http.learners import Learners
from multiget.http.load_shedder import LoadShedder
from multiget.http.metrics import ServiceMetrics
from multiget.http.named_topologies import read_named
from multiget.runtime.allocator import keep_freed_memory
from multiget.runtime.errors import DisconnectedError, StartupError, internal_error
from multiget.runtime.metrics import Metrics
from multiget.runtime.pool import jobs
from multiget.runtime.pool.gzip_bodies import GZIP, try_decompress
from multiget.runtime.pool.jobs import Job
from multiget.runtime.pool.process_pool import ProcessPool
from multiget.runtime.problems import Headers, Problem
from multiget.settings import Settings

INLINE_ROUTES = ("partition", "plan", "locate")
"""The routes whose small requests may be answered on the event loop."""
SCOPE_ERROR = "multiget.error"
"""In an ASGI scope, the error with which the connection has already answered the request."""
SCOPE_JOB = "multiget.job"
"""In an ASGI scope, the job that `try_inline` returned in place of an answer."""
_JSON = (b"content-type", b"application/json")
_SHED_DETAIL = "this worker is behind, and an answer would come too late; read without a plan, or try elsewhere"
_SHED = Problem.of(OverloadedError(_SHED_DETAIL))
_WAIT = Job("a small plan that waits for a large one of its cluster")


class Dispatcher:
    def __init__(self, settings: Settings) -> None:
        self.token = Token.configured(settings)
        self.topologies = _topologies(settings)
        self.registry = Metrics(settings.workers)
        self.metrics = ServiceMetrics(self.registry, settings.access_log)
        self.learners = Learners(self.topologies, settings, self.registry, self.metrics.ignored_reports)
        self.pool = ProcessPool(
            self.topologies, settings, self.registry, self.metrics.queue_wait, self.learners.call_learner
        )
        self._budget = MemoryBudget(settings, self.registry)
        self._shedder = LoadShedder(settings.shed_after_ms)
        self._inline_bytes = min(settings.inline_bytes, settings.max_body_bytes)
        self.registry.attach(0)

    def require_token(self, headers: Headers) -> None:
        if self.token is not None:
            self.token.require(headers)

    def try_inline(self, route: str, headers: Headers, body: bytes) -> bytes | Problem | Job:
        """For the fast path: the answer to a small body, its error, or else the job that `serve` should go on with."""
        started = perf_counter()
        if not self._shedder.admits(started):
            self.metrics.request(route, "overloaded", started)
            return _SHED
        try:
            self.require_token(headers)
            outcome = self._inline(route, body, started)
        except Exception as caught:
            error = _as_service_error(caught, route)
            self.metrics.request(route, error.code, started)
            return Problem.of(error)
        if type(outcome) is bytes:
            self.metrics.request(route, "ok", started)
            self.pool.affinity.last_inline_at = started
        return outcome

    async def serve(self, job: Job, scope: Scope, receive: Receive, send: Send) -> None:
        """Read a request's body, and answer it."""
        started = perf_counter()
        with Reservation(self._budget) as reservation:
            try:
                chunks = await self._answer(job, scope, receive, reservation, started)
            except Exception as caught:
                error = scope.get(SCOPE_ERROR) or _as_service_error(caught, job.route)
                self.metrics.request(job.route, error.code, started)
                if not isinstance(caught, DisconnectedError):
                    await Problem.of(error).send(send, close=not reservation.has_whole_body)
            else:
                self.metrics.request(job.route, "ok", started)
                await _send_json(send, chunks)

    async def _answer(
        self, job: Job, scope: Scope, receive: Receive, reservation: Reservation, started: float
    ) -> list[bytes]:
        self.require_token(scope["headers"])
        if reservation.check_declared(scope["headers"]) > self._inline_bytes:
            self.pool.require_capacity(job.long)
        body = await reservation.read(receive)
        outcome = scope.get(SCOPE_JOB) or job
        if outcome is job and job.route in INLINE_ROUTES and sum(map(len, body)) <= self._inline_bytes:
            if not self._shedder.admits(perf_counter()):
                raise OverloadedError(_SHED_DETAIL)
            outcome = self._inline(job.route, b"".join(body), perf_counter())
        if outcome is _WAIT:
            await self.learners.wait_until_free()
            outcome = self._inline(job.route, b"".join(body), perf_counter())
        if isinstance(outcome, bytes):
            reservation.add_answer(len(outcome))
            self.pool.affinity.last_inline_at = started
            return [outcome]
        disconnected: asyncio.Future[Any] = asyncio.ensure_future(receive())
        try:
            text, result = await self.pool.run(outcome, body, reservation.add_answer, disconnected)
            if disconnected.done():
                raise DisconnectedError("the client went away")
        finally:
            disconnected.cancel()
        for reason, count in result.ignored_reports:
            self.metrics.ignored_reports(reason, count)
        if result.stats is not None:
            self.metrics.partition(result.stats, (perf_counter() - started) * 1e6)
        return text

    def _inline(self, route: str, body: bytes, started: float) -> bytes | Job:
        """The answer if it is quick to give, else the job for the pool."""
        if body[:2] == GZIP:
            if (text := try_decompress(body, self._inline_bytes)) is None:
                return Job(route)
            body = text
        if route == "partition":
            return self._partition(body, started)
        return self._plan(body) if route == "plan" else self._locate(body)

    def _partition(self, body: bytes, started: float) -> bytes | Job:
        topologies = self.topologies
        if found := fast_partition.partition(topologies, body):
            text, stats = found
        elif weight.is_light(topologies, request := reading.read_partition(topologies, body)):
            text, stats, _ = jobs.partition(topologies, request, perf_counter() - started)
        else:
            return Job("partition", long=jobs.is_long(request))
        self.metrics.partition(stats, (perf_counter() - started) * 1e6)
        return text

    def _plan(self, body: bytes) -> bytes | Job:
        request = reading.read_plan(self.topologies, body)
        if not weight.is_light(self.topologies, request):
            return Job("plan")
        return _WAIT if request.cluster == self.learners.busy else orjson.dumps(self.learners.clusters.plan(request))

    def _locate(self, body: bytes) -> bytes | Job:
        request = reading.read_locate(self.topologies, body)
        if not weight.is_light(self.topologies, request):
            return Job("locate")
        return orjson.dumps(answering.locate(self.topologies, request))


def _topologies(settings: Settings) -> Topologies:
    try:
        topologies = Topologies(settings.limits, settings.cache_bytes, read_named(settings))
    except MultigetError as error:
        raise StartupError(f"a topology given at start-up cannot be used: {error.detail}") from None
    keep_freed_memory()
    rehearsal.rehearse()
    return topologies


def _as_service_error(error: Exception, route: str) -> MultigetError:
    """Call it while `error` is being handled."""
    return error if isinstance(error, MultigetError) else internal_error(route)


async def _send_json(send: Send, chunks: Sequence[bytes]) -> None:
    headers = [_JSON, (b"content-length", b"%d" % sum(map(len, chunks)))]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    for at, chunk in enumerate(chunks, 1):
        await send({"type": "http.response.body", "body": chunk, "more_body": at < len(chunks)})
        if at < len(chunks):
            await asyncio.sleep(0)  # A client that reads fast never makes `send` wait.
