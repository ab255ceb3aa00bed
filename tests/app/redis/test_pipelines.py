"""Pipelines through the reader, beside redis-py's own on the same servers."""

import random

import pytest
import redis

from loadtest.deployments import Cluster
from multiget.redis import Reader
from tests.app.redis.clients import replication_held

KEYS = ["{t}hash", "{t}set", "{t}other set", "zset", "list", "stream", "key:3", "{t}absent", "absent"]
READS = [
    lambda p, k: p.get(k),
    lambda p, k: p.hmget(k, ["f", b"absent", 7]),
    lambda p, k: p.hmget(k, ["absent"]),
    lambda p, k: p.hgetall(k),
    lambda p, k: p.hkeys(k).hvals(k),
    lambda p, k: p.hexists(k, "f"),
    lambda p, k: p.smembers(k),
    lambda p, k: p.smismember(k, ["a", "z"]),
    lambda p, k: p.zrange(k, 0, -1, withscores=True),
    lambda p, k: p.zscore(k, "a"),
    lambda p, k: p.lrange(k, 0, 1),
    lambda p, k: p.xrange(k),
    lambda p, k: p.strlen(k),
    lambda p, k: p.ttl(k),
    lambda p, k: p.type(k),
    lambda p, k: p.exists(k),
    lambda p, k: p.dump(k),
    lambda p, k: p.object("encoding", k),
    lambda p, k: p.execute_command("SINTERCARD", 2, "{t}set", "{t}other set"),
    lambda p, k: p.execute_command("SUNION", "{t}set", "{t}absent"),
    lambda p, k: p.execute_command("hget", k, "f"),
    lambda p, k: p.execute_command("HGET", k),
]


def fill(store):
    client = store.client()
    client.hset("{t}hash", mapping={"f": "été", "7": "", "g": "1"})
    client.sadd("{t}set", "a", "b")
    client.sadd("{t}other set", "b", "c")
    client.zadd("zset", {"a": 0.5, "b": -2})
    if not client.exists("list"):
        client.rpush("list", "x", "y", "z")
        client.xadd("stream", {"f": "v"})
    store.store({})


def comparable(replies):
    return [(type(one), str(one)) if isinstance(one, Exception) else one for one in replies]


@pytest.mark.parametrize("options", [{}, {"protocol": 2, "decode_responses": True}, {"protocol": 3}], ids=str)
@pytest.mark.parametrize("store", ["cluster", "replicated"])
def test_any_reads_give_what_redis_py_gives(open_client, request, store, options):
    fill(store := request.getfixturevalue(store))
    prefer = {"servers": [node.name for node in store.replicas]}
    ours, theirs = open_client(store, reader={"prefer": prefer}, **options), open_client(store, ours=False, **options)
    rng = random.Random(0)
    for _ in range(40):
        reads = [(rng.choice(READS), rng.choice(KEYS)) for _ in range(rng.choice([1, 2, 12]))]
        replies = []
        for client in (ours, theirs):
            pipeline = client.pipeline(transaction=False)
            for read, key in reads:
                read(pipeline, key)
            replies.append(comparable(pipeline.execute(raise_on_error=False)))
            assert len(pipeline) == 0
        assert replies[0] == replies[1]
    stats = ours.reader.stats()
    assert (stats["calls"], stats["errors"]) == (40, 0)
    assert sum(one["keys"] for one in stats["servers"] if one["role"] == "replica")


@pytest.mark.parametrize("store", ["cluster", "replicated"])
def test_the_first_error_is_raised_in_redis_pys_words(open_client, request, store):
    raised = []
    for ours in (True, False):
        pipeline = open_client(request.getfixturevalue(store), ours=ours).pipeline(transaction=False)
        with pytest.raises(redis.ResponseError) as error:
            pipeline.get("key:1").hget("key:1", "f").llen("key:2").execute()
        raised.append((type(error.value), str(error.value).partition("caused error")[0], len(pipeline)))
    assert raised[0] == raised[1]


