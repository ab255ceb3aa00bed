"""What the wrapped client knows: where the store is, and how to connect to one of its servers."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import redis
import redis.asyncio

from multiget.redis.errors import UnsupportedError

Address: TypeAlias = tuple[str, int]
"""A host and port, or a Unix socket's path and 0."""

# The reader retries and decodes for itself, and is not told of maintenance: a push would stand among the replies.
_NOT_TAKEN = ("retry", "maint", "oss_", "orig_", "himport", "health_check", "decode_responses", "response_callbacks")
_OF_THE_POOL = ("host", "port", "path", "connection_pool", "connection_class", "max_connections", "reader")


def name_of(address: Address) -> str:
    return f"{address[0]}:{address[1]}" if address[1] else address[0]


class Connector:
    """Makes redis-py's connections to any address, with the credentials, TLS, protocol and database of a pool."""

    def __init__(self, library: Any, kind: type, options: Mapping[str, Any], timeout: float) -> None:
        self.address: Address = (options.get("path") or options.get("host", "localhost"), 0)
        if "path" not in options:
            self.address = (self.address[0], int(options.get("port", 6379)))
        self.kind, self.tls = kind, issubclass(kind, library.SSLConnection)
        self.fell_back = False
        """Whether a server has refused RESP3, so that redis-py speaks RESP2 to it and converts the replies."""
        self._plain = library.SSLConnection if self.tls else library.Connection
        self._kind = self._plain if issubclass(kind, library.sentinel.SentinelManagedConnection) else kind
        self.options = {
            name: value
            for name, value in options.items()
            if not name.startswith(_NOT_TAKEN) and name not in _OF_THE_POOL
        }
        self.options["socket_timeout"] = options.get("socket_timeout") or timeout
        self.options["socket_connect_timeout"] = options.get("socket_connect_timeout") or timeout

    def make(self, address: Address, protocol: int | None = None) -> Any:
        options = self.options | {"protocol": protocol} if protocol else self.options
        if not address[1]:
            return self._kind(path=address[0], **options)
        return (self._kind if self.address[1] else self._plain)(host=address[0], port=address[1], **options)

    @property
    def protocol(self) -> int:
        """The version of RESP that its connections speak. redis-py's default depends on its release."""
        return int(getattr(self.make(self.address), "protocol", 2) or getattr(redis.utils, "DEFAULT_RESP_VERSION", 2))

    def take(self, connection: Any, name: str) -> Any:
        """Take a connected connection's socket or writer from redis-py, which has no public way to give it up."""
        if (taken := getattr(connection, name, None)) is None:
            raise UnsupportedError(f"the connections of redis-py {redis.__version__} have no `{name}` to take over")
        setattr(connection, name, None)
        self.fell_back |= getattr(connection, "_resp2_fallback", False)
        return taken

    def sends_utf8(self) -> bool:
        """With hiredis, a synchronous client up to redis-py 8.0 sends text as UTF-8, whatever its `encoding` is."""
        try:
            return "é".encode() in b"".join(self.make(self.address).pack_command("GET", "é"))
        except UnicodeEncodeError:
            return False


class Access:
    """`library` is `redis` or `redis.asyncio`.

    `given` has the client's own addresses, which say which store is meant. `seeds` adds the nodes that it has found.
    """

    def __init__(self, library: Any, client: Any, timeout: float) -> None:
        self.clustered = isinstance(client, library.RedisCluster)
        self.remap: Callable[[Address], Address] = lambda address: address
        self.service: str | None = None
        encoder = client.get_encoder()
        self.decoding = (encoder.encoding, encoder.encoding_errors) if encoder.decode_responses else None
        self.sentinels: list[Connector] = []
        self.primary_host: str | None = None

        def connector(pool: Any) -> Connector:
            return Connector(library, pool.connection_class, pool.connection_kwargs, timeout)

        if not self.clustered:
            pool = client.connection_pool
            self.connector = connector(pool)
            self.seeds = [self.connector.address]
            self.given = self.seeds
            if manager := getattr(pool, "sentinel_manager", None):
                self.service, self.seeds, self.given = pool.service_name, [], []
                self.sentinels = [connector(sentinel.connection_pool) for sentinel in manager.sentinels]
                self.primary_host = getattr(manager, "_force_master_ip", None)
            return
        if library is redis:
            self.connector = connector(client.get_redis_connection(client.get_nodes()[0]).connection_pool)
        else:
            options = client.connection_kwargs
            self.connector = Connector(library, options["connection_class"], options, timeout)
        # The cluster's own hook may send READONLY, with which a primary that has been demoted would go on answering.
        hook = getattr(client, "user_on_connect_func", None)
        self.connector.options["redis_connect_func"] = hook and (lambda made: (made.on_connect(), hook(made)))
        # Older releases of redis-py forget the addresses that they were given, once they know the cluster's nodes.
        given = getattr(client, "startup_nodes", None) or client.nodes_manager.startup_nodes.values()
        self.given = [(node.host, int(node.port)) for node in given]
        self.seeds = list(dict.fromkeys(self.given + [(node.host, int(node.port)) for node in client.get_nodes()]))
        self.remap = client.nodes_manager.address_remap or self.remap

    def span_attributes(self) -> dict[str, Any]:
        """The store, in the words of OpenTelemetry's conventions for databases."""
        host, port = (self.given or [sentinel.address for sentinel in self.sentinels] or [self.connector.address])[0]
        attributes = {"db.system.name": "redis", "db.namespace": str(self.connector.options.get("db") or 0)}
        return {**attributes, "server.address": host, **({"server.port": port} if port else {})}
