"""Finding a cluster's shards, by CLUSTER SLOTS."""

import random
from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf
from time import monotonic
from typing import Any

from multiget.redis.connections.access import Access, Address, name_of
from multiget.redis.options import RedisOptions
from multiget.redis.topology.discovery import Discovery
from multiget.redis.topology.node import Node, Nodes
from multiget.redis.topology.shard import Shard
from multiget.redis.topology.tasks import Steps

# A cluster whose nodes have all been silent for this long is taken to be gone, and not just paused.
_GONE_AFTER = 8.0
_MOST_ASKED = 3
_HINT_SECONDS = 10.0

Listed = tuple[Address | None, str | None]
"""A node's address, unless the cluster does not know it, and its node id, unless the cluster gives none."""


@dataclass
class ListedShard:
    primary: Listed
    replicas: list[Listed]
    slots: list[tuple[int, int]] = field(default_factory=list)


def parse_slots(rows: list[Any], asked: Address, access: Access) -> list[ListedShard]:
    """A node with no host is reached where the one that was `asked` is. A host of "?" is unknown."""
    shards: dict[Listed, ListedShard] = {}
    for first, last, *copies in sorted(rows, key=lambda row: row[0]):
        primary, *replicas = (
            (None if host == "?" else access.remap((host or asked[0], int(port))), rest[0] if rest else None)
            for host, port, *rest in copies
        )
        shards.setdefault(primary, ListedShard(primary, sorted(replicas, key=str))).slots.append((first, last))
    return list(shards.values())


