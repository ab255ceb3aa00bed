"""The readers for threads and for asyncio. They differ only in how they wait."""

import asyncio
import inspect
import logging
import os
import threading
from collections.abc import Iterable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager, suppress
from queue import Empty
from time import monotonic
from typing import TYPE_CHECKING, Any, Self

from cassandra import DriverException
from cassandra.cluster import EXEC_PROFILE_DEFAULT, Session

from multiget.cassandra import binding, renewal
from multiget.cassandra.profile import Profile
from multiget.cassandra.queries import DriverCall, Read
from multiget.reading.metrics import COUNTERS
from multiget.reading.options import Options
from multiget.reading.rollout import Rollout
from multiget_solvers.kernels.loading import load

if TYPE_CHECKING:
    from multiget.cassandra.call import Call
    from multiget.cassandra.core import Core

_A_DAY = 86_400.0  # For a profile that has no timeout.
_NO_TOKENS = "the cluster's token or schema metadata is switched off, so the driver reads key by key"
_NO_TUPLES = "the session has a protocol handler or continuous paging of its own, so the driver reads key by key"

log = logging.getLogger("multiget.cassandra")


class _Base(Rollout):
    def __init__(
        self,
        session: Any,
        *,
        hedge: bool = True,
        prefer: Mapping[str, Any] | None = None,
        planner: Any = None,
        timeout: float | None = None,
        max_batch: int = 100,
        execution_profile: Any = EXEC_PROFILE_DEFAULT,
        share: float = 1.0,
    ) -> None:
        """`session` is cassandra-driver's. It is not altered, and stays the program's to shut down.

        hedge: whether to ask another replica when a node falls silent.
        prefer: `{"zone": RACK}` or `{"servers": ["HOST:PORT", ...]}`, to read from while they are well.
        planner: a `multiget.Client`, so that many processes share what the service learns.
        timeout: seconds for a whole call. The default is the profile's timeout for one request.
        max_batch: the most keys in one query.
        execution_profile: where the consistency level, the local datacenter and the row factory come from.
        share: the share of calls that are planned. The driver reads the rest key by key.
        """
        if not isinstance(session, Session):
            raise TypeError(f"{type(self).__name__} wraps what Cluster.connect returns, not a {type(session).__name__}")
        if type(max_batch) is not int or max_batch < 1:
            raise ValueError(f"max_batch is {max_batch!r}; give a whole number above 0")
        self._session, self._profile_name, self._max_batch = session, execution_profile, max_batch
        profile = Profile(session, execution_profile)
        self._options = Options(prefer, hedge, (profile.timeout or _A_DAY) if timeout is None else timeout, planner)
        if planner and inspect.iscoroutinefunction(planner.plan) and isinstance(self, Reader):
            raise TypeError("Reader's planner is a multiget.Client; an AsyncClient needs an AsyncReader")
        attributes: dict[str, Any] = {"db.system.name": "cassandra"}
        for endpoint in session.cluster.endpoints_resolved[:1]:
            attributes |= {"server.address": endpoint.address, "server.port": endpoint.port}
        super().__init__(share, attributes)
        self._pid, self._closed = os.getpid(), False
        self._core: Core | None = None
        self._loaded: futures.Future[None] = futures.Future()
        self._loaded.set_running_or_notify_cancel()
        threading.Thread(target=self._load, name="multiget", daemon=True).start()

    def stats(self) -> dict[str, Any]:
        """Counts of the planned calls, and what has been learned of each local node. It sends nothing."""
        profile, core = Profile(self._session, self._profile_name), self._core
        problems = self._problems(profile)
        counts = core.stats(profile) if core else {**dict.fromkeys([*COUNTERS, "queries"], 0), "servers": []}
        ready = bool(core) and not (problems or self._closed)
        return {"ready": ready, "share": self.share, "problems": problems, **counts}

    def _stats(self) -> dict[str, Any]:
        return self.stats()

    def _load(self) -> None:
        try:
            self._core = load("multiget.cassandra.core").Core(self._options)
        except Exception as error:
            log.exception("the reader cannot start, so the driver reads key by key")
            self._loaded.set_exception(error)
        else:
            self._loaded.set_result(None)

    def _problems(self, profile: Profile) -> list[str]:
        metadata = self._session.cluster.metadata
        found = {
            _NO_TOKENS: not (metadata.token_map and metadata.token_map.ring and metadata.keyspaces),
            _NO_TUPLES: not profile.gives_tuples,
            "the kernels could not be loaded": self._loaded.done() and self._loaded.exception(),
        }
        return [problem for problem, present in found.items() if present]

    def _check_usable(self) -> None:
        if self._pid != os.getpid():
            raise RuntimeError("a session cannot cross a fork: connect and make the reader in each process")
        if self._closed:
            raise DriverException("the reader is closed")

    def _readiness(self) -> bool:
        self._check_usable()
        if self._loaded.done():
            self._loaded.result()
        return bool(self.stats()["ready"])

    def _begin(self, statement: Any, parameters: Iterable[Any]) -> tuple[Read, Any]:
        """The read, and the metadata of its keyspace if it is to be planned."""
        self._check_usable()
        binding.check(statement)
        profile, metadata = Profile(self._session, self._profile_name), self._session.cluster.metadata
        requests = binding.bind(statement, list(parameters))
        read = Read(profile, statement, requests, self._options.timeout, self._max_batch)
        if self._core and metadata.token_map and metadata.token_map.ring and profile.gives_tuples and self._in_share():
            return read, metadata.keyspaces.get(statement.column_metadata[0].keyspace_name)
        return read, None

    def _to_wait_for(self, read: Read, keyspace: Any) -> "tuple[list[futures.Future[None]], float]":
        waits = self._core.follow(read, keyspace) if self._core and keyspace else []
        return waits, min(renewal.WAIT_SECONDS, read.timeout / 4)

    @contextmanager
    def _calling(self, read: Read, keyspace: Any) -> "Iterator[tuple[Call | DriverCall, Any]]":
        """The call, and the remote planner if that is to start it."""
        core, failed = self._core, True
        planned = core.call(read, keyspace) if core and keyspace else None
        call = planned or DriverCall(read)
        try:
            yield call, core and planned and core.remote
            failed = False
        finally:
            call.close()
            if core and planned:
                core.count(read, failed)

    def _close(self) -> None:
        self._closed = True
        if self._core:
            self._core.close()


