"""An online store for Feast that reads Redis through the drop-in client. Copy this file into your feature repository.

online_store:
  type: feast_redis.MultigetOnlineStore     # was: redis
  redis_type: redis_cluster
  connection_string: cache.example:7000
  reader: {prefer: {zone: us-east-1a}}      # optional: the options of multiget.redis.Reader
"""

from functools import partial
from types import SimpleNamespace
from typing import Any, Literal

import redis
import redis.asyncio
from feast.infra.online_stores.redis import RedisOnlineStore, RedisOnlineStoreConfig, RedisType

import multiget.redis
import multiget.redis.asyncio


class MultigetOnlineStoreConfig(RedisOnlineStoreConfig):  # type: ignore[misc]
    """The settings of Feast's Redis store, whose data it shares, and `reader`."""

    type: str
    client: Literal["redis"] = "redis"
    reader: dict[str, Any] | None = None


class MultigetOnlineStore(RedisOnlineStore):  # type: ignore[misc]
    """Feast's Redis store, whose pipelines of HMGET are split over the replicas."""

    _client: Any = None
    _client_async: Any = None

    def __init__(self) -> None:
        super().__init__()
        writer = _Writer(self)
        self.online_write_batch = writer.online_write_batch
        self.online_write_batch_async = writer.online_write_batch_async
        self.delete_table = writer.delete_table

    def _get_client(self, online_store_config: MultigetOnlineStoreConfig) -> Any:
        if self._client is None:
            self._client = self._connect(online_store_config, redis, multiget.redis)
        return self._client

    async def _get_client_async(self, online_store_config: MultigetOnlineStoreConfig) -> Any:
        if self._client_async is None:
            self._client_async = self._connect(online_store_config, redis.asyncio, multiget.redis.asyncio)
        return self._client_async

    def _connect(self, config: MultigetOnlineStoreConfig, redis_py: Any, drop_in: Any) -> Any:
        nodes, options = self._parse_connection_string(config.connection_string)
        addresses = [(node["host"], int(node["port"])) for node in nodes]
        if config.redis_type == RedisType.redis_cluster:
            startup_nodes = [redis_py.cluster.ClusterNode(*address) for address in addresses]
            return drop_in.RedisCluster(startup_nodes=startup_nodes, reader=config.reader, **options)
        if config.redis_type == RedisType.redis_sentinel:
            sentinel = redis_py.Sentinel(addresses, **options)
            return sentinel.master_for(config.sentinel_master, redis_class=drop_in.Redis, reader=config.reader)
        host, port = addresses[0]
        return drop_in.Redis(host=host, port=port, reader=config.reader, **options)


class _Writer(RedisOnlineStore):  # type: ignore[misc]
    """Feast's Redis store on another store's clients, reading only primaries.

    Feast reads a row's timestamp before it writes the row, and a hash's fields before it deletes the hash. A replica's
    late answer would let an older row overwrite a newer one, or delete another feature view's data.
    """

    def __init__(self, store: MultigetOnlineStore) -> None:
        super().__init__()
        self._store = store

    def _get_client(self, online_store_config: MultigetOnlineStoreConfig) -> Any:
        return _on_primaries(self._store._get_client(online_store_config))

    async def _get_client_async(self, online_store_config: MultigetOnlineStoreConfig) -> Any:
        return _on_primaries(await self._store._get_client_async(online_store_config))


def _on_primaries(client: Any) -> Any:
    return SimpleNamespace(pipeline=partial(client.pipeline, primary=True), scan_iter=client.scan_iter)
