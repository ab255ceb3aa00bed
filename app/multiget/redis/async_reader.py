"""The reader for asyncio."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, Self

import redis.asyncio

from multiget.redis import pipelines
from multiget.redis.base import BaseReader, Key, listed


class AsyncReader(BaseReader):
    """`Reader` for a `redis.asyncio` client. The tasks of one loop may share it, and may be cancelled at any time."""

    _library, _core_class = redis.asyncio, "LoopCore"

    async def mget(self, keys: Key | Iterable[Key], *more: Key, primary: bool = False) -> list[Any]:
        """What redis-py's gives: the values in the keys' order, and None for a miss or a key of another type.

        With `primary`, no replica is read.
        """
        return await self._mget(listed(keys, more), primary)

    def _mget(
        self, keys: list[Any], primary: bool, stock: Callable[[list[Any]], Awaitable[Any]] | None = None
    ) -> Awaitable[list[Any]]:
        """`stock` reads in the wrapped client's place."""
        if keys and self._share == 1 and (core := self._at_hand()):
            return self._timed_async("MGET", len(keys), "reader", core.mget, self._commands.encoded(keys), primary)
        return self._choose_a_path(keys, primary, stock)

    async def _choose_a_path(
        self, keys: list[Any], primary: bool, stock: Callable[[list[Any]], Awaitable[Any]] | None
    ) -> list[Any]:
        in_share = self._in_share()
        if not (keys and in_share and (core := await self._ready())):
            self._check_open()
            safely = in_share or primary or self._bypass
            stock = stock or (self._wrapped.async_mget if safely else self._wrapped.stock_mget)
            return await self._timed_async("MGET", len(keys), "client", stock, keys) if keys else []
        read: Callable[..., Awaitable[list[Any]]] = core.mget
        return await self._timed_async("MGET", len(keys), "reader", read, self._commands.encoded(keys), primary)

    def pipeline(self, *, primary: bool = False) -> Any:
        """A redis-py pipeline of reads, which are planned and hedged as a whole. Its `execute` refuses a write."""
        return pipelines.adopt(self._client.pipeline(transaction=False), self, self._client, True, primary)

    def _at_hand(self) -> Any:
        core = self._core
        return core if core and core.pool.loop is asyncio.get_running_loop() and core.pid == os.getpid() else None

    async def _ready(self, with_commands: bool = False) -> Any:
        if not (self._at_hand() and not (with_commands and self._commands.missing)):
            for seconds in self._start(with_commands):
                await asyncio.sleep(seconds)
        return self._at_hand()

    def _current(self, in_master: bool = False) -> Any:
        loop = asyncio._get_running_loop()
        if (core := loop and super()._current(in_master)) and core.pool.loop is not loop:
            core.attach(loop)
        return core

    async def wait_until_ready(self, timeout: float | None = None) -> bool:
        """Wait for the kernels and the topology, and say whether they came. Until then the wrapped client reads."""
        for seconds in self._until_ready(timeout):
            await asyncio.sleep(seconds)
        return bool(self._stats()["ready"])

    async def close(self) -> None:
        """Close the reader's own connections. Calls that are under way get a `ConnectionError`."""
        self._closed = True
        await self._release_here()

    aclose = close

    async def _release_here(self) -> None:
        core = self._cores.get(os.getpid())
        self._release()
        if core and core.pool.loop is asyncio.get_running_loop():
            await core.detach()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
