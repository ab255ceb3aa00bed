"""What a call needs to know of the store, in the form in which it needs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from time import monotonic

import numpy as np

from multiget.learning.learner import DOWN, PREFERRED, USABLE, Learner
from multiget.reading.attempt import Topology
from multiget.redis.connections.connection import packed
from multiget.redis.connections.server import Proof, Server
from multiget.redis.errors import describe
from multiget.redis.options import RedisOptions
from multiget.redis.resp.tables import Shorts
from multiget.redis.topology.node import Node, NodeInfo
from multiget.redis.topology.shard import Evidence, Shard
from multiget_solvers.core.sets import ReplicaSets
from multiget_solvers.kernels.jit import Floats, Ints

_SLOTS = 16_384
_INFO = packed([("INFO", "replication")])
_NOTHING_PROVES = Proof(_INFO, (b"\0",), 0.0)
# A cluster's node cannot get another cluster's data without leaving ours first, and a lone server has nothing to be
# mixed with. Any other server can be pointed at another store between two reads, so each of its reads has a proof.
_PROOF_SECONDS = 2.0


@dataclass(slots=True, eq=False)
class Snapshot(Topology):
    """Each shard has two sets: all its healthy servers, and then its primary alone. Sets 0 and 1 are empty."""

    servers: Sequence[Server]
    store: int
    written_to: object
    """It changes whenever a connection that the wrapped client has open may no longer lead to the primary."""
    clustered: bool
    set_of_slot: Shorts
    """The first of each slot's two sets. It has one cell if there are no slots."""
    primaries: list[Server]
    priority: Ints
    is_replica: Floats
    fresh_until: Floats
    """When each server's evidence gets too old."""
    expires_at: float
    """The earliest of those."""
    caught_up_to: Floats
    """For each set: the time by which its replicas have every write that the primary had answered."""
    all_caught_up_to: float
    primaries_are_up: bool

    def priority_at(self, now: float) -> Ints:
        return self.priority if now < self.expires_at else np.where(self.fresh_until > now, self.priority, DOWN)


