"""Reading through the wrapped client: while a reader is not ready, outside its share, or always."""

from typing import Any

import redis
import redis.asyncio

from multiget.redis.connections.access import Access

_OF_A_CLIENT = ("execute_command", "_execute_command", "parse_response", "mget", "mget_nonatomic", "pipeline")
_OF_A_CONNECTION = ("send_command", "send_packed_command", "pack_command", "pack_commands", "read_response")


def customization(client: Any, access: Access) -> str | None:
    """What the program has changed in its client that could change a read's keys or values, if anything."""
    for kind, names in ((type(client), _OF_A_CLIENT), (access.connector.kind, _OF_A_CONNECTION)):
        for base in kind.__mro__:
            if base.__module__.partition(".")[0] not in ("redis", "multiget"):
                for name in vars(base).keys() & names:
                    return f"{base.__name__} has its own `{name}`"
    for name in vars(client).keys() & _OF_A_CLIENT if client is not None else ():
        if not type(getattr(vars(client)[name], "__self__", None)).__module__.startswith("multiget."):
            return f"the client's `{name}` has been replaced"
    if "MGET" in getattr(client, "response_callbacks", ()) or access.connector.options.get("command_packer"):
        return "the client has its own callback for MGET, or its own packer"
    return None


class Wrapped:
    """The client's methods are taken now, since a program may put the reader's in their place.

    A cluster's `mget_nonatomic` fails on a slot that is half moved, and may believe an empty replica. So it serves only
    the calls outside the reader's share, which are to show what the program had before.
    """

    def __init__(self, client: Any, customized: bool, is_own: bool) -> None:
        self._client = client
        self._clustered = isinstance(client, redis.RedisCluster | redis.asyncio.RedisCluster)
        self._mget = _original(client, "mget", is_own)
        self._nonatomic = _original(client, "mget_nonatomic", is_own) if self._clustered else self._mget
        self._key_by_key = customized and not is_own and self._clustered and _is_stock(self._nonatomic)
        self._customized = customized

    def stock_mget(self, keys: list[Any]) -> Any:
        return self._nonatomic(keys)

    def mget(self, keys: list[Any]) -> list[Any]:
        if self._key_by_key:  # `mget_nonatomic` would pass the client's own methods by.
            return [value for key in keys for value in self._mget([key])]
        if self._customized or not self._clustered:
            return self._nonatomic(keys)  # type: ignore[no-any-return]
        values = [value for (value,) in self._pipeline(keys).execute()]
        for at in self._unconfirmed(values):
            (values[at],) = self._ask_primary(self._client, keys[at])
        return values

    async def async_mget(self, keys: list[Any]) -> list[Any]:
        if self._key_by_key:
            return [value for key in keys for value in await self._mget([key])]
        if self._customized or not self._clustered:
            return await self._nonatomic(keys)  # type: ignore[no-any-return]
        await self._client.initialize()
        values = [value for (value,) in await self._pipeline(keys).execute()]
        for at in self._unconfirmed(values):
            (values[at],) = await self._ask_primary(self._client, keys[at])
        return values

    def _ask_primary(self, through: Any, key: Any) -> Any:
        key = bytes(key) if isinstance(key, memoryview | bytearray) else key  # Older releases find no slot for those.
        return through.execute_command("MGET", key, keys=[key], target_nodes=[self._client.get_node_from_key(key)])

    def _pipeline(self, keys: list[Any]) -> Any:
        pipeline = self._client.pipeline()
        for key in keys:
            self._ask_primary(pipeline, key)
        return pipeline

    def _unconfirmed(self, values: list[Any]) -> list[int]:
        """After a redirect, a pipeline goes to any server that its client reads from. A lone command does not."""
        balancing = self._client.read_from_replicas or getattr(self._client, "load_balancing_strategy", None)
        return [at for at, value in enumerate(values) if value is None] if balancing else []


def _original(client: Any, name: str, stock: bool) -> Any:
    """The method as the program had it before a reader took its place, or as redis-py has it."""
    patched = vars(client).get(name)
    if patched and not type(getattr(patched, "__self__", None)).__module__.startswith("multiget."):
        return patched
    kinds = [kind for kind in type(client).__mro__ if name in vars(kind)]
    return getattr(next(kind for kind in kinds if not stock or kind.__module__.startswith("redis.")), name).__get__(
        client
    )


def _is_stock(method: Any) -> bool:
    return getattr(method, "__module__", "").startswith("redis.")
