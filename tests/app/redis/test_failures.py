"""One fault at a time, where it matters what exactly happens. tests/troubles has them all under traffic."""

import time
from contextlib import ExitStack, suppress

import pytest
import redis

from loadtest.deployments import Cluster, wait_until
from tests.programs import require


def state(reader, node):
    return next((one["state"] for one in reader.stats()["servers"] if one["server"] == node.name), None)


def warm(reader, values):
    for _ in range(50):
        reader.mget(list(values)[:20])


def test_a_hedge_answers_and_the_losers_reply_reaches_nobody(open_reader, fresh, values):
    slow = fresh.replicas[0]
    reader = open_reader(fresh, prefer={"servers": [slow.name]})

    def hedged():
        warm(reader, values)
        before = reader.stats()
        with slow.paused():
            assert reader.mget("key:1", "key:2") == [values["key:1"], values["key:2"]]
        return reader.stats()["hedges"] > before["hedges"] and reader.stats()["retries"] == before["retries"]

    wait_until(hedged, "a hedge")
    for key in list(values)[:100]:
        assert reader.mget(key, "key:3") == [values[key], values["key:3"]]


def test_with_no_hedges_a_silent_server_is_still_given_up(open_reader, fresh, values):
    reader = open_reader(fresh, prefer={"servers": [fresh.replicas[0].name]}, hedge=False)
    with fresh.replicas[0].paused():
        assert reader.mget(values) == list(values.values())
    assert reader.stats()["hedges"] == 0


def test_with_no_live_copy_a_call_raises_and_the_next_after_their_return_does_not(open_reader, fresh, values):
    reader = open_reader(fresh, timeout=1)
    with fresh.nodes[0].paused(), fresh.nodes[1].paused(), fresh.nodes[2].paused():
        began = time.monotonic()
        with pytest.raises(redis.TimeoutError, match="within 1 s"):
            reader.mget("key:1", "absent")
        assert time.monotonic() - began >= 1
    wait_until(lambda: reader.mget("key:2") == [values["key:2"]], "a read", ignoring=(redis.TimeoutError,))
    for node in fresh.nodes:
        node.kill()
    with pytest.raises((redis.ConnectionError, redis.TimeoutError)) as raised:
        reader.mget("key:1")
    assert "key:1" not in str(raised.value)


def test_connections_that_the_server_ends_cost_no_call(open_reader, fresh, values):
    reader = open_reader(fresh)
    for _ in range(5):
        assert reader.mget([*values, "absent"]) == [*values.values(), None]
        for node in fresh.nodes:
            node.admin.client_kill_filter(_type="normal")


def test_a_replica_that_refuses_is_no_miss(open_reader, fresh, values):
    stale = fresh.replicas[0]
    stale.configure({"replica-serve-stale-data": "no"})
    reader = open_reader(fresh, prefer={"servers": [stale.name]}, misses="trust")
    stale.cut_off()
    assert reader.mget(values) == list(values.values())
    wait_until(lambda: reader.mget("key:1") and state(reader, stale) in ("behind", None), "the replica to be left out")


def test_a_changed_password_raises(open_reader, fresh):
    reader = open_reader(fresh, {"protocol": 2}, timeout=60)
    for node in fresh.nodes:
        node.admin.execute_command("ACL", "SETUSER", "default", ">new")
        node.admin.client_kill_filter(_type="normal")
    with pytest.raises(redis.AuthenticationError):
        reader.mget("key:1")


def test_keys_that_have_moved_are_found_though_their_old_primary_is_dead(open_reader, values):
    keys = [key for key in values if key.startswith("{tag}")]
    with Cluster(shards=2, copies=2) as cluster:
        cluster.store(values)
        reader, source = open_reader(cluster), cluster.shard_of(keys[0])
        moving = cluster.moving(keys[0], next(shard for shard in cluster.shards if shard is not source))
        for _ in range(10):
            next(moving)
        cluster.store({})
        assert reader.mget([*keys, "{tag}:absent"]) == [*map(values.get, keys), None]
        assert reader.stats()["redirects"]
        source[0].kill()
        assert reader.mget([*keys, "{tag}:absent"]) == [*map(values.get, keys), None]


@pytest.mark.parametrize("to", ["a shard that is silent too", "a new shard"])
def test_a_key_that_has_left_a_silent_primary_for_nobody_knows_where_is_no_miss(open_reader, values, to):
    require("redis-server")  # Valkey's replicas know of a migration.
    with Cluster(shards=2, copies=2, server="redis") as cluster, ExitStack() as stack:
        cluster.store(values)
        source = cluster.shard_of("{tag}")
        target = cluster.add_shard() if to == "a new shard" else next(s for s in cluster.shards if s is not source)
        moved = next(cluster.moving("{tag}", target))
        cluster.store({})
        reader = open_reader(cluster, timeout=2)
        for node in [source[0]] if to == "a new shard" else [source[0], target[0]]:
            stack.enter_context(node.paused())
        for _ in range(2):  # The second call finds the primary given up.
            with suppress(redis.TimeoutError):
                assert reader.mget(moved) == [values[moved.decode()]]
        assert state(reader, source[0]) == "down"


def test_misses_stand_while_two_primaries_are_dead(open_reader, values):
    with Cluster(shards=3, copies=2) as cluster:
        cluster.store(values)
        reader = open_reader(cluster)
        for node in cluster.primaries[:2]:
            node.kill()
        assert reader.mget([*values, *(f"absent:{n}" for n in range(20))]) == [*values.values(), *[None] * 20]