class Snapshots:
    """Turns what the surveys have found into snapshots. A server stays one object for as long as it is the same."""

    def __init__(self, options: RedisOptions, learner: Learner) -> None:
        self._options, self._learner = options, learner
        self.fail_fast = False
        """Whether the circuit opens for a shard that has been away for longer than the timeout."""
        self.problems: dict[str, str] = {}
        self._servers: dict[object, Server] = {}
        self._used: dict[object, Server] = {}
        self._last: tuple[object, Snapshot] | None = None

    def take(self, shards: list[Shard], store: int, late: set[Node], trusting: bool, connections: int) -> Snapshot:
        """`late` nodes have not answered a probe for a while. `connections` counts new ones to the client's address."""
        self.problems, self._used = {}, {}
        servers: list[Server] = []
        sets: list[list[int]] = [[], []]
        fresh_until, caught_up_to = [], [inf, inf]
        for shard in shards:
            first, primary = len(servers), self._primary(shard, store, connections)
            evidence = shard.check_replicas(self._options.max_lag, shard.primary in late)
            copies = [
                primary,
                *(self._replica(shard, *pair, store) for pair in zip(shard.replicas, evidence, strict=True)),
            ]
            for replica in copies[1:]:
                replica.primary, replica.nil_is_final = primary, replica.healthy and trusting
            if any(server.healthy for server in copies):
                shard.healthy_at = monotonic()
            primary.circuit_open = self.fail_fast and monotonic() - shard.healthy_at > self._options.timeout
            servers += copies
            # With nobody healthy, the primary is asked: it may be back, and if it is not, its error is the right one.
            sets += [[first + at for at, server in enumerate(copies) if server.healthy] or [first], [first]]
            read = [one if server.healthy else None for server, one in zip(copies[1:], evidence, strict=True)]
            fresh_until += [inf, *(one.fresh_as_of + self._options.max_lag if one else inf for one in read)]
            caught_up_to += [min((one.caught_up_to for one in read if one), default=inf)] * 2
        for key, server in self._servers.items():
            if key not in self._used:
                server.healthy, server.nil_is_final = False, server.is_primary
        self._servers = self._used

        preferred = [self._options.prefers(server.name, server.zone) for server in servers]
        if self._options.prefer and not any(preferred):
            self.problems["prefer"] = "no server is one that `prefer` names, so it has no effect"
        names, slots, clustered = (
            [server.name for server in servers],
            [one.slots for one in shards],
            shards[0].clustered,
        )
        if self._last and self._last[0] == (slots, names, sets):
            set_of_slot, host_set = self._last[1].set_of_slot, self._last[1].host_set
        else:
            set_of_slot = np.zeros(_SLOTS, np.int16) if clustered else np.full(1, 2, np.int16)
            for at, ranges in enumerate(slots):
                for low, high in ranges:
                    set_of_slot[low : high + 1] = 2 * at + 2
            host_set = self._learner.host_set(names, ReplicaSets.of(sets, len(servers)))
        primaries = [server for server in servers if server.is_primary]
        info = shards[0].last_info or shards[0].primary.info
        snapshot = Snapshot(
            servers=servers,
            sets=sets,
            host_set=host_set,
            store=store,
            written_to=(store, shards[0].disputed, None if clustered or shards[0].alone or not info else info.run_id),
            clustered=clustered,
            set_of_slot=set_of_slot,
            primaries=primaries,
            priority=np.where(preferred, PREFERRED, USABLE).astype(np.int64),
            is_replica=np.array([not server.is_primary for server in servers], float),
            fresh_until=np.array(fresh_until),
            expires_at=min(fresh_until),
            caught_up_to=np.array(caught_up_to),
            all_caught_up_to=min(caught_up_to),
            primaries_are_up=all(server.healthy for server in primaries),
        )
        self._last = (slots, names, sets), snapshot
        return snapshot

    def unlisted_primary(self, node: Node, store: int) -> Server:
        """For a proven node that a redirect names. Without READONLY it answers only for its own slots."""
        key = node.address, store, node.node_id
        server = self._servers[key] = self._servers.get(key) or Server(node.address, True, _id_proof(node))
        return server

    def _primary(self, shard: Shard, store: int, connections: int) -> Server:
        node, up = shard.primary, shard.primary_is_up
        info, version = node.info if up else shard.last_info, object()
        proof: Proof | None
        if shard.alone or (up and not shard.clustered and not (info and info.replid)):
            # With nothing to know it by, only new connections can follow its address to another store.
            proof, version = None, (node.info and (node.info.replid or node.info.run_id)) or connections
        elif info and info.replid:
            proof, version = _info_proof(shard, info, b"role:master"), None
        else:
            proof, version = _id_proof(node) if up else _NOTHING_PROVES, None
        server = self._server(node, True, proof, False, (store, version))
        server.healthy, server.dead = up, node.probed and not up and not node.turns_us_away
        server.round_trip = node.round_trip
        if node.answers and node.info:
            server.heard_at = max(server.heard_at, node.info.asked_at)
        if node.answers and not up:
            self.problems[node.name] = f"{node.name} is not read, since it is not this store's primary any more"
        elif up and not node.info and not shard.alone:
            self.problems["INFO"] = "only primaries are read: verifying a replica takes the right to run INFO"
        return server

    def _replica(self, shard: Shard, node: Node, evidence: Evidence, store: int) -> Server:
        info, named = node.info, self._options.vouches_for(node.name)
        problem = evidence.problem if shard.primary.info else None
        if info and info.writable and not named:
            problem = "takes writes of its own, and so may be no true copy; name it in `replicas` to read it"
        elif shard.clustered and not node.allows_readonly:
            problem = "refuses READONLY"
        hidden = info and info.fields.get("replica_announced") == "0"  # Its owner keeps it from clients.
        more = [b"slave_read_only:1"] if info and info.fields.get("slave_read_only") == "1" and not named else []
        proof = _info_proof(shard, info, *more) if info and info.replid else _NOTHING_PROVES
        server = self._server(node, False, proof, shard.clustered, store)
        server.healthy = not (problem or hidden) and evidence.fresh_as_of + self._options.max_lag > monotonic()
        server.min_offset = evidence.offset if server.healthy else server.min_offset
        server.lagging = bool(shard.last_info and evidence.caught_up_to < shard.last_info.asked_at)
        if problem and node.answers:
            self.problems[node.name] = f"the replica {node.name} is not read, since it {problem}"
        return server

    def _server(self, node: Node, primary: bool, proof: Proof | None, readonly: bool, version: object) -> Server:
        key = node.address, primary, proof, version
        if not (server := self._servers.get(key)):
            server = Server(node.address, primary, proof, readonly)
            server.asked = max((one.asked for one in self._servers.values() if one.address == node.address), default=0)
        self._used[key] = server
        server.down = node.probed and not node.answers
        server.zone = (node.info and node.info.fields.get("availability_zone")) or None
        if node.error:
            self.problems[node.name] = unreachable(node)
        return server


def unreachable(node: Node) -> str:
    return f"{node.name} cannot be reached: {describe(node.error) if node.error else 'it does not answer'}"


def _info_proof(shard: Shard, info: NodeInfo, *more: bytes) -> Proof:
    lasts = _PROOF_SECONDS if shard.clustered or not shard.replicas else 0.0
    return Proof(_INFO, (f"master_replid:{info.replid}".encode(), *more), lasts)


def _id_proof(node: Node) -> Proof | None:
    return Proof(packed([node.id_proof[0]]), (node.id_proof[1].encode(),), inf) if node.id_proof else None
