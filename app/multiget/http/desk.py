"""Where the requests that have a body are answered: small ones on the event loop, and the rest in the pool."""

import asyncio
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import orjson
from starlette.types import Receive, Scope, Send

from multiget.engine import answering, reading, rehearsal, verbatim, weight
from multiget.engine.topologies import Topologies
from multiget.errors import MultigetError, OverloadedError
from multiget.http.access import Token
from multiget.http.backlog import Backlog
from multiget.http.bodies import Holding, Room
from multiget.http.named import read_named
from multiget.http.plans import Plans
from multiget.http.tally import Tally
from multiget.runtime.allocator import keep_freed_memory
from multiget.runtime.errors import DisconnectedError, StartupError, internal_error
from multiget.runtime.metrics import Metrics
from multiget.runtime.pool import jobs
from multiget.runtime.pool.jobs import Job
from multiget.runtime.pool.lanes import Pool
from multiget.runtime.pool.packed import GZIP, unpack_quickly
from multiget.runtime.problems import Headers, Problem
from multiget.settings import Settings

QUICK_ROUTES = ("partition", "plan", "locate")
"""Those on which `answer_now` may be tried."""
REFUSED = "multiget.refused"
"""In an ASGI scope, the error with which the connection has already answered the request."""
TRIED = "multiget.tried"
"""In an ASGI scope, the job that `answer_now` gave in place of an answer."""
_JSON = (b"content-type", b"application/json")
_BEHIND = "this worker is behind, and an answer would come too late; go without, or try elsewhere"
_TURNED_AWAY = Problem.of(OverloadedError(_BEHIND))
_WAIT = Job("a small plan that waits for a large one of its cluster")


class Desk:
    def __init__(self, settings: Settings) -> None:
        self.token = Token.configured(settings)
        self.topologies = _topologies(settings)
        self.metrics = Metrics(settings.workers)
        self.tally = Tally(self.metrics, settings.access_log)
        self.plans = Plans(self.topologies, settings, self.metrics)
        self.pool = Pool(self.topologies, settings, self.metrics, self.tally.waited, self.plans.consult)
        self._room = Room(settings, self.metrics)
        self._backlog = Backlog(settings.shed_after_ms)
        self._inline_bytes = min(settings.inline_bytes, settings.max_body_bytes)
        self.metrics.attach(0)

    def require_token(self, headers: Headers) -> None:
        if self.token is not None:
            self.token.require(headers)

    def answer_now(self, route: str, headers: Headers, body: bytes) -> bytes | Problem | Job:
        """The connection's shortcut for a small body: the answer, or else what `serve` should go on with."""
        started = perf_counter()
        if not self._backlog.admits(started):
            self.tally.request(route, "overloaded", started)
            return _TURNED_AWAY
        try:
            self.require_token(headers)
            outcome = self._inline(route, body, started)
        except Exception as caught:
            error = _as_ours(caught, route)
            self.tally.request(route, error.code, started)
            return Problem.of(error)
        if type(outcome) is bytes:
            self.tally.request(route, "ok", started)
            self.pool.cores.small_at = started
        return outcome

    async def serve(self, job: Job, scope: Scope, receive: Receive, send: Send) -> None:
        """Read a request's body, and answer it."""
        started = perf_counter()
        with Holding(self._room) as holding:
            try:
                chunks = await self._answer(job, scope, receive, holding, started)
            except Exception as caught:
                error = scope.get(REFUSED) or _as_ours(caught, job.route)
                self.tally.request(job.route, error.code, started)
                if not isinstance(caught, DisconnectedError):
                    await Problem.of(error).send(send, close=not holding.has_whole_body)
            else:
                self.tally.request(job.route, "ok", started)
                await _send_json(send, chunks)

    async def _answer(self, job: Job, scope: Scope, receive: Receive, holding: Holding, started: float) -> list[bytes]:
        self.require_token(scope["headers"])
        if holding.check_declared(scope["headers"]) > self._inline_bytes:
            self.pool.require_room(job.long)
        body = await holding.read(receive)
        outcome = scope.get(TRIED) or job
        if outcome is job and job.route in QUICK_ROUTES and sum(map(len, body)) <= self._inline_bytes:
            if not self._backlog.admits(perf_counter()):
                raise OverloadedError(_BEHIND)
            outcome = self._inline(job.route, b"".join(body), perf_counter())
        if outcome is _WAIT:
            await self.plans.until_free()
            outcome = self._inline(job.route, b"".join(body), perf_counter())
        if isinstance(outcome, bytes):
            holding.add_answer(len(outcome))
            self.pool.cores.small_at = started
            return [outcome]
        gone: asyncio.Future[Any] = asyncio.ensure_future(receive())
        try:
            text, done = await self.pool.run(outcome, body, holding.add_answer, gone)
            if gone.done():
                raise DisconnectedError("the client went away")
        finally:
            gone.cancel()
        if done.figures is not None:
            self.tally.partition(done.figures, (perf_counter() - started) * 1e6)
        return text

    def _inline(self, route: str, body: bytes, started: float) -> bytes | Job:
        """The answer if it is quick to give, else the job for the pool."""
        if body[:2] == GZIP:
            if (text := unpack_quickly(body, self._inline_bytes)) is None:
                return Job(route)
            body = text
        if route == "partition":
            return self._partition(body, started)
        return self._plan(body) if route == "plan" else self._locate(body)

    def _partition(self, body: bytes, started: float) -> bytes | Job:
        topologies = self.topologies
        if found := verbatim.partition(topologies, body):
            text, figures = found
        elif weight.is_light(topologies, request := reading.read_partition(topologies, body)):
            text, figures, _ = jobs.partition(topologies, request, perf_counter() - started)
        else:
            return Job("partition", long=jobs.is_long(request))
        self.tally.partition(figures, (perf_counter() - started) * 1e6)
        return text

    def _plan(self, body: bytes) -> bytes | Job:
        request = reading.read_plan(self.topologies, body)
        if not weight.is_light(self.topologies, request):
            return Job("plan")
        return _WAIT if request.cluster == self.plans.busy else orjson.dumps(self.plans.clusters.plan(request))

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


def _as_ours(error: Exception, route: str) -> MultigetError:
    """Call it while `error` is being handled."""
    return error if isinstance(error, MultigetError) else internal_error(route)


async def _send_json(send: Send, chunks: Sequence[bytes]) -> None:
    headers = [_JSON, (b"content-length", b"%d" % sum(map(len, chunks)))]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    for at, chunk in enumerate(chunks, 1):
        await send({"type": "http.response.body", "body": chunk, "more_body": at < len(chunks)})
        if at < len(chunks):
            await asyncio.sleep(0)  # A client that reads fast never makes `send` wait.
