"""A primary with replicas, watched by Sentinel."""

from typing import Any

import redis
import redis.asyncio

from loadtest.deployments.node import Node
from loadtest.deployments.processes import HOST
from loadtest.deployments.replicated import Replicated

PATIENT_MS = 3_600_000


class Sentinel(Replicated):
    """`sentinels` are the watchers, which know the primary as `service`. They take the same credentials and TLS."""

    service = "cache"

    def __init__(self, copies: int = 3, *, sentinels: int = 1, **options: Any) -> None:
        super().__init__(copies, **options)
        self._count = sentinels
        self.sentinels: list[Node] = []

    def settle(self) -> None:
        super().settle()
        replicas = {node.port for node in self.replicas if node.alive}

        def knows(watcher: Node) -> bool:
            primary, listed = watcher.admin.sentinel_master(self.service), watcher.admin.sentinel_slaves(self.service)
            linked = {one["port"] for one in listed if one["master-link-status"] == "ok" and not one["is_sdown"]}
            met = primary["num-other-sentinels"] == self._count - 1
            return met and primary["port"] == self.primaries[0].port and replicas <= linked

        self._wait(lambda: all(knows(node) for node in self.sentinels if node.alive), "Sentinel to know the nodes")

    def fail_over(self, shard: list[Node]) -> None:
        # Left to notice by itself, Sentinel would pass over replicas that lost the primary long before it did.
        watcher = next(node.admin for node in self.sentinels if node.alive)
        self._wait(lambda: watcher.execute_command("SENTINEL", "FAILOVER", self.service), "Sentinel to act")
        self._crown(shard)
        self.settle()

    def _form(self) -> None:
        super()._form()
        super().settle()
        shared = {name: value for name, value in self.settings.items() if name.startswith(("tls", "user", "require"))}
        self.sentinels = [self._node(shared) for _ in range(self._count)]
        lines = [
            f"sentinel monitor {self.service} {HOST} {self.primaries[0].port} {self._count // 2 + 1}",
            f"sentinel down-after-milliseconds {self.service} {PATIENT_MS}",
            f"sentinel failover-timeout {self.service} 5000",
        ]
        if self.admin_password:
            lines.append(f'sentinel auth-pass {self.service} "{self.admin_password}"')
        for node in self.sentinels:
            (node.folder / "sentinel.conf").write_text("\n".join(lines) + "\n")
            node.command += [str(node.folder / "sentinel.conf"), "--sentinel"]
        self._start(self.sentinels)
        for node in self.sentinels:  # Look often, and do not take a busy machine for a broken clock.
            periods = ["info-period", 500, "ping-period", 100, "publish-period", 200, "tilt-trigger", PATIENT_MS]
            node.admin.execute_command("SENTINEL", "DEBUG", *periods)

    def _connect(self, library: Any, options: dict[str, Any]) -> Any:
        addresses = [(HOST, node.port) for node in self.sentinels]
        stock = redis.asyncio if library.__name__.endswith("asyncio") else redis
        reader = {"reader": options.pop("reader")} if "reader" in options else {}
        watchers = stock.Sentinel(addresses, sentinel_kwargs=self.access(), **options)
        if stock is redis:
            for watcher in watchers.sentinels:
                self._stack.callback(watcher.close)
        return watchers.master_for(self.service, redis_class=library.Redis, **reader)
