"""A planner in another process, which sees the reads of many. When it is away, the reader plans for itself."""

import asyncio
import inspect
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from multiget.learning.learner import DOWN, PREFERRED
from multiget.reading.attempt import Attempt
from multiget.reading.dispatcher import Dispatcher
from multiget.reading.scheduler import Scheduler
from multiget_solvers.kernels.jit import Ints

_AWAY_SECONDS = 2.0
_MOST_ROWS = 2_000  # A larger call is spread evenly whoever plans it, and its JSON would take longer than its plan.


@dataclass
class _Request:
    fields: dict[str, Any]
    """The arguments of the client's `plan`."""
    rows: dict[str, list[int]]
    """The rows that each of its keys stands for."""
    servers: dict[str, Any]
    key_hashes: dict[int, int]


class RemotePlanner:
    """It makes a call's first plan. Hedges and retries cannot wait for it, so the local learner is taught too.

    It is given each row's replicas and a hash of its key, never the key, and needs no topology.
    """

    def __init__(self, client: Any, dispatcher: Dispatcher, log: logging.Logger) -> None:
        self._client, self._dispatcher, self._log = client, dispatcher, log
        self._limit = dispatcher.stall_timeout / 10
        self._threads = ThreadPoolExecutor(32, "multiget-plan")
        self._back_at, self._away = 0.0, False
        self._tasks: set[asyncio.Future[Any]] = set()

    def start(self, call: Scheduler[Any]) -> None:
        """In place of the call's own `start`. It waits for the planner for a moment at most."""
        if not (request := self._request(call)):
            call.start(monotonic())
            return
        future = self._threads.submit(self._client.plan, **request.fields)
        try:
            future.exception(self._limit)
        except TimeoutError as error:
            self._do_without(call, error)
        else:
            self._follow(call, future, request)

    def start_soon(self, call: Scheduler[Any], started: Callable[[], None]) -> None:
        """The same on an event loop. `started` is called when the call has its plan."""
        if not (request := self._request(call)):
            call.start(monotonic())
            started()
            return

        async def plan() -> Any:
            async with asyncio.timeout(self._limit):
                if inspect.iscoroutinefunction(self._client.plan):
                    return await self._client.plan(**request.fields)
                return await asyncio.wrap_future(self._threads.submit(self._client.plan, **request.fields))

        def planned(task: "asyncio.Future[Any]") -> None:
            self._tasks.discard(task)
            if not task.cancelled():
                task.exception()  # Otherwise asyncio logs it, if the call is over.
                if call.left:
                    self._follow(call, task, request)
                started()

        self._tasks.add(task := asyncio.create_task(plan()))
        task.add_done_callback(planned)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for task in list(self._tasks):
            if not task.get_loop().is_closed():
                task.cancel()

    def _request(self, call: Scheduler[Any]) -> _Request | None:
        now = monotonic()
        if now < self._back_at or call.left > _MOST_ROWS:
            return None
        if self._away:
            self._back_at = now + _AWAY_SECONDS  # One call finds out whether it is back.
        rows = call.open_rows()
        topology, set_of, key_hashes, priority, _ = call.candidates(rows, now)
        names, priorities = [server.name for server in topology.servers], priority.tolist()
        live = {one: [names[at] for at in topology.sets[one] if priorities[at] != DOWN] for one in set(set_of.tolist())}
        request = _Request({}, {}, dict(zip(names, topology.servers, strict=True)), {})
        replicas: dict[str, list[str]] = {}
        for row, one, key_hash in zip(rows.tolist(), set_of.tolist(), key_hashes.tolist(), strict=True):
            key = _stand_in(key_hash)
            if not live[one] or replicas.setdefault(key, live[one]) != live[one]:
                return None
            request.rows.setdefault(key, []).append(row)
            request.key_hashes[row] = key_hash
        request.fields = {"keys": list(replicas), "replicas": list(replicas.values())}
        preferred = {name for name, priority in zip(names, priorities, strict=True) if priority == PREFERRED}
        if preferred := preferred.intersection(name for one in live.values() for name in one):
            request.fields["prefer"] = {"servers": sorted(preferred)}
        return request

    def _follow(self, call: Scheduler[Any], future: Any, request: _Request) -> None:
        """Nothing is sent unless the plan gives each key, once, to a server that may be asked for it."""
        replicas, attempts = dict(zip(request.fields["keys"], request.fields["replicas"], strict=True)), []
        try:
            for opset in future.result()["opsets"]:
                if not all(opset["server"] in replicas.pop(key) for key in opset["keys"]):
                    raise ValueError("the plan gives a key to a server that does not have it")
                order = np.array([row for key in opset["keys"] for row in request.rows[key]])
                attempt = call.attempt(request.servers[opset["server"]], order, 0, len(order))
                attempt.reporter = partial(self._report, opset, [request.key_hashes[row] for row in order.tolist()])
                attempts.append((attempt, int(opset["ticket"]), opset["overdue_ms"]))
            if replicas:
                raise ValueError("the plan leaves keys out")
        except Exception as error:
            self._do_without(call, error)
            return
        for attempt, ticket, overdue_ms in attempts:
            call.add(attempt, ticket, 0.0, overdue_ms)
        self._back_at, self._away = 0.0, False
        self._dispatcher.budget.first_attempts += len(attempts)
        self._dispatcher.planned_remotely += 1

    def _do_without(self, call: Scheduler[Any], error: Exception) -> None:
        if not self._away:
            kind = type(error).__name__
            self._log.warning("the planner is away (%s), so reads are planned here until it is back", kind)
        self._back_at, self._away = monotonic() + _AWAY_SECONDS, True
        call.start(monotonic())

    def _report(self, opset: Any, key_hashes: list[int], attempt: Attempt, sizes: Ints | None, failed: bool) -> None:
        took_ms = (monotonic() - getattr(attempt, "sent_at", monotonic())) * 1000
        self._dispatcher.learner.report(attempt.ticket, sizes, failed, took_ms, attempt.server.name, key_hashes)
        # A key that is repeated in the call stands once in the opset.
        once = None if sizes is None else list(dict(zip(key_hashes, sizes.tolist(), strict=True)).values())
        try:
            given = once and [size if size >= 0 else None for size in once]
            self._client.report(opset, sizes=given, failed=failed, took_ms=took_ms)
        except Exception as error:
            self._log.debug("a report to the planner was lost (%s)", type(error).__name__)


def _stand_in(key_hash: int) -> str:
    """Keys of one prefix get one prefix, in letters, since that is how the planner guesses the size of a new key."""
    return f"{chr(97 + (key_hash & 15))}{chr(97 + (key_hash >> 4 & 15))}{chr(97 + (key_hash >> 8 & 3))}:{key_hash}"
