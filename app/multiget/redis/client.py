"""redis-py's clients, whose multi-gets and pipelines of reads go through a `Reader`."""

from collections.abc import Iterable, Mapping
from typing import Any

import redis
from redis.cluster import ClusterNode

from multiget.redis.base import Key, listed
from multiget.redis.commands import FIRST_KEY
from multiget.redis.drop_in import DropIn
from multiget.redis.own_writes import CELLS
from multiget.redis.pipelines import lingering, writing
from multiget.redis.reader import Reader
from multiget.redis.startup_nodes import keep_the_address, start_over


class _Client(DropIn):
    _reader_class = Reader

    def execute_command(self, *args: Any, **options: Any) -> Any:
        stock, reader = super().execute_command, self._reader  # type: ignore[misc]
        if not reader:
            return stock(*args, **options)
        core, name = reader._core, args[0]
        if core and core.refresher.snapshot.written_to != reader._written_to and self._store_has_changed():
            self._reconnect()
        if name == "MGET" and self._is_multi_get(args, options):
            return self._multi_get(list(args[1:]), options.get("primary", False))
        if (kind := reader._commands.writes.get(name)) is None:
            kind = self._classify(name)
        if not kind:
            return stock(*args, **options)
        # Most writes have one key, and for those the general way below would cost a tenth of the command's time.
        key = args[1] if kind == FIRST_KEY and len(args) > 1 else None
        if type(key) is str and key.isascii() and reader._commands.utf8:
            key = key.encode()
        if type(key) is not bytes:
            with writing(reader, [args]):
                return stock(*args, **options)
        writes, token, cells = reader._writes, object(), (hash(key) % CELLS,)
        try:
            writes.in_flight[token] = cells
            result = stock(*args, **options)
            writes.end(token, cells)
        except BaseException as error:
            writes.end(token, cells, lingering(reader, error))
            raise
        return result

    def _multi_get(self, keys: list[Any], primary: bool) -> Any:
        raise NotImplementedError


class Redis(_Client, redis.Redis):
    """`redis.Redis`. `reader` takes a dict of `Reader`'s options, and `misses` is "hedge" by default."""

    def __init__(self, *args: Any, reader: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(*args, **options)
        self._share_the_pools_reader(redis.Redis, reader)

    def _multi_get(self, keys: list[Any], primary: bool) -> Any:
        if not self._begins_a_read():
            return self._reader._timed("MGET", len(keys), "client", self._stock_mget, keys)
        return self._reader._mget(keys, primary, self._stock_mget)

    def _stock_mget(self, keys: list[Any]) -> Any:
        return super(_Client, self).execute_command("MGET", *keys, keys=keys)  # type: ignore[no-untyped-call]

    def _reconnect(self) -> None:
        pool = self.connection_pool
        if hasattr(pool, "update_active_connections_for_reconnect"):
            pool.update_active_connections_for_reconnect()
            pool.disconnect(inuse_connections=False)
        else:  # Before redis-py 7, a connection that is in use cannot be told to reconnect later.
            pool.disconnect()

    def close(self) -> None:
        super().close()
        if self._reader and self.auto_close_connection_pool:
            self._reader._release()


class RedisCluster(_Client, redis.RedisCluster):
    """`redis.RedisCluster`. `reader` is as for `Redis`. When all its nodes are gone, it goes back to its address."""

    def __init__(self, *args: Any, reader: Mapping[str, Any] | None = None, **options: Any) -> None:
        if len(args) < 3:  # redis-py adds the host to this list, and its older releases then forget the list.
            options["startup_nodes"] = list(options.get("startup_nodes") or ())
        super().__init__(*args, **options)
        self.startup_nodes = options.get("startup_nodes") or getattr(self, "startup_nodes", None) or args[2]
        self._reader = self._make_reader(self, reader)
        given = self._reader._access.given
        keep_the_address(self.nodes_manager, lambda: [ClusterNode(*one) for one in given])  # type: ignore[no-untyped-call]

    def mget_nonatomic(self, keys: Key | Iterable[Key], *args: Key, primary: bool = False) -> Any:
        return self._multi_get(listed(keys, args), primary)

    def _multi_get(self, keys: list[Any], primary: bool) -> Any:
        if not self._begins_a_read():
            return self._reader._timed("MGET", len(keys), "client", self._reader._wrapped.mget, keys) if keys else []
        return self._reader._mget(keys, primary)

    def _reconnect(self) -> None:
        start_over(self.nodes_manager)

    def close(self) -> None:
        super().close()
        if self._reader:
            self._reader._release()
