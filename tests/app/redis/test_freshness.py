"""Which replicas may be read, in the cases that real servers take too long to get into."""

from math import inf
from types import SimpleNamespace

import pytest
import redis

from multiget.redis.topology.cluster import ListedShard, parse_slots
from multiget.redis.topology.node import Node, NodeInfo
from multiget.redis.topology.shard import Shard


def node(port=2):
    made = Node(None, SimpleNamespace(tls=False), ("host", port))
    made.probed, made.probe_began = True, 11.0
    return made


def say(who, when, **fields):
    who.answers, who.info = True, NodeInfo({"run_id": f"run {who.address[1]}", "master_replid": "ours"} | fields, when)
    return who


def replica(offset, link="up", port=2, when=10.0, **fields):
    said = {"role": "slave", "master_port": "1", "master_link_status": link, "slave_repl_offset": str(offset)}
    return say(node(port), when, **said | fields)


def shard(*replicas):
    """Its primary has written 100 bytes a second until second 10."""
    made = Shard(node(1), "ours", clustered=False)
    for when in range(6, 11):
        say(made.primary, when, role="master", master_repl_offset=str(when * 100))
        made.replicas = list(replicas) if when == 10 else []
        fresh_as_of(made)
    return made


def fresh_as_of(shard):
    return [one.fresh_as_of for one in shard.check_replicas(2.0, primary_is_late=False)]


@pytest.mark.parametrize(
    ("copy", "as_of"),
    [
        (replica(1000), 10),
        (replica(999), 9),
        (replica(800), 8),
        (replica(100), -inf),
        (replica(1000, "down"), -inf),
        (replica(5000, master_replid="another store's"), -inf),
        (replica(1000, master_replid=""), -inf),
        (replica(1000, role="master"), -inf),
    ],
)
def test_beside_a_live_primary_a_replica_is_as_fresh_as_the_last_offset_that_it_has_reached(copy, as_of):
    assert fresh_as_of(shard(copy)) == [as_of]


@pytest.mark.parametrize(
    ("before", "later", "is_read"),
    [
        (950, replica(950, "down", when=20), True),
        (100, replica(990, "down", when=20), False),
        (100, replica(1000, "down", when=20), True),
        (950, replica(0, "down", when=20), False),
        (950, replica(5000, when=20, master_replid="another store's"), False),
        (950, replica(1200, when=20, role="master", master_replid="new", master_replid2="ours"), True),
    ],
)
def test_beside_a_dead_primary_one_that_was_in_step_stays_so_while_it_keeps_its_data(before, later, is_read):
    made = shard(replica(before))
    made.primary.answers, made.replicas[0].info = False, later.info
    assert fresh_as_of(made) == [20 if is_read else -inf]


def test_one_that_falls_behind_a_sibling_ages_even_when_that_sibling_is_gone():
    made = shard(replica(1000, when=11), replica(1000, port=3, when=11))
    made.primary.answers = False
    assert fresh_as_of(made) == [11, 11]
    made.replicas = [replica(1000, when=12), replica(1200, port=3, when=12)]
    assert fresh_as_of(made) == [11, 12]
    made.replicas = [replica(1000, when=13)]
    assert fresh_as_of(made) == [11]


@pytest.mark.parametrize(("link", "is_read"), [("up", True), ("down", False)])
@pytest.mark.parametrize("seen", ["never", "long ago"])
def test_beside_a_silent_primary_that_nobody_watched_only_a_linked_replica_is_read(seen, link, is_read):
    copy = replica(1000, link, when=100)
    made = shard(replica(1000)) if seen == "long ago" else Shard(node(1), "ours", clustered=False)
    made.replicas, made.replica_ids, made.primary.probe_began = [copy], {copy.address: "run 2"}, 100
    made.primary.probed = seen == "long ago"
    assert made.check_replicas(2.0, primary_is_late=True)[0].fresh_as_of <= 10
    made.primary.probed, made.primary.answers, made.primary.error = True, False, redis.TimeoutError()
    assert fresh_as_of(made) == [100 if is_read else -inf]


def test_a_replica_that_was_promoted_while_its_primary_lived_is_never_read():
    made = shard(replica(1200, role="master", master_replid="new", master_replid2="ours"))
    made.primary.answers = False
    assert fresh_as_of(made) == [-inf]


def test_a_siblings_offset_says_nothing_of_a_programs_own_writes():
    made = shard(replica(1000))
    made.primary.answers, made.replicas = False, [replica(1500, when=20)]
    assert [(one.fresh_as_of, one.caught_up_to) for one in made.check_replicas(2.0, False)] == [(20, 10)]


def test_beside_a_primary_that_was_never_seen_only_the_furthest_of_the_listed_serves():
    states = [(900, "5"), (400, "900"), (1, "-1"), (5000, "5")]
    made = Shard(node(1), "ours", clustered=False)
    made.replicas = [
        replica(offset, "down", port, master_link_down_since_seconds=since)
        for port, (offset, since) in enumerate(states, 2)
    ]
    made.replica_ids = {("host", port): f"run {port}" for port in (2, 3, 4)}
    assert fresh_as_of(made) == [10, -inf, -inf, -inf]


def test_a_node_with_no_host_is_reached_where_the_cluster_was_asked_and_one_with_an_unknown_host_is_not():
    rows = [[9, 20, [None, 1, "id"], ["", 2, "two", {}], ["?", 3, "three"]], [5, 8, ["b", 1]], [0, 4, [None, 1, "id"]]]
    rows[2] += rows[0][3:]
    access = SimpleNamespace(remap=lambda address: (address[0], address[1] + 100))
    assert parse_slots(rows, ("a", 9), access) == [
        ListedShard((("a", 101), "id"), [(("a", 102), "two"), (None, "three")], [(0, 4), (9, 20)]),
        ListedShard((("b", 101), None), [], [(5, 8)]),
    ]


def test_a_primary_lists_its_replicas():
    fields = {"slave0": "ip=::1,port=2,state=online", "slave1": "ip=backup,port=0", "slave_priority": "100"}
    assert NodeInfo(fields, 0).replica_addresses == [("::1", 2)]
