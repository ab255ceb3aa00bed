"""A Redis Cluster, and its resharding."""

import secrets
import subprocess
from collections.abc import Iterator
from itertools import permutations
from typing import Any

from redis.crc import key_slot

from loadtest.deployments.node import Node
from loadtest.deployments.processes import HOST
from loadtest.deployments.replicated import Deployment

SLOTS = 16_384
NODE_TIMEOUT_MS = 60_000


class Cluster(Deployment):
    """`shards` primaries with `copies - 1` replicas each."""

    def __init__(self, shards: int = 3, copies: int = 2, **options: Any) -> None:
        super().__init__(copies, **options)
        self._count = shards
        self._owners: list[list[Node]] = []
        self.ids: dict[Node, str] = {}
        self.settings = {
            "cluster-enabled": "yes",
            "cluster-node-timeout": NODE_TIMEOUT_MS,
            "cluster-replica-no-failover": "yes",
            "cluster-replica-validity-factor": 0,
            "cluster-allow-replica-migration": "no",
            **({"tls-cluster": "yes"} if self.tls else {}),
            **self.settings,
        }

    def shard_of(self, key: str | bytes) -> list[Node]:
        return self._owners[_slot(key)]

    def settle(self) -> None:
        super().settle()
        live = [node for node in self.nodes if node.alive]
        for primary in self.primaries:  # CLUSTER SLOTS leaves a replica out until something has been replicated to it.
            if self._slots_of(primary) and not primary.replication()["master_repl_offset"]:
                key = next(key for n in range(10**6) if self.shard_of(key := f"settling:{n}")[0] is primary)
                self._wait(lambda primary=primary, key=key: primary.admin.set(key, "", px=1), "the cluster")
        super().settle()
        wanted = {(node.port, shard[0].port) for shard in self._slotted() for node in shard if node.alive}

        def agrees(node: Node) -> bool:
            rows = node.cluster("SLOTS")
            seen = {(copy[1], row[2][1]) for row in rows for copy in row[2:]}
            owned = all(self._owners[slot][0].port == row[2][1] for row in rows for slot in range(row[0], row[1] + 1))
            met = b"handshake" not in node.cluster("NODES")
            return met and owned and wanted <= seen and b"cluster_state:ok" in node.cluster("INFO")

        self._gossip(live)
        self._wait(lambda: all(map(agrees, live)), "the nodes to agree")

    def notice_failures(self) -> None:
        """Wait until all have marked the dead nodes as failed. If one is a primary, the cluster is then down."""
        live, dead = [node for node in self.nodes if node.alive], [node for node in self.nodes if not node.alive]

        def marked(node: Node) -> bool:
            flags = {line.split()[0]: line.split()[2] for line in node.cluster("NODES").decode().splitlines()}
            return all("fail" in flags[self.ids[other]].split(",") for other in dead)

        for node in live:
            node.configure({"cluster-node-timeout": 1000})
        self._wait(lambda: all(map(marked, live)), "the dead to be noticed")
        for node in live:
            node.configure({"cluster-node-timeout": self.settings["cluster-node-timeout"]})

    def fail_over(self, shard: list[Node]) -> None:
        """The cluster's own: it marks the primary as failed, is down for a moment, and elects a replica."""
        heir = next(node for node in shard[1:] if node.alive)
        heir.configure({"cluster-replica-no-failover": "no"})
        self.notice_failures()
        self._crown(shard)
        heir.configure({"cluster-replica-no-failover": "yes"})
        self.settle()

    def add_shard(self) -> list[Node]:
        """A new shard, which has no slots until some are moved to it."""
        shard = self._shard(self.copies)
        self._introduce([shard], [range(0)], first_epoch=0)
        self._start(shard)
        self.shards.append(shard)
        live = [node for node in self.nodes if node.alive]
        self._gossip(live)
        self._wait(lambda: all(self.ids[a].encode() in b.cluster("NODES") for a in live for b in live), "a meeting")
        self.settle()
        return shard

    def moving(self, key: str | bytes, to: list[Node]) -> Iterator[bytes]:
        """Move this key's slot to a shard as `redis-cli --cluster reshard` does, yielding each key as it arrives."""
        slot, source, target = _slot(key), self.shard_of(key)[0], to[0]
        target.cluster("SETSLOT", slot, "IMPORTING", self.ids[source])
        source.cluster("SETSLOT", slot, "MIGRATING", self.ids[target])
        login = ["AUTH", self.admin_password] if self.admin_password else []
        while keys := source.cluster("GETKEYSINSLOT", slot, 1):
            source.admin.execute_command("MIGRATE", HOST, target.port, "", 0, 60_000, *login, "KEYS", *keys)
            yield keys[0]
        for node in dict.fromkeys([target, source, *self.primaries]):
            node.cluster("SETSLOT", slot, "NODE", self.ids[target])
        self._owners[slot] = to

    def move_atomically(self, key: str | bytes, to: list[Node]) -> None:
        """Move this key's slot as Valkey 9 and Redis 8.4 can: all at once, with no mark on it and no ASK."""
        slot, source, target = _slot(key), self.shard_of(key)[0], to[0]
        if "valkey_version" in source.admin.info("server"):
            source.cluster("MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE", self.ids[target])
        else:
            target.cluster("MIGRATION", "IMPORT", slot, slot)
        self._owners[slot] = to

        def moved(node: Node) -> bool:
            return any(row[0] <= slot <= row[1] and row[2][1] == target.port for row in node.cluster("SLOTS"))

        self._wait(lambda: moved(source) and not source.cluster("COUNTKEYSINSLOT", slot), "the slot to move")

    def announce(self, node: Node, port: int) -> None:
        """Send this node's clients to another port, where a relay listens. `settle` is of no use afterwards."""
        node.configure({"cluster-announce-port": port})
        self._gossip(self.nodes)
        self._wait(lambda: all(f":{port}@".encode() in one.cluster("NODES") for one in self.nodes), "the new port")
        for primary, *replicas in self.shards:
            for replica in replicas:
                self._catch_up(replica, primary)

    def _slots_of(self, primary: Node) -> int:
        return sum(shard[0] is primary for shard in self._owners)

    def _slotted(self) -> list[list[Node]]:
        return [shard for shard in self.shards if self._slots_of(shard[0])]

    def _gossip(self, nodes: list[Node]) -> None:
        """A meeting carries all that a ping does, and need not be waited for."""
        for node, other in permutations(nodes, 2):
            node.cluster("MEET", HOST, other.port, other.settings["cluster-port"])

    def _follow(self, shard: list[Node]) -> None:
        """Each node's nodes.conf has it."""

    def _form(self) -> None:
        self.shards = [self._shard(self.copies) for _ in range(self._count)]
        ranges = [range(SLOTS * at // self._count, SLOTS * (at + 1) // self._count) for at in range(self._count)]
        self._owners = [shard for shard, slots in zip(self.shards, ranges, strict=True) for _ in slots]
        self._introduce(self.shards, ranges, first_epoch=1)
        self._start(self.primaries)
        self._start(self.replicas)

    def _introduce(self, shards: list[list[Node]], ranges: list[range], first_epoch: int) -> None:
        """Write each node's nodes.conf, so that they start as a cluster."""
        lines = {}
        has_shard_ids = b" v=7.0." not in subprocess.check_output([self.program, "--version"])
        for epoch, (shard, slots) in enumerate(zip(shards, ranges, strict=True), first_epoch):
            extras = f",,shard-id={secrets.token_hex(20)}" if has_shard_ids else ""
            for node in shard:
                self.ids[node] = secrets.token_hex(20)
                node.settings["cluster-port"] = bus = self.yard.port()
                role = "master -" if node is shard[0] else f"slave {self.ids[shard[0]]}"
                owned = f" {slots[0]}-{slots[-1]}" if slots and node is shard[0] else ""
                lines[node] = (f"{self.ids[node]} {node.name}@{bus}{extras} ", f"{role} 0 0 {epoch} connected{owned}\n")
        for node in lines:
            text = "".join(("myself," if other is node else "").join(line) for other, line in lines.items())
            (node.folder / "nodes.conf").write_text(f"{text}vars currentEpoch {epoch} lastVoteEpoch 0\n")

    def _connect(self, library: Any, options: dict[str, Any]) -> Any:
        return library.RedisCluster(host=HOST, port=next(node for node in self.nodes if node.alive).port, **options)


def _slot(key: str | bytes) -> int:
    return key_slot(key.encode() if isinstance(key, str) else key)
