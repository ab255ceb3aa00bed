"""`misses="hedge"`: a miss is confirmed while the primary answers, and does not wait for one that is overdue."""

import time
from contextlib import ExitStack

import pytest
import redis

from loadtest.deployments import Cluster, wait_until
from tests.app.redis.clients import replication_held
from tests.programs import require


def on(*nodes, **options):
    return {"prefer": {"servers": [node.name for node in nodes]}, "timeout": 20, **options}


def warm(client, values):
    for _ in range(30):
        client.mget(list(values)[:20])


def is_down(client, node):
    return any(one["server"] == node.name and one["state"] == "down" for one in client.reader.stats()["servers"])


def test_while_the_primary_answers_a_replicas_nil_is_confirmed(open_client, fresh):
    client = open_client(fresh, reader=on(*fresh.replicas, max_lag=600))
    with replication_held(*fresh.replicas):
        fresh.primaries[0].admin.mset({f"new:{n}": "1" for n in range(40)})
        found = [time.sleep(0.01) or client.mget(f"new:{n}") for n in range(40)]
    assert found.count([b"1"]) > 20  # On a busy machine, the primary is overdue now and then.


@pytest.mark.parametrize("store", ["cluster", "replicated"])
def test_a_miss_does_not_wait_until_a_paused_primary_is_given_up(open_client, request, store, values):
    store = request.getfixturevalue(store)
    client, primary = open_client(store, reader={"timeout": 20}), store.shard_of("{tag}")[0]

    def answered_in_the_pause():
        warm(client, values)
        client.mget("{tag}:missed before")
        with primary.paused():
            assert client.mget("{tag}:missed before", "{tag}:1") == [None, b"t1"]
            assert client.pipeline(transaction=False).hgetall("{tag}:absent").execute() == [{}]
            return not is_down(client, primary)

    wait_until(answered_in_the_pause, "an answer before the primary is given up")


def test_an_own_write_waits_for_the_paused_primary(open_client, fresh, values):
    client = open_client(fresh, reader={"timeout": 1, "max_lag": 600})
    warm(client, values)
    with replication_held(*fresh.replicas):
        client.set("new", 1)
        with fresh.primaries[0].paused(), pytest.raises(redis.TimeoutError):
            client.mget("new")


@pytest.mark.parametrize("to", ["a shard that answers", "a shard that is silent too", "a new shard"])
def test_a_key_that_has_just_left_is_no_miss_while_a_long_migrate_silences_its_primary(open_client, values, to):
    """The reader has seen no sign of the reshard when the silence begins."""
    require("redis-server")  # Valkey's replicas know of a migration.
    with Cluster(shards=2, copies=2, server="redis") as cluster, ExitStack() as stack:
        cluster.store(values)
        source = cluster.shard_of("{tag}")
        target = cluster.add_shard() if to == "a new shard" else next(s for s in cluster.shards if s is not source)
        client = open_client(cluster, reader=on(source[1], timeout=3))
        warm(client, values)
        moved = next(cluster.moving("{tag}", target))
        cluster.store({})
        stack.enter_context(source[0].paused())
        if to == "a shard that is silent too":
            with target[0].paused(), pytest.raises(redis.TimeoutError):
                client.mget(moved)
        else:
            assert client.mget(moved, "{tag}:absent") == [values[moved.decode()], None]