def test_a_programs_own_callback_is_applied(open_client, replicated):
    client = open_client(replicated)
    client.set_response_callback("STRLEN", lambda size: -size)
    assert client.pipeline(transaction=False).strlen("{tag}:1").execute() == [-2]
    client.set_response_callback("MGET", len)
    assert (client.mget("a", "b"), client.reader.stats()["calls"]) == (2, 1)


def test_what_is_not_a_plain_pipeline_of_reads_goes_to_redis_py(open_client, fresh):
    client = open_client(fresh)
    assert client.pipeline().get("{tag}:1").execute() == [b"t1"]
    assert client.pipeline(transaction=False).set("new", 1).get("new").execute() == [True, b"1"]
    assert client.pipeline(transaction=False).dbsize().execute()[0] > 400
    assert client.pipeline(transaction=False).execute() == []
    with pytest.raises(redis.DataError):
        client.pipeline(transaction=False).hget("key:1", None).execute()
    assert client.reader.stats()["calls"] == 0


def test_a_readers_pipeline_refuses_a_write_and_sends_nothing(fresh):
    with Reader(fresh.client()) as reader:
        for _ in ("while it starts", "when it is ready"):
            for write in (["SET", "new", 1], ["EVAL", "return 1", 0], ["PFCOUNT", "new"]):
                with pytest.raises(redis.DataError, match="only reads"):
                    reader.pipeline().get("key:1").execute_command(*write).execute()
            assert reader.pipeline().get("{tag}:1").strlen("new").execute() == [b"t1", 0]
            assert reader.wait_until_ready()
        assert reader.stats()["calls"]


def test_all_commands_on_one_key_go_to_one_copy(open_client, fresh):
    """The replicas have old values, and one of each key's two reads finds nothing there."""
    keys, primary = [f"hash:{n}" for n in range(60)], fresh.primaries[0].admin
    for key in keys:
        primary.hset(key, "f", "old")
    fresh.store({})
    client = open_client(fresh, reader={"max_lag": 600, "misses": "confirm"})
    with replication_held(*fresh.replicas):
        for key in keys:
            primary.hset(key, mapping={"f": "new", "g": "new"})
        seen = set()
        for fields in ["ff", "fg"] * 10:
            pipeline = client.pipeline(transaction=False)
            for field in fields:
                for key in keys:
                    pipeline.hget(key, field)
            replies = pipeline.execute()
            assert replies[:60] == replies[60:]
            seen.update(replies)
    assert seen == {b"old", b"new"}


def test_a_read_of_several_keys_is_confirmed_if_a_replica_lacks_one(open_client, fresh):
    primary = fresh.primaries[0].admin
    primary.sadd("a", "1")
    fresh.store({})
    options = {"max_lag": 600, "misses": "confirm", "hedge": False, "prefer": {"servers": [fresh.replicas[0].name]}}
    client = open_client(fresh, reader=options)
    with replication_held(*fresh.replicas):
        primary.sadd("b", "2")
        assert client.pipeline(transaction=False).sunion("a", "b").execute() == [{b"1", b"2"}]
    assert (fresh.replicas[0].calls("sunion"), fresh.primaries[0].calls("sunion")) == (1, 1)


def test_hashes_are_read_whole_from_a_half_moved_slot(open_client):
    keys = [f"{{tag}}{n}" for n in range(20)]
    with Cluster(shards=2, copies=2) as cluster:
        source = cluster.shard_of("{tag}")
        for key in keys:
            source[0].admin.hset(key, "f", key)
        moving = cluster.moving("{tag}", next(shard for shard in cluster.shards if shard is not source))
        for _ in range(10):
            next(moving)
        cluster.store({})
        pipeline = open_client(cluster, reader={"prefer": {"servers": [source[1].name]}}).pipeline(transaction=False)
        for key in [*keys, "{tag}absent"]:
            pipeline.hmget(key, ["f"]).hlen(key)
        assert pipeline.execute() == [reply for key in keys for reply in ([key.encode()], 1)] + [[None], 0]


def test_ten_thousand_reads(open_client, cluster, values):
    keys, pipeline = random.Random(0).choices([*values, "absent"], k=10_000), open_client(cluster).pipeline()
    for key in keys:
        getattr(pipeline, "inner", pipeline).get(key)
    assert pipeline.execute() == list(map(values.get, keys))
