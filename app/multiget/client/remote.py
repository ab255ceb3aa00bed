"""The service's clients, for threads and for asyncio. `_Remote` has the logic, and its subclasses only the I/O."""

from __future__ import annotations

import asyncio
import math
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, Unpack, cast

from multiget.client.async_pool import AsyncPool
from multiget.client.base import Base, Keys, KeyType, Options, PlanOptions
from multiget.client.call import Call, Result, Step, TopologyRef, post
from multiget.client.pending import PendingOpsets, check_report
from multiget.client.pool import Pool
from multiget.client.reports import ReportQueue, TaskFlusher, ThreadFlusher
from multiget.client.wire import Address
from multiget.errors import MultigetError
from multiget.plans import no_plan

if TYPE_CHECKING:
    from multiget.models import Answer, Plan, PlannedOpset

_DEFAULT_BUDGET_MS = 1_000  # What the service gives a named algorithm when the request sets no budget.


class _Remote(Base, ABC):
    def __init__(
        self,
        url: str,
        topology: Mapping[str, Any] | str | None = None,
        *,
        token: str | None = None,
        timeout: float = 1.0,
        retries: int = 3,
        tls: ssl.SSLContext | None = None,
        cluster: str = "default",
    ) -> None:
        """A client for one cluster. It connects on its first call.

        `topology` is the cluster, or a name that the service was started with. `timeout` is the seconds that a call
        may take with all its `retries`, over and above the solver's budget. `tls` replaces the system's certificates.
        Clients that give the same `cluster` label share what the service learns.
        """
        super().__init__()
        if not 0 < timeout < math.inf or retries < 0:
            raise ValueError(f"timeout is {timeout} and retries is {retries}; give seconds above 0, and 0 or more")
        self._address, self._topology = Address(url, token, tls), TopologyRef(topology)
        self._timeout, self._retries, self._cluster = timeout, retries, cluster
        self._pending, self._reports = PendingOpsets(), ReportQueue()
        self._set_up_io()

    @abstractmethod
    def _set_up_io(self) -> None:
        """Make the connection pool and the flusher."""

    @abstractmethod
    def _start_flusher(self) -> None:
        """Make sure that the queued reports are sent soon, even if no plan follows."""

    def report(
        self,
        opset: PlannedOpset,
        sizes: Sequence[float | None] | None = None,
        *,
        failed: bool = False,
        took_ms: float | None = None,
    ) -> None:
        """Say that a reply is in, with the bytes of each key or None for a miss; or that the read `failed`.

        It never waits, and is not awaited: the report goes with the next plan, or soon after.
        """
        now = time.monotonic()
        check_report(opset, sizes, took_ms)
        origin = self._pending.pop(opset["ticket"], None)
        if took_ms is None and origin is not None:
            took_ms = (now - origin.planned_at) * 1000
        if took_ms is not None:
            self._reports.add(opset, sizes, failed, took_ms)
            self._start_flusher()

    def set_topology(self, topology: Mapping[str, Any] | str) -> None:
        """Use this topology from the next call on."""
        self._topology = TopologyRef(topology)

    def _post(self, path: str, fields: dict[str, Any], extra_seconds: float = 0.0) -> Call[Any]:
        return post(self._address, path, fields, self._topology, self._timeout + extra_seconds, self._retries)

    def _plan(self, fields: dict[str, Any] | None) -> Call[Plan]:
        """The queued reports go with the request, and return to the queue if it fails. None stands for no hedge."""
        if fields is None:
            return no_plan()
        reports = self._reports.take()
        try:
            plan = yield from self._post("/v1/plan", fields | {"cluster": self._cluster, "reports": reports})
        except BaseException:
            if reports:
                self._reports.put_back(reports)
                self._start_flusher()
            raise
        return self._pending.add(plan, fields, time.monotonic())

    def _partition(self, keys: Keys, options: Options) -> Call[Answer]:
        budget_ms = options.get("budget_ms")
        if budget_ms is None and (options.get("algorithm", "auto") not in ("auto", "greedy") or options.get("bound")):
            budget_ms = _DEFAULT_BUDGET_MS
        budget_seconds = budget_ms / 1000 if budget_ms and 0 < budget_ms < 1e9 else 0
        return self._post("/v1/partition", self._partition_fields(keys, options), budget_seconds)

    def _locate(self, keys: Keys, key_type: KeyType) -> Call[list[list[str]]]:
        answer = yield from self._post("/v1/locate", {"keys": keys, "key_type": key_type})
        return cast(list[list[str]], answer["replicas"])

    def _flush(self, *, wait_for_plans: bool) -> Call[None]:
        """Send reports until there are none left."""
        while self._reports:
            if wait_for_plans and (delay := self._reports.seconds_until_due()) > 0:
                yield Step(delay)
                continue
            fields = {"cluster": self._cluster, "reports": self._reports.take()}
            try:
                yield from post(self._address, "/v1/plan", fields, TopologyRef(None), self._timeout, retries=0)
            except MultigetError:
                self._reports.clear()  # They would be stale by the time that the service is back.