class Reader(_Base):
    """Multi-gets that are split over a table's replicas. Threads may share one.

    reader = Reader(session)
    reader.mget(session.prepare("SELECT name FROM shop.users WHERE id = ?"), [(1,), (2,)])
    """

    def mget(self, statement: Any, parameters: Iterable[Any]) -> list[list[Any]]:
        """For each of the parameters, in order, all the rows that `session.execute` would give."""
        read, keyspace = self._begin(statement, parameters)
        if count := len(read.requests):
            self._timed("SELECT", count, "reader" if keyspace else "client", self._read, read, keyspace)
        return read.results

    def _read(self, read: Read, keyspace: Any) -> None:
        waits, seconds = self._to_wait_for(read, keyspace)
        if waits:
            futures.wait(waits, seconds)
        with self._calling(read, keyspace) as (call, remote):
            if remote:
                remote.start(call)
            else:
                call.start(monotonic())
            call.advance([], monotonic())
            while call.left:
                try:
                    replies = [read.replies.get(timeout=max(call.due - monotonic(), 0))]
                except Empty:
                    replies = []
                now = monotonic()
                call.advance(replies + read.take_replies(), now)

    def wait_until_ready(self, timeout: float | None = None) -> bool:
        """Wait for the kernels, and say whether calls are now planned. Until then the driver reads key by key."""
        self._check_usable()
        futures.wait([self._loaded], timeout)
        return self._readiness()

    def close(self) -> None:
        """Refuse further calls. Those under way finish, since the connections are the session's."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncReader(_Base):
    """`Reader` for asyncio. The driver does its I/O on a thread of its own, so any loop may use this."""

    async def mget(self, statement: Any, parameters: Iterable[Any]) -> list[list[Any]]:
        """For each of the parameters, in order, all the rows that `session.execute` would give."""
        read, keyspace = self._begin(statement, parameters)
        if count := len(read.requests):
            await self._timed_async("SELECT", count, "reader" if keyspace else "client", self._read, read, keyspace)
        return read.results

    async def _read(self, read: Read, keyspace: Any) -> None:
        waits, seconds = self._to_wait_for(read, keyspace)
        if waits:
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*map(asyncio.wrap_future, waits)), seconds)
        loop, news = asyncio.get_running_loop(), asyncio.Event()

        def wake(_: Read) -> None:
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(news.set)

        read.wake = wake
        with self._calling(read, keyspace) as (call, remote):
            if remote:
                remote.start_soon(call, news.set)
            else:
                call.start(monotonic())
            call.advance([], monotonic())
            while call.left:
                timer = loop.call_later(call.due - monotonic(), news.set)
                try:
                    await news.wait()
                finally:
                    timer.cancel()
                news.clear()
                now = monotonic()
                call.advance(read.take_replies(), now)

    async def wait_until_ready(self, timeout: float | None = None) -> bool:
        """Wait for the kernels, and say whether calls are now planned. Until then the driver reads key by key."""
        self._check_usable()
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.wrap_future(self._loaded), timeout)
        return self._readiness()

    async def close(self) -> None:
        """Refuse further calls. Those under way finish, since the connections are the session's."""
        self._close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