class Cluster(Discovery):
    clustered = True

    def __init__(self, access: Access, options: RedisOptions, nodes: Nodes) -> None:
        super().__init__(access, options, nodes)
        self.ids: set[str] = set()
        """The node ids that are known to be this cluster's."""
        self.hints: dict[Address, float] = {}
        """Addresses that redirects have named lately. A shard that is getting its first slot is not listed yet."""
        self.slots_moved_at = -inf
        self._once_listed: set[Address] = set()
        self._answered_at = monotonic()

    def addresses(self) -> list[Address]:
        return [
            *super().addresses(),
            *self._options.addresses,
            *self.hints,
            *(() if self.shards else self._access.seeds),
        ]

    def members(self) -> list[Node]:
        """The nodes that answer, and are proven to be this cluster's as far as it gives ids."""
        listed = {node for shard in self.shards for node in (shard.primary, *shard.replicas)}
        nodes = [node for node in self._nodes.values() if node.answers]
        return [node for node in nodes if (node.node_id in self.ids if node.node_id and self.ids else node in listed)]

    def survey(self, suspects: Collection[Address] | None, reconnect: bool) -> Steps[None]:
        began, nodes = monotonic(), self._nodes
        self.hints = {address: when for address, when in list(self.hints.items()) if when > began - _HINT_SECONDS}
        shards = [
            one
            for one in self.shards
            if suspects is None or any(n.address in suspects for n in (one.primary, *one.replicas))
        ]
        probed = [shard.primary for shard in shards] + [nodes[address] for address in self.hints]
        if reconnect or not self.shards:
            for node in self.authorities():
                node.renewing = True
            probed += self.authorities()
        yield from nodes.probe(dict.fromkeys(probed), clustered=True)
        if not self.shards and not any(node.answers for node in probed):
            yield from nodes.probe([nodes[address] for address in self._access.seeds], clustered=True)
        # Each replica is asked after its primary, so that one which keeps up has reached the offset that was given.
        replicas = [node for shard in shards for node in shard.replicas] + [
            nodes[one] for one in self._options.addresses
        ]
        yield from nodes.probe({*replicas} - {*probed}, clustered=True)

        if not (yield from self._follow_the_clients_address()):
            yield from self._read_slots(suspects or ())
        yield from self._identify_hints()
        # These are new, or have gained slots, or a new connection may lead to another node than the old one does.
        for wanted in (
            [shard.primary for shard in self.shards],
            [node for shard in self.shards for node in shard.replicas],
        ):
            yield from nodes.probe([node for node in wanted if not node.probed], clustered=True)

    def _read_slots(self, suspects: Collection[Address]) -> Steps[None]:
        """From a node that has the news if there is one, and else from any, so that no one node's mistake lasts."""
        members = self.members() if self.shards else [node for node in self._nodes.values() if node.answers]
        near = {node.address for shard in self.shards if shard.primary.address in suspects for node in shard.replicas}
        first = {*self.hints} & {*suspects} if self.shards else {*self._access.given}
        members.sort(
            key=lambda node: (bool(node.probing), node.address not in first, node.address not in near, random.random())
        )
        if members:
            self._answered_at = monotonic()
        for node in members[:_MOST_ASKED]:
            if listed := (yield from self._ask_for_slots(node)):
                # A node that has been reset and has joined another cluster keeps its id, but lists none of our others.
                shared = _ids(listed) & self.ids
                if not self.ids or shared - {node.node_id} or (shared and len(members) == 1):
                    self._adopt(listed)
                    return

    def _follow_the_clients_address(self) -> Steps[bool]:
        """Returns whether that address now leads to another cluster, which has been adopted.

        An address that the cluster itself listed is a node's, and such addresses are reused. As for redis-py, it counts
        only once the nodes are all gone. Any other is a name in front of the cluster, and counts at once.
        """
        seeds = [node for node in self.authorities() if node.answers and node.node_id]
        if not (self.ids and seeds) or any(node.node_id in self.ids for node in seeds):
            return False
        if not (listed := (yield from self._ask_for_slots(seeds[0]))):
            return False
        if not _ids(listed) & self.ids:
            paused = any(node.silent for node in self._nodes.values()) and monotonic() - self._answered_at < _GONE_AFTER
            if seeds[0].address in self._once_listed and (self.members() or paused):
                return False
            self.store, self.shards, self.hints, self._once_listed = self.store + 1, [], {}, set()
        self._adopt(listed)
        return True

    def _ask_for_slots(self, node: Node) -> Steps[list[ListedShard]]:
        seconds = max(self._nodes.stall_timeout / 4, 2 * node.seconds) if self.shards else self._nodes.stall_timeout
        replies = yield from node.ask(seconds, ("CLUSTER", "SLOTS"))
        if replies and isinstance(replies[0], list):
            return parse_slots(replies[0], node.address, self._access)
        if replies and not self.shards:
            self.problems["slots"] = f"{node.name} does not answer CLUSTER SLOTS with a list of slots"
        return []

    def _identify_hints(self) -> Steps[None]:
        hinted = [self._nodes[address] for address in list(self.hints)]
        if any(node.answers and node.node_id not in self.ids for node in hinted):
            for member in self.members()[:1]:
                replies = yield from member.ask(self._nodes.stall_timeout / 4, ("CLUSTER", "NODES"))
                if replies and isinstance(replies[0], str):
                    self.ids |= {line.partition(" ")[0] for line in replies[0].splitlines()}

    def _adopt(self, listed: list[ListedShard]) -> None:
        old, shards = {(shard.primary.address, shard.primary_id): shard for shard in self.shards}, []
        hinted = {node.node_id for node in self.members() if node.address in self.hints and node.node_id}
        self.problems, self.ids = {}, _ids(listed) | hinted
        for one in listed:
            if not (primary := self._find(one.primary)):
                continue
            shard = old.get((primary.address, one.primary[1])) or Shard(primary, one.primary[1], clustered=True)
            found = [(self._find(replica), replica[1]) for replica in one.replicas]
            shard.replica_ids = {node.address: node_id for node, node_id in found if node and node is not primary}
            shard.replicas = [self._nodes[address] for address in shard.replica_ids]
            if shard.slots and shard.slots != one.slots:
                self.slots_moved_at = monotonic()
                if not all(any(a <= low and high <= b for a, b in shard.slots) for low, high in one.slots):
                    shard.forget_offsets()
                    for node in (shard.primary, *shard.replicas):
                        node.probed = False
            shard.slots = one.slots
            shards.append(shard)
        self.shards = shards
        self._once_listed |= {*self._access.given} & {
            address for one in listed for address, _ in (one.primary, *one.replicas)
        }

    def _find(self, listed: Listed) -> Node | None:
        """A node that the user has named is matched by its id, and so is one whose host the cluster does not know."""
        address, node_id = listed
        for other in self._options.addresses if address else list(self._nodes):
            if node_id and self._nodes[other].node_id == node_id:
                return self._nodes[other]
        if not address:
            self.problems[str(node_id)] = f"the cluster does not know the host of node {node_id}, so it is not read"
            return None
        node = self._nodes[address]
        if node_id and node.node_id and node.node_id != node_id and node.answers and not node.probing:
            node.disconnect()  # Its name may have moved to another node.
            node.probed = False
            self.problems[node.name] = f"{name_of(address)} is not the node that the cluster lists there"
        return node

    def has_the_server_of(self, seed: Node) -> bool:
        """Whether one of the listed nodes is the very server that a plain client's address leads to."""
        run_id = seed.info and seed.info.run_id
        listed = [node for shard in self.shards for node in (shard.primary, *shard.replicas)]
        return bool(run_id) and any(node.answers and node.info and node.info.run_id == run_id for node in listed)


def _ids(listed: list[ListedShard]) -> set[str]:
    return {node_id for shard in listed for _, node_id in (shard.primary, *shard.replicas) if node_id}