class Client(_Remote):
    """Calls the service over kept-alive connections. Threads may share one."""

    def plan(self, keys: Keys, **options: Unpack[PlanOptions]) -> Plan:
        """Give each key to one of its replicas, by what the reports have shown. Report every opset."""
        return self._run(self._plan({"keys": keys, **options}))

    def hedge(self, opset: PlannedOpset) -> Plan:
        """A plan for an overdue opset's keys on other servers. It has no opsets if that would do harm."""
        return self._run(self._plan(self._pending.hedge_request(opset)))

    def partition(self, keys: Keys, **options: Unpack[Options]) -> Answer:
        """Give each key to one of its replicas. The work that is outstanding is added to `loads`."""
        return self._run(self._partition(keys, options))

    def locate(self, keys: Keys, *, key_type: KeyType = "text") -> list[list[str]]:
        """Each key's replicas, the primary first, whether or not they are down."""
        return self._run(self._locate(keys, key_type))

    def close(self) -> None:
        """Send the last reports, and close the idle connections. A later call would open another."""
        self._flusher.stop()
        self._run(self._flush(wait_for_plans=False))
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _set_up_io(self) -> None:
        self._pool, self._flusher = Pool(self._address), ThreadFlusher(self._reports)

    def _start_flusher(self) -> None:
        self._flusher.start(lambda: self._run(self._flush(wait_for_plans=True)))

    def _run(self, call: Call[Result]) -> Result:
        try:
            step = next(call)
            while True:
                try:
                    if step.delay:
                        time.sleep(step.delay)
                    reply = step.request and self._pool.request(step.request, step.deadline)
                except BaseException as error:
                    step = call.throw(error)
                else:
                    step = call.send(reply)
        except StopIteration as end:
            return cast(Result, end.value)


class AsyncClient(_Remote):
    """`Client` for asyncio. The tasks of one event loop may share one."""

    async def plan(self, keys: Keys, **options: Unpack[PlanOptions]) -> Plan:
        """Give each key to one of its replicas, by what the reports have shown. Report every opset."""
        return await self._run(self._plan({"keys": keys, **options}))

    async def hedge(self, opset: PlannedOpset) -> Plan:
        """A plan for an overdue opset's keys on other servers. It has no opsets if that would do harm."""
        return await self._run(self._plan(self._pending.hedge_request(opset)))

    async def partition(self, keys: Keys, **options: Unpack[Options]) -> Answer:
        """Give each key to one of its replicas. The work that is outstanding is added to `loads`."""
        return await self._run(self._partition(keys, options))

    async def locate(self, keys: Keys, *, key_type: KeyType = "text") -> list[list[str]]:
        """Each key's replicas, the primary first, whether or not they are down."""
        return await self._run(self._locate(keys, key_type))

    async def aclose(self) -> None:
        """Send the last reports, and close the idle connections. A later call would open another."""
        await self._flusher.stop()
        await self._run(self._flush(wait_for_plans=False))
        await self._pool.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def _set_up_io(self) -> None:
        self._pool, self._flusher = AsyncPool(self._address), TaskFlusher()

    def _start_flusher(self) -> None:
        self._flusher.start(lambda: self._run(self._flush(wait_for_plans=True)))

    async def _run(self, call: Call[Result]) -> Result:
        try:
            step = next(call)
            while True:
                try:
                    if step.delay:
                        await asyncio.sleep(step.delay)
                    reply = step.request and await self._pool.request(step.request, step.deadline)
                except BaseException as error:
                    step = call.throw(error)
                else:
                    step = call.send(reply)
        except StopIteration as end:
            return cast(Result, end.value)
