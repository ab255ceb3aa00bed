"""What all deployments share, and the plainest of them: a primary with replicas."""

import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Self

import redis
import redis.asyncio

from loadtest.deployments.node import Node, Settings, find_server
from loadtest.deployments.processes import HOST, Yard, wait_until

# Without the delay a replica's first sync starts at once. A primary's ping is what moves an idle replica's offset.
SETTINGS: Settings = {"save": "", "repl-diskless-sync-delay": 0, "repl-ping-replica-period": 1}
ADMIN_PASSWORD = "the-administrator's"


class Deployment:
    """Runs inside `with`. Each of `shards` is a list of nodes, the primary first.

    server: "redis" or "valkey"; by default, whichever is installed.
    password, user: with a `user`, the password is that ACL user's, who has the rights in `rules`.
    tls: with a certificate of its own, `certificate`. Valkey from PyPI is built without TLS.
    zones: the availability zones of each shard's first, second... copy. Only Valkey has them.
    settings: more of the servers' configuration.
    """

    def __init__(
        self,
        copies: int = 3,
        *,
        server: str | None = None,
        password: str | None = None,
        user: str | None = None,
        rules: str = "~* &* +@all -@write",
        tls: bool = False,
        zones: Sequence[str] = (),
        settings: Settings | None = None,
    ) -> None:
        self.copies, self.password, self.user, self.tls, self.zones = copies, password, user, tls, zones
        self.program, self.settings = find_server(server), SETTINGS | (settings or {})
        self.shards: list[list[Node]] = []
        self.admin_password = ADMIN_PASSWORD if user else password
        if self.admin_password:
            self.settings |= {"requirepass": self.admin_password, "masterauth": self.admin_password}
        if user:
            self.settings["user"] = (user, "on", f">{password}", *rules.split())

    def __enter__(self) -> Self:
        with ExitStack() as self._stack:
            self.yard = Yard()
            self._stack.callback(self.yard.close)
            self.certificate, self.private_key = self.yard.folder / "tls.crt", self.yard.folder / "tls.key"
            self.settings |= self._certify()
            self._form()
            self.settle()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def nodes(self) -> list[Node]:
        return [node for shard in self.shards for node in shard]

    @property
    def primaries(self) -> list[Node]:
        return [shard[0] for shard in self.shards]

    @property
    def replicas(self) -> list[Node]:
        return [node for shard in self.shards for node in shard[1:]]

    @property
    def url(self) -> str:
        """The first primary's, with no credentials."""
        return f"{'rediss' if self.tls else 'redis'}://{self.primaries[0].name}"

    def access(self, admin: bool = False) -> dict[str, Any]:
        """The credentials and TLS, as redis-py's options."""
        access: dict[str, Any] = {"ssl": True, "ssl_ca_certs": str(self.certificate)} if self.tls else {}
        if admin:
            return access | {"password": self.admin_password}
        return access | {"username": self.user, "password": self.password}

    def client(self, library: Any = redis, **options: Any) -> Any:
        """The client that a program would have, from redis-py or `multiget.redis`. It is closed with the deployment."""
        client = self._connect(library, self.access() | options)
        self._stack.callback(client.close)
        return client

    def async_client(self, library: Any = redis.asyncio, **options: Any) -> Any:
        """The same from redis.asyncio. The caller closes it."""
        return self._connect(library, self.access() | options)

    def shard_of(self, key: str | bytes) -> list[Node]:
        return self.shards[0]

    def store(self, values: Mapping[Any, bytes]) -> None:
        """Write the values, and wait until every replica that is connected has them."""
        pipelines = {node: node.admin.pipeline(transaction=False) for node in self.primaries}
        for key, value in values.items():
            pipelines[self.shard_of(key)[0]].set(key, value)
        for pipeline in pipelines.values():
            pipeline.execute()
        for primary, *replicas in self.shards:
            for replica in replicas:
                if primary.alive and replica.alive and replica.replication()["master_link_status"] == "up":
                    self._catch_up(replica, primary)

    def settle(self) -> None:
        """Wait until the live nodes are in step and agree on who is what. No replica may be cut off."""
        for primary, *replicas in self.shards:
            for replica in replicas:
                if replica.alive:
                    self._catch_up(replica, primary)

    def fail_over(self, shard: list[Node]) -> None:
        """Have a replica take the place of this shard's dead primary. Until this is called, none does."""
        heir = next(node for node in shard[1:] if node.alive)
        heir.admin.replicaof("NO", "ONE")
        self._crown(shard)
        for node in shard[1:]:
            if node.alive:
                node.admin.replicaof(HOST, heir.port)

    def _crown(self, shard: list[Node]) -> None:
        """Wait for the shard's new primary, and put it first."""

        def leads(node: Node) -> bool:
            return node.alive and node.replication()["role"] == "master"

        self._wait(lambda: any(map(leads, shard[1:])), "a failover")
        shard[:] = sorted(shard, key=lambda node: not leads(node))  # While it sorts in place, a list is empty.
        self._follow(shard)

    def _follow(self, shard: list[Node]) -> None:
        """Settle whom each node replicates when it next starts."""
        for node in shard:
            node.settings["replicaof"] = ("no", "one") if node is shard[0] else (HOST, shard[0].port)

    def _catch_up(self, replica: Node, primary: Node) -> None:
        offset = primary.replication()["master_repl_offset"]

        def in_step() -> bool:
            state = replica.replication()
            linked = (
                state.get("master_link_status") == "up"
                and state["master_replid"] == primary.replication()["master_replid"]
            )
            return linked and state["slave_repl_offset"] >= offset

        self._wait(in_step, f"{replica.name} to catch up")

    def _wait(self, condition: Callable[[], object], what: str) -> None:
        wait_until(condition, what, ignoring=(redis.RedisError,))

    def _node(self, settings: Settings) -> Node:
        node = Node(self.yard, self.program, settings, self.access(admin=True))
        self._stack.callback(node.admin.close)
        return node

    def _shard(self, copies: int) -> list[Node]:
        shard = [self._node(self.settings) for _ in range(copies)]
        for node, zone in zip(shard, self.zones, strict=False):
            node.settings["availability-zone"] = zone
        return shard

    def _start(self, nodes: list[Node]) -> None:
        for node in nodes:
            node.launch()
        for node in nodes:
            node.wait_until_up()

    def _certify(self) -> Settings:
        if not self.tls:
            return {}
        command = f"""openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2
            -subj /CN=localhost -addext subjectAltName=IP:{HOST},DNS:localhost
            -addext keyUsage=digitalSignature,keyCertSign"""
        files = ["-out", str(self.certificate), "-keyout", str(self.private_key)]
        subprocess.run([*command.split(), *files], check=True, capture_output=True)
        return {
            "tls-cert-file": self.certificate,
            "tls-key-file": self.private_key,
            "tls-ca-cert-file": self.certificate,
            "tls-auth-clients": "optional",
            "tls-replication": "yes",
        }

    def _form(self) -> None:
        raise NotImplementedError

    def _connect(self, library: Any, options: dict[str, Any]) -> Any:
        raise NotImplementedError


class Replicated(Deployment):
    """A primary and `copies - 1` replicas."""

    def _form(self) -> None:
        self.shards = [self._shard(self.copies)]
        self._follow(self.shards[0])
        self._start(self.primaries)
        self._start(self.replicas)

    def _connect(self, library: Any, options: dict[str, Any]) -> Any:
        return library.Redis(host=HOST, port=self.primaries[0].port, **options)
