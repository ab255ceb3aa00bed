"""A planner in another process, which sees the reads of many. When it is away, the reader plans for itself."""

import asyncio
import inspect
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from multiget.learning.learner import PREFERRED
from multiget.redis.calls.call import Call
from multiget.redis.calls.part import Part
from multiget.redis.calls.shared import Shared
from multiget.redis.wire.tables import MARK, SET
from multiget_solvers.kernels.jit import Ints

_AWAY_SECONDS = 2.0
_MOST_KEYS = 2_000  # A larger call is spread evenly whoever plans it, and its JSON would take longer than its plan.

log = logging.getLogger("multiget.redis")


class Remote:
    """It is asked for a call's first plan. Hedges and retries cannot wait for it, so the local learner is taught too.

    It is given each key's replicas and a hash of the key, never the key, and needs no topology.
    """

    def __init__(self, client: Any, shared: Shared) -> None:
        self._client, self._shared = client, shared
        self._limit = shared.watch.patience / 10
        self._threads = ThreadPoolExecutor(32, "multiget-plan")
        self._back_at, self._away = 0.0, False
        self._tasks: set[asyncio.Future[Any]] = set()

    def start(self, call: Call) -> None:
        """Start a call, waiting a moment at most."""
        if not (request := self._request(call)):
            call.start()
            return
        try:
            future = self._threads.submit(self._client.plan, **request[0])
            self._follow(call, future.result(self._limit), request[1])
        except Exception as error:
            self._do_without(call, error)

    def start_soon(self, call: Call, started: Callable[[], None]) -> None:
        """The same on a loop."""

        async def start(fields: dict[str, Any], columns: dict[str, list[int]]) -> None:
            try:
                async with asyncio.timeout(self._limit):
                    if inspect.iscoroutinefunction(self._client.plan):
                        plan = await self._client.plan(**fields)
                    else:
                        plan = await asyncio.wrap_future(self._threads.submit(self._client.plan, **fields))
                if call.left:
                    self._follow(call, plan, columns)
            except Exception as error:
                if call.left:
                    self._do_without(call, error)
            started()

        if request := self._request(call):
            self._tasks.add(task := asyncio.create_task(start(*request)))
            task.add_done_callback(self._tasks.discard)
        else:
            call.start()
            started()

    def _request(self, call: Call) -> tuple[dict[str, Any], dict[str, list[int]]] | None:
        """`plan`'s arguments, and the columns that each of its keys stands for."""
        if monotonic() < self._back_at or call.left > _MOST_KEYS:
            return None
        if self._away:
            self._back_at = monotonic() + _AWAY_SECONDS  # One call finds out whether it is back.
        view, columns, replicas = call.view, dict[str, list[int]](), []
        for column, (key_hash, members) in enumerate(zip(*call.table[MARK : SET + 1].tolist(), strict=True)):
            if not view.sets[members]:
                return None
            if (key := _stand_in(key_hash)) not in columns:
                columns[key] = []
                replicas.append([view.servers[at].name for at in view.sets[members]])
            columns[key].append(column)
        fields: dict[str, Any] = {"keys": list(columns), "replicas": replicas}
        preferred = {view.servers[at].name for at in (view.priority == PREFERRED).nonzero()[0]}
        if preferred := preferred.intersection(name for names in replicas for name in names):
            fields["prefer"] = {"servers": sorted(preferred)}
        return fields, columns

    def _follow(self, call: Call, plan: Any, columns: dict[str, list[int]]) -> None:
        """Nothing is sent unless the plan gives each key, once, to a server that may be asked for it."""
        view, parts = call.view, []
        numbers = {server.name: at for at, server in enumerate(view.servers)}
        for opset in plan["opsets"]:
            at, order = numbers[opset["server"]], np.array([one for key in opset["keys"] for one in columns.pop(key)])
            if not all(at in view.sets[members] for members in set(call.table[SET, order].tolist())):
                raise ValueError("the plan gives a key to a server that does not have it")
            part = Part(call, view.servers[at], int(opset["ticket"]), order, 0, len(order))
            part.tell = partial(self._report, opset)
            parts.append((part, opset["overdue_ms"]))
        if columns:
            raise ValueError("the plan leaves keys out")
        for part, overdue_ms in parts:
            call.add(part, overdue_ms)
        self._back_at, self._away = 0.0, False
        self._shared.planned_remotely += 1

    def _do_without(self, call: Call, error: Exception) -> None:
        if not self._away:
            log.warning("the planner is away (%s), so reads are planned here until it is back", type(error).__name__)
        self._back_at, self._away = monotonic() + _AWAY_SECONDS, True
        call.start()

    def _report(self, opset: Any, part: Part, sizes: Ints | None, failed: bool) -> None:
        key_hashes, took_ms = part.call.table[MARK, part.keys()].tolist(), (monotonic() - part.sent) * 1000
        self._shared.learner.report(part.ticket, sizes, failed, took_ms, part.server.name, key_hashes)
        # A key that is repeated in the call stands once in the opset.
        once = None if sizes is None else list(dict(zip(key_hashes, sizes.tolist(), strict=True)).values())
        try:
            given = once and [size if size >= 0 else None for size in once]
            self._client.report(opset, sizes=given, failed=failed, took_ms=took_ms)
        except Exception as error:
            log.debug("a report to the planner was lost (%s)", type(error).__name__)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for task in self._tasks:
            task.cancel()


def _stand_in(key_hash: int) -> str:
    """Keys of one prefix get one prefix, in letters, since that is how the planner guesses the size of a new key."""
    return f"{chr(97 + (key_hash & 15))}{chr(97 + (key_hash >> 4 & 15))}{chr(97 + (key_hash >> 8 & 3))}:{key_hash}"
