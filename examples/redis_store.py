"""Redis Cluster for the proxy.

python -m examples.redis_store http://127.0.0.1:8000 127.0.0.1:7000 KEY...
"""

import sys
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.client import Client
from app.models import Opset
from app.placement.readers import read_topology
from examples.proxy import Proxy, ServerDownError, Values


class RedisStore:
    def __init__(self, seed: str, timeout: float = 2.0) -> None:
        """`seed` is any node, as `host:port`."""
        self.stale = False
        self._timeouts: dict[str, Any] = {"socket_timeout": timeout, "socket_connect_timeout": timeout}
        self._cluster: Any = redis.RedisCluster(*_host_and_port(seed), **self._timeouts)
        self._nodes: dict[str, Any] = {}

    def topology(self) -> dict[str, Any]:
        """A migrating slot shows only in its own primary's output, so every node that answers is asked."""
        self.stale = False
        views = []
        for node in self._cluster.get_nodes():
            try:
                output = self._node(node.name).execute_command("CLUSTER", "NODES")
            except (redis.ConnectionError, redis.TimeoutError):
                continue
            views.append(read_topology(output))
        if not views:
            raise ServerDownError("no node of the cluster answers")
        return views[0] | {"migrating": sorted({slot for view in views for slot in view.get("migrating", ())})}

    def read(self, opset: Opset) -> Values:
        batches: list[Any] = opset["batches"]
        pipeline = self._node(opset["server"]).pipeline(transaction=False)
        for batch in batches:  # An MGET must stay within one slot, even on one node.
            pipeline.mget(batch)
        try:
            replies = pipeline.execute(raise_on_error=False)
        except (redis.ConnectionError, redis.TimeoutError) as error:
            raise ServerDownError(opset["server"]) from error
        values: Values = {}
        for batch, reply in zip(batches, replies, strict=True):
            if isinstance(reply, redis.ResponseError):
                # MOVED, ASK or TRYAGAIN: the slot is on the move. redis-py follows it, a key at a time.
                self.stale |= isinstance(reply, redis.exceptions.MovedError)
                reply = [self._cluster.get(key) for key in batch]
            values.update(zip(batch, reply, strict=True))
        return values

    def read_unplanned(self, keys: list[str]) -> Values:
        return dict(zip(keys, self._cluster.mget_nonatomic(keys), strict=True))

    def close(self) -> None:
        for client in [self._cluster, *self._nodes.values()]:
            client.close()

    def _node(self, server: str) -> Any:
        if server not in self._nodes:
            # One retry mends a connection that was closed while idle. A dead server is for the proxy to plan around.
            options: Any = {**self._timeouts, "retry": Retry(NoBackoff(), 1), "redis_connect_func": _read_only}
            self._nodes.setdefault(server, redis.Redis(*_host_and_port(server), **options))
        return self._nodes[server]


def _read_only(connection: Any) -> None:
    """Without READONLY, a replica answers MOVED."""
    connection.on_connect()
    connection.send_command("READONLY")
    connection.read_response()


def _host_and_port(server: str) -> tuple[str, int]:
    host, _, port = server.rpartition(":")
    return host, int(port)


if __name__ == "__main__":
    url, seed, *keys = sys.argv[1:]
    with Client(url) as client:
        print(Proxy(RedisStore(seed), client).mget(keys))
