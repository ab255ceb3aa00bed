"""What the ways of finding a store's servers share, and the way for a primary with replicas.

The rule of identity is this. The wrapped client's own address says which store is meant. Any other server must prove
that it belongs: by a node id that the cluster lists, or by the primary's replication id.
"""

from collections.abc import Collection

from multiget.redis.connections.access import Access, Address
from multiget.redis.options import RedisOptions
from multiget.redis.topology.node import Node, NodeInfo, Nodes
from multiget.redis.topology.shard import Shard
from multiget.redis.topology.tasks import Steps


class Discovery:
    """`shards` stay as they were whenever nobody can be asked."""

    clustered = False

    def __init__(self, access: Access, options: RedisOptions, nodes: Nodes) -> None:
        self._access, self._options, self._nodes = access, options, nodes
        self.shards: list[Shard] = []
        self.store = 0
        """It goes up whenever the client's address has come to lead to another store."""
        self.problems: dict[str, str] = {}
        """What is wrong, by its subject."""
        self._last_info: NodeInfo | None = None
        self._watched: Collection[Address] = ()
        """Addresses that are probed, though no shard has them."""

    def survey(self, suspects: Collection[Address] | None, reconnect: bool) -> Steps[None]:
        """Ask about the shards of these servers, or about all. With `reconnect`, see where a new connection leads."""
        raise NotImplementedError

    def addresses(self) -> list[Address]:
        """Those that are still of interest."""
        listed = [node.address for shard in self.shards for node in (shard.primary, *shard.replicas)]
        return [*self._access.given, *listed, *self._watched]

    def authorities(self) -> list[Node]:
        """The nodes at the client's own addresses."""
        return [self._nodes[address] for address in self._access.given]

    def _is_ours(self, info: NodeInfo) -> bool:
        """Whether this server has the data that the store had when it was last seen, or had until a failover."""
        last = self._last_info
        if not last or last.replids & info.replids:
            return True
        # A primary takes a new replication id when its first replica comes, and when its backlog expires.
        return (
            last.run_id == info.run_id and last.is_primary == info.is_primary and (info.is_primary or not info.replid)
        )

    def _believe(self, info: NodeInfo) -> None:
        """The client's address leads to this server."""
        if not self._is_ours(info):
            self.store += 1
            self.shards = []
        self._last_info = info

    def _shard(self, primary: Node, primary_id: str | None, alone: bool = False) -> Shard:
        old = self.shards[0] if self.shards else None
        if not (old and old.primary is primary and old.alone == alone):
            self.shards = [Shard(primary, primary_id, clustered=False)]
            self.shards[0].alone = alone
            self.shards[0].replicas = (
                [node for node in old.replicas if node is not primary] if old and not alone else []
            )
        self.shards[0].primary_id = primary_id
        return self.shards[0]

    def _probe_replicas(self, shard: Shard, also: list[Address]) -> Steps[None]:
        """A primary lists a replica only while it is connected, so those that were known stay while they answer."""
        if self._options.replicas is not None:
            addresses = self._options.addresses + [address for address in also if address in self._access.given]
        else:
            info = shard.primary.info if shard.primary_is_up else None
            known = [node.address for node in shard.replicas if not info or _follows(node, info)]
            addresses = [*also, *(info.replica_addresses if info else ()), *known]
        nodes = [self._nodes[address] for address in dict.fromkeys(addresses) if address != shard.primary.address]
        yield from self._nodes.probe(nodes, clustered=False)
        # One server may be known by two addresses. The first is kept, and the other is still watched.
        runs: dict[object, Node] = {}
        for node in [shard.primary, *nodes]:
            runs.setdefault((node.answers and node.info and node.info.run_id) or node, node)
        shard.replicas, self._watched = list(runs.values())[1:], [node.address for node in nodes]


def _follows(node: Node, primary: NodeInfo) -> bool:
    """Whether it answers, and has not gone over to another store."""
    return node.answers and not (node.info and node.info.linked and not node.info.replids & primary.replids)


class Standalone(Discovery):
    """The primary is the server at the client's address, or the one that it is proven to be a replica of."""

    def survey(self, suspects: Collection[Address] | None, reconnect: bool) -> Steps[None]:
        (seed,) = self.authorities()
        seed.renewing |= reconnect
        yield from self._nodes.probe([seed], clustered=False)
        info, self._watched = seed.info if seed.answers else None, []
        known = self.shards[0] if self.shards and not self.shards[0].alone else None
        # A replica that has restarted empty has no store's data, so it cannot lead to another store.
        is_empty = bool(known and info and info.replid and not (info.is_primary or info.has_synced))
        if seed.answers and not is_empty:
            self.problems = {}
        if info and not is_empty and "role" in info.fields:  # A proxy may give another node's run id each time.
            self._believe(info)
            known = known if self.shards else None
        if not seed.answers:
            yield from self._keep(known, seed)
        elif not (info and info.replid and "role" in info.fields):
            self._read_alone(seed, "does not give its role and replication id in INFO")
        elif info.in_cluster:
            self._read_alone(seed, "says that it is in a cluster, but is not proven to be one of the nodes it lists")
        elif info.is_primary:
            yield from self._probe_replicas(self._shard(seed, info.replid), [])
        elif info.writable:
            self._read_alone(seed, "is a replica that takes writes of its own")
        else:
            primary = self._nodes[info.primary_address]
            yield from self._nodes.probe({primary} - {seed}, clustered=False)
            theirs, ours = primary.info if primary.answers else None, self._last_info or info
            if theirs and theirs.is_primary and theirs.replids & ours.replids:
                yield from self._probe_replicas(self._shard(primary, theirs.replid), [seed.address])
            elif known and (is_empty or (known.primary is primary and not primary.answers)):
                yield from self._keep(known, seed)
            else:
                self._read_alone(seed, f"is a replica, and its primary cannot be verified at {primary.name}")
            self._watched = [*self._watched, primary.address]

    def _keep(self, shard: Shard | None, seed: Node) -> Steps[None]:
        """The client's address says nothing new, so the store is still the one that was known."""
        if shard:
            yield from self._nodes.probe({shard.primary} - {seed}, clustered=False)
            yield from self._probe_replicas(shard, [seed.address])

    def _read_alone(self, seed: Node, why: str) -> None:
        self._shard(seed, None, alone=True)
        hint = "" if seed.info else " (the user may lack the right to run INFO), and only primaries are read"
        self.problems[seed.name] = f"{seed.name} {why}{hint}; reads go to that address alone, as the client's would"
