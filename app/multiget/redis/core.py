"""A reader's working parts in one process, put together. Importing this loads every kernel that a reader needs."""

import asyncio
import logging
import os
from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from multiget.reading.remote import RemotePlanner
from multiget.redis.calls.batch import Batch
from multiget.redis.calls.call import Call
from multiget.redis.calls.dispatcher import RedisDispatcher
from multiget.redis.calls.request import PIPELINE, VALUES, Request
from multiget.redis.commands import Commands, Reads
from multiget.redis.connections.access import Access
from multiget.redis.connections.socket_pool import SocketPool
from multiget.redis.connections.stream_pool import MultiplexedPool
from multiget.redis.drivers.loop import LoopDriver
from multiget.redis.drivers.threads import MOST_BATCH_KEYS, ThreadDriver
from multiget.redis.errors import as_exception
from multiget.redis.options import RedisOptions
from multiget.redis.own_writes import OwnWrites

BATCH_MIN_THREADS = 3
"""With this many calls under way, sharing the system calls saves more than the waiting costs."""

log = logging.getLogger("multiget.redis")


class Core:
    """It opens nothing and starts nothing until it is used."""

    def __init__(
        self,
        access: Access,
        options: RedisOptions,
        commands: Commands,
        writes: OwnWrites,
        pool: SocketPool | MultiplexedPool,
    ) -> None:
        self.pid, self.started_at = os.getpid(), monotonic()
        self.dispatcher = RedisDispatcher(access, options, pool, commands, writes)
        self.refresher = self.dispatcher.refresher
        self._remote = RemotePlanner(options.planner, self.dispatcher, log) if options.planner else None

    def close(self, wait: bool = True) -> None:
        """In a forked child, this lets go of the parent's sockets with no word to the servers."""
        if self._remote and self.pid == os.getpid():
            self._remote.close()


class ThreadCore(Core):
    def __init__(self, access: Access, options: RedisOptions, commands: Commands, writes: OwnWrites) -> None:
        self.pool = SocketPool(access.connector, options.timeout)
        super().__init__(access, options, commands, writes, self.pool)
        self._driver = ThreadDriver(self.dispatcher, self.pool, self._remote)
        self._calling = 0

    def mget(self, keys: Sequence[bytes | str], joined: bytes, primary_only: bool) -> list[Any]:
        """See `Call` for the first two arguments. A lone call makes no Python object for any key."""
        dispatcher = self.dispatcher
        if primary_only or self._calling + 1 >= BATCH_MIN_THREADS:
            return self._read(Request(VALUES, _parted(keys, joined), primary_only=primary_only))  # type: ignore[no-any-return]
        dispatcher.calls += 1
        dispatcher.keys += len(keys)
        try:
            self._calling += 1
            while True:
                call = Call(dispatcher, keys, joined, monotonic())
                if call.lags_behind_own_writes():
                    call.follow_writes(dispatcher.writes.times(_parted(keys, joined)))
                self._driver.run(call)
                if not call.outdated:
                    break
        finally:
            self._calling -= 1
        try:
            if call.errors:
                dispatcher.errors += 1
                raise as_exception(call.errors[min(call.errors)])
            return call.values(0, len(keys))
        finally:
            call.pieces.clear()  # An attempt that is still out keeps the call.

    def pipeline(self, reads: Reads, primary_only: bool) -> bytes:
        """The replies, as one array in RESP."""
        return self._read(Request(PIPELINE, *reads, primary_only))  # type: ignore[no-any-return]

    def _read(self, request: Request) -> Any:
        self.dispatcher.calls += 1
        self.dispatcher.keys += len(request.keys)
        try:
            self._calling += 1
            if self._calling >= BATCH_MIN_THREADS and len(request.keys) < MOST_BATCH_KEYS // 2:
                result = self._driver.read_together(request)
            else:
                while True:
                    batch = Batch(self.dispatcher, [request], monotonic())
                    self._driver.run(batch.call)
                    if not batch.call.outdated:
                        break
                result = batch.result(request)
                batch.call.pieces.clear()
        finally:
            self._calling -= 1
        if isinstance(result, Exception):
            raise result
        return result

    def close(self, wait: bool = True) -> None:
        self.pool.close(lambda: wait and (self._calling > 0 or not self.pool.at_rest))
        super().close()


def _parted(keys: Sequence[bytes | str], joined: bytes) -> list[bytes]:
    parted = joined.split(b"\0")
    return parted if len(parted) == len(keys) else [key.encode() if isinstance(key, str) else key for key in keys]


class LoopCore(Core):
    """It serves one loop at a time. What it has learned outlasts a loop, and its connections do not."""

    def __init__(self, access: Access, options: RedisOptions, commands: Commands, writes: OwnWrites) -> None:
        self.pool = MultiplexedPool(access.connector, options.timeout)
        super().__init__(access, options, commands, writes, self.pool)
        self.driver = LoopDriver(self.dispatcher, self.pool, self._remote)
        self._until_shutdown: AsyncGenerator[None, None] | None = None

    def attach(self, loop: asyncio.AbstractEventLoop) -> None:
        if self.pool.loop and self.pool.loop.is_running():
            raise RuntimeError("this AsyncReader is in use on another loop; make one for each loop")
        self._detach()
        self.pool.attach(loop)
        # A loop closes the asynchronous generators that have begun when it shuts down. Unlike a task that waits for
        # that, this one is not among the program's tasks, and no loop complains of it.
        self._until_shutdown = self._detach_at_shutdown(loop)
        with suppress(StopIteration):
            self._until_shutdown.asend(None).send(None)

    async def _detach_at_shutdown(self, loop: asyncio.AbstractEventLoop) -> AsyncGenerator[None, None]:
        try:
            yield
        finally:
            if self.pool.loop is loop and self.pid == os.getpid():
                await self.detach()

    def _detach(self) -> list[asyncio.Task[None]]:
        self.driver.close()
        self.refresher.interrupt()
        return self.pool.detach()

    async def detach(self) -> None:
        connecting = self._detach()
        # redis-py connects under `asyncio.wait_for`, which in Python 3.11 can swallow a cancellation.
        while connecting := [task for task in connecting if task.cancel()]:
            await asyncio.wait(connecting, timeout=0.01)
        await asyncio.sleep(0)  # Transports close their sockets in the loop's next turn.

    def mget(self, keys: list[bytes], primary_only: bool) -> "asyncio.Future[Any]":
        return self._read(Request(VALUES, keys, primary_only=primary_only))

    def pipeline(self, reads: Reads, primary_only: bool) -> "asyncio.Future[Any]":
        return self._read(Request(PIPELINE, *reads, primary_only))

    def _read(self, request: Request) -> "asyncio.Future[Any]":
        assert self.pool.loop
        future = self.pool.loop.create_future()

        def done(result: Any) -> None:
            if future.done() or future.get_loop().is_closed():
                return
            if isinstance(result, Exception):
                future.set_exception(result)
            else:
                future.set_result(result)

        request.done = done
        self.dispatcher.calls += 1
        self.dispatcher.keys += len(request.keys)
        self.driver.submit(request)
        return future

    def close(self, wait: bool = True) -> None:
        if self.pid != os.getpid():
            _inherited.append(self)
        elif loop := self.pool.loop:
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(self._detach)
        super().close()


_inherited: list[LoopCore] = []
"""What a forked child has of its parent's readers. Collecting their transports would disturb the parent's loop."""
