"""Whether keys may have left a shard of a cluster, so that its replicas' nil says nothing.

A primary that is busy with a long MIGRATE looks just like one that has paused. But a slot is marked on its receiver
before any key moves, and a silent primary moves no further key. So the other primaries can tell.
"""

import re
from dataclasses import dataclass
from time import monotonic

from multiget.redis.connections.access import Access, Address
from multiget.redis.topology.cluster import Cluster
from multiget.redis.topology.node import Node, Nodes
from multiget.redis.topology.shard import Shard
from multiget.redis.topology.tasks import Steps

_IMPORTING = re.compile(r"\[(\d+)-<-")
_UNDER_WAY = re.compile(rb"\[\d+-[<>]-|cluster_slot_migration_active_tasks:[1-9]")
_ADDRESS = re.compile(r"(.*):(\d+)(?:@\d+)?(?:,([^,]*))?")


@dataclass(frozen=True)
class Line:
    """A line of CLUSTER NODES."""

    node_id: str
    address: str
    flags: list[str]
    rest: list[str]

    @property
    def slots(self) -> list[tuple[int, int]]:
        ranges = [word.split("-") for word in self.rest if word[0].isdigit()]
        return sorted((int(ends[0]), int(ends[-1])) for ends in ranges)

    @property
    def importing(self) -> list[int]:
        return [int(slot) for slot in _IMPORTING.findall(" ".join(self.rest))]


def parse_nodes(text: str) -> list[Line]:
    lines = [words for words in map(str.split, text.splitlines()) if len(words) >= 8]
    return [Line(words[0], words[1], words[2].split(","), words[8:]) for words in lines]


def _ask_for_nodes(nodes: list[Node], seconds: float) -> Steps[dict[Node, list[Line]]]:
    """Each answer that comes in time."""
    asked = {node: node.send(("CLUSTER", "NODES")) for node in nodes}
    yield list(asked.values()), monotonic() + seconds
    replies = {node: one.parsed()[0] for node, one in asked.items() if one.done and not one.error}
    return {node: parse_nodes(reply) for node, reply in replies.items() if isinstance(reply, str)}


def look_for_a_reshard(primaries: list[Node], seconds: float) -> Steps[bool]:
    """Whether one of these has a slot marked as moving, or an atomic migration under way, as Redis 8.4 counts them."""
    asked = {
        node: node.send(("CLUSTER", "NODES"), *[("CLUSTER", "INFO")] * _counts_migration_tasks(node))
        for node in primaries
    }
    yield list(asked.values()), monotonic() + seconds
    for node, exchange in asked.items():
        node.counts_migration_tasks &= b"-NOPERM" not in exchange.reply
    return any(_UNDER_WAY.search(exchange.reply) for exchange in asked.values())


def _counts_migration_tasks(node: Node) -> bool:
    version = re.findall(r"\d+", node.info.fields.get("redis_version", "")) if node.info else []
    return node.counts_migration_tasks and list(map(int, version)) >= [8, 4]


def find_importers(cluster: Cluster, silent: Shard, nodes: Nodes, access: Access) -> Steps[dict[int, Address] | None]:
    """The slots that other primaries are importing, and their addresses. None if that cannot be known."""
    others = [shard for shard in cluster.shards if shard is not silent]
    asked = [shard.primary for shard in others if shard.primary_is_up] or [
        one for one in silent.replicas if one.answers
    ][:1]
    answers = yield from _ask_for_nodes(asked, nodes.stall_timeout)
    # A primary that has failed and been replaced is still listed, with no slots.
    primaries = {line.node_id: line for lines in answers.values() for line in lines if "master" in line.flags}
    primaries.pop(silent.primary_id or "", None)
    unlisted = [line for line in primaries.values() if not line.slots and "fail" not in line.flags]
    if new := [nodes[address] for line in unlisted if (address := _address_of(line, access))]:
        cluster.ids |= {line.node_id for line in unlisted}
        cluster.hints |= dict.fromkeys([node.address for node in new], monotonic())
        yield from nodes.probe([node for node in new if not node.answers], clustered=True)
        answers |= yield from _ask_for_nodes([node for node in new if node.answers], nodes.stall_timeout)

    importers: dict[int, Address] = {}
    slots_of = {shard.primary_id: shard.slots for shard in others}
    for node, lines in answers.items():
        for line in lines:
            if "myself" in line.flags and line.node_id in primaries:
                del primaries[line.node_id]
                if line.slots != slots_of.get(line.node_id, []):
                    return None
                importers |= dict.fromkeys(line.importing, node.address)
    # Those that are left have not answered. One that is dead has taken no key, unless a reshard was seen under way.
    refusing = {
        shard.primary_id
        for shard in others
        if not (shard.primary.answers or shard.primary.silent or shard.primary.turns_us_away)
    }
    left = [line for line in primaries.values() if line.slots or "fail" not in line.flags]
    was_migrating = bool(silent.last_info and silent.primary.last_migration_at >= silent.last_info.asked_at)
    all_dead = all("fail" in line.flags or line.node_id in refusing for line in left)
    return importers if answers and (not left or (all_dead and not was_migrating)) else None


def _address_of(line: Line, access: Access) -> Address | None:
    parts = _ADDRESS.match(line.address)
    return access.remap((parts[3] or parts[1], int(parts[2]))) if parts and parts[1] and int(parts[2]) else None
