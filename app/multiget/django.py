"""Django's Redis cache on the drop-in client, so that `get_many` is split over the primary and its replicas.

CACHES = {"default": {"BACKEND": "multiget.django.RedisCache", "LOCATION": "redis://cache.example:6379"}}
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from asgiref.sync import sync_to_async
from django.core.cache.backends import redis as backend
from redis import ConnectionPool

from multiget.redis import Reader, Redis

__all__ = ["RedisCache"]

# Django makes a cache object for each thread, and under ASGI for each request. They must share one client, or each
# would learn the servers afresh and miss the others' writes. Settings cannot be hashed, so this is a list of pairs.
_clients: list[tuple[object, Redis]] = []


class _CacheClient(backend.RedisCacheClient):  # type: ignore[misc]
    def __init__(self, servers: list[str], reader: Mapping[str, Any] | None = None, **options: Any) -> None:
        super().__init__(servers, **options)
        self._reader_options = reader

    @cached_property
    def primary(self) -> Redis:
        """The process's one client of the first server, for these settings."""
        settings = (self._servers[0], self._pool_class, self._pool_options, self._reader_options)
        while True:
            # Two threads may each add a client. Both then take the first, and the other is never used.
            for known, client in _clients:
                if known == settings:
                    return client
            # Django sets no limit on a process's connections, so the shared pool has none unless the settings give one.
            limit = {"max_connections": 2**31} if self._pool_class is ConnectionPool else {}
            pool = self._pool_class.from_url(self._servers[0], **(limit | self._pool_options))
            _clients.append((settings, Redis(connection_pool=pool, reader=self._reader_options)))

    def get_client(self, key: str | None = None, *, write: bool = False) -> Any:
        """Only `get_many` reads with no key. Other reads go to the further servers of LOCATION, if it lists any."""
        if write or key is None or len(self._servers) == 1:
            return self.primary
        return super().get_client(key)


class RedisCache(backend.RedisCache):  # type: ignore[misc]
    """Takes the settings of Django's own backend. `OPTIONS["reader"]` holds the options of `multiget.redis.Reader`."""

    def __init__(self, server: str | list[str], params: dict[str, Any]) -> None:
        super().__init__(server, params)
        self._class = _CacheClient

    @property
    def reader(self) -> Reader:
        """The reader that this process's threads share, for `stats()`, `share` and `collector()`."""
        reader: Reader = self._cache.primary.reader
        return reader

    async def aget_many(self, keys: Iterable[Any], version: int | None = None) -> dict[Any, Any]:
        """One multi-get. Django's own would read the keys one after another."""
        return dict(await sync_to_async(self.get_many)(keys, version))
