"""Drop-in clients and readers for Redis and Valkey. `multiget.redis.asyncio` has the clients for asyncio."""

try:
    from multiget.redis.async_reader import AsyncReader
    from multiget.redis.client import Redis, RedisCluster
    from multiget.redis.reader import Reader
except ModuleNotFoundError as error:
    if error.name not in ("redis", "hiredis"):
        raise
    raise ModuleNotFoundError(f"reading Redis needs {error.name}: pip install redis hiredis", name=error.name) from None

__all__ = ["AsyncReader", "Reader", "Redis", "RedisCluster"]
