"""The clients of `redis.asyncio`, whose multi-gets and pipelines of reads go through an `AsyncReader`."""

from collections.abc import Iterable, Mapping
from typing import Any

import redis.asyncio
from redis.asyncio.cluster import ClusterNode

from multiget.redis.async_reader import AsyncReader
from multiget.redis.base import Key, listed
from multiget.redis.drop_in import DropIn
from multiget.redis.pipelines import lingering, written_cells
from multiget.redis.startup_nodes import keep_the_address, start_over

__all__ = ["Redis", "RedisCluster"]


class _Client(DropIn):
    _reader_class = AsyncReader

    async def execute_command(self, *args: Any, **options: Any) -> Any:
        stock, reader = super().execute_command, self._reader  # type: ignore[misc]
        if not reader:
            return await stock(*args, **options)
        if self._store_has_changed():
            await self._reconnect()
        name = args[0]
        if name == "MGET" and self._is_multi_get(args, options):
            return await self._multi_get(list(args[1:]), options.get("primary", False))
        if (kind := reader._commands.writes.get(name)) is None:
            kind = self._classify(name)
        try:
            reader._stock_calls += 1
            if not kind:
                return await stock(*args, **options)
            writes, token, cells = reader._writes, object(), written_cells(reader, [args])
            try:
                writes.in_flight[token] = cells
                result = await stock(*args, **options)
                writes.end(token, cells)
            except BaseException as error:
                writes.end(token, cells, lingering(reader, error))
                raise
            return result
        finally:
            reader._stock_calls -= 1

    async def _multi_get(self, keys: list[Any], primary: bool) -> Any:
        raise NotImplementedError


class Redis(_Client, redis.asyncio.Redis):  # type: ignore[misc]
    """`redis.asyncio.Redis`. `reader` takes a dict of `AsyncReader`'s options, and `misses` is "hedge" by default."""

    def __init__(self, *args: Any, reader: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(*args, **options)
        self._share_the_pools_reader(redis.asyncio.Redis, reader)

    async def _multi_get(self, keys: list[Any], primary: bool) -> Any:
        if not self._begins_a_read():
            return await self._reader._timed_async("MGET", len(keys), "client", self._stock_mget, keys)
        return await self._reader._mget(keys, primary, self._stock_mget)

    def _stock_mget(self, keys: list[Any]) -> Any:
        return super(_Client, self).execute_command("MGET", *keys, keys=keys)  # type: ignore[no-untyped-call]

    async def _reconnect(self) -> None:
        pool = self.connection_pool
        if mark := getattr(pool, "update_active_connections_for_reconnect", None):
            await mark()
        await pool.disconnect(inuse_connections=not mark)  # Older releases cannot have one reconnect later.

    async def aclose(self, close_connection_pool: bool | None = None) -> None:
        await super().aclose(close_connection_pool)
        if close_connection_pool or (close_connection_pool is None and self.auto_close_connection_pool):
            await self._reader._release_here()


class RedisCluster(_Client, redis.asyncio.RedisCluster):  # type: ignore[misc]
    """`redis.asyncio.RedisCluster`. `reader` is as for `Redis`. With its nodes gone, it goes back to its address."""

    def __init__(self, *args: Any, reader: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(*args, **options)
        self._reader = self._make_reader(self, reader)
        given, settings = self._reader._access.given, self.connection_kwargs
        keep_the_address(self.nodes_manager, lambda: [ClusterNode(*one, **settings) for one in given])

    def mget_nonatomic(self, keys: Key | Iterable[Key], *args: Key, primary: bool = False) -> Any:
        return self._multi_get(listed(keys, args), primary)

    async def _multi_get(self, keys: list[Any], primary: bool) -> Any:
        reader = self._reader
        if not self._begins_a_read():
            return (
                await reader._timed_async("MGET", len(keys), "client", reader._wrapped.async_mget, keys) if keys else []
            )
        return await reader._mget(keys, primary)

    async def _reconnect(self) -> None:
        await start_over(self.nodes_manager)

    async def aclose(self) -> None:
        """redis-py calls this itself after some errors, so the reader stays while a command is under way."""
        await super().aclose()
        if self._reader and not self._reader._stock_calls:
            await self._reader._release_here()
