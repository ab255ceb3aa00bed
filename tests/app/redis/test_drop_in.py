"""The drop-in clients: how they are made, a program's own writes, and rolling them out."""

import gc
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
import redis.asyncio
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from prometheus_client import CollectorRegistry, generate_latest

import multiget.redis.asyncio
from loadtest.deployments import Cluster, Replicated, Sentinel, wait_until
from multiget.redis import Reader, Redis, RedisCluster
from multiget.redis.own_writes import CELLS, OwnWrites
from tests.app.redis.clients import replication_held
from tests.programs import require


def on_replicas(store, **options):
    return {"prefer": {"servers": [node.name for node in store.replicas]}, "hedge": False, "max_lag": 600, **options}


def asked_of_replicas(client):
    return sum(one["keys"] for one in client.reader.stats()["servers"] if one["role"] == "replica")


def test_they_are_redis_pys_classes():
    for ours, theirs in [(multiget.redis, redis), (multiget.redis.asyncio, redis.asyncio)]:
        assert issubclass(ours.Redis, theirs.Redis)
        assert issubclass(ours.RedisCluster, theirs.RedisCluster)


def test_a_clusters_mget_takes_keys_of_any_slots_from_the_first_call_on(open_client, cluster, values):
    client, keys = open_client(cluster, ready=False), [*values, "absent"]
    assert client.mget(keys) == [*values.values(), None]
    assert client.reader.wait_until_ready()
    assert client.mget(keys) == client.mget_nonatomic(*keys) == [*values.values(), None]
    assert (client.get("key:1"), client.reader.stats()["calls"]) == (values["key:1"], 2)


def test_urls_pools_and_options(replicated, cluster):
    with Redis.from_url(replicated.url, reader={"share": 0.5}) as client:
        pool = client.connection_pool
        assert Redis(connection_pool=pool).reader is client.client().reader is client.reader
        assert (client.reader.share, client.get("{tag}:1"), client.mget([])) == (0.5, b"t1", [])
        with pytest.raises(ValueError, match="share one reader"):
            Redis(connection_pool=pool, reader={"share": 1})
    with RedisCluster.from_url(cluster.url, reader={"misses": "trust"}) as client:
        assert client.mget("{tag}:1", "absent") == [b"t1", None]
    with pytest.raises(ValueError, match="misses is"):
        Redis(port=0, reader={"misses": "maybe"})
    with pytest.raises(TypeError, match="reader is"):
        Redis(port=0, reader="hedge")


def test_through_sentinel(open_client):
    require("redis-server")
    with Sentinel(copies=2, server="redis") as store:
        store.store({"a": b"1"})
        client = open_client(store, reader=on_replicas(store))
        assert (client.mget("a"), store.replicas[0].calls()) == ([b"1"], 1)


def test_a_subclass_that_prefixes_its_keys_is_planned_with_the_prefix(replicated):
    class Namespaced(Redis):
        def execute_command(self, name, *words, **options):
            return super().execute_command(name, *(f"{{tag}}:{word}" for word in words), **options)

    with Namespaced("127.0.0.1", replicated.primaries[0].port) as client:
        assert client.reader.wait_until_ready()
        assert (client.mget("1", "2"), client.reader.stats()["calls"]) == ([b"t1", b"t2"], 1)


def test_after_select_the_client_reads_for_itself(fresh, caplog):
    with fresh.client(multiget.redis, single_connection_client=True) as client:
        assert client.reader.wait_until_ready()
        client.select(1)
        assert client.mget("key:1") == client.mget("key:1") == [None]
    assert "has sent SELECT" in caplog.text


def test_closing_a_client_ends_the_readers_connections_and_it_may_be_used_again(open_client, replicated):
    def connections():
        return sum(one["name"] == "again" for node in replicated.nodes for one in node.admin.client_list())

    client = open_client(replicated, client_name="again")
    assert connections() >= 3
    getattr(client, "aclose", client.close)()
    wait_until(lambda: not connections(), "the connections to close")
    assert client.mget("{tag}:1") == client.mget("{tag}:1") == [b"t1"]


def test_a_client_that_is_made_for_one_read_opens_one_connection(fresh):
    before = [node.admin.info("stats")["total_connections_received"] for node in fresh.nodes]
    with Redis.from_url(fresh.url) as client:
        assert client.mget("{tag}:1") == [b"t1"]
    after = [node.admin.info("stats")["total_connections_received"] for node in fresh.nodes]
    assert [b - a for a, b in zip(before, after, strict=True)] == [1, 0, 0]


def watched(client, key):
    pipeline = client.pipeline(transaction=True)
    pipeline.watch("other")
    pipeline.set(key, "new")
    pipeline.reset()


WRITES = {
    "set": lambda client, key: client.set(key, "new"),
    "bytes": lambda client, key: client.set(key.encode(), "new"),
    "mset": lambda client, key: client.mset({"other": 1, key: "new"}),
    "lower case": lambda client, key: client.execute_command("set", key, "new"),
    "rename": lambda client, key: (client.set("other", "new"), client.rename("other", key)),
    "pipeline": lambda client, key: client.pipeline(transaction=False).get("other").set(key, "new").execute(),
    "transaction": lambda client, key: client.pipeline().set(key, "new").execute(),
    "while watching": watched,
    "script": lambda client, key: client.eval("redis.call('SET', KEYS[1], 'new')", 1, key),
    "script with no keys": lambda client, key: client.eval("redis.call('SET', ARGV[1], 'new')", 0, key),
    "a module's pipeline": lambda client, key: (
        (getattr(client, "inner", None) and client.set(key, "new"))
        or client.json().pipeline().execute_command("SET", key, "new").execute()
    ),
}


def test_a_program_sees_its_own_writes_and_only_those_leave_the_replicas(open_client, fresh):
    fresh.store({f"{name} é": b"old" for name in WRITES} | dict.fromkeys(WRITES, b"old"))
    client = open_client(fresh, reader=on_replicas(fresh))
    with replication_held(*fresh.replicas):
        for name, write in sorted(WRITES.items(), key=lambda one: "no keys" in one[0]):
            for key in (name, f"{name} é"):
                write(client, key)
                before = asked_of_replicas(client)
                assert client.mget(key, "{tag}:1") == [b"new", b"t1"], name
                assert client.pipeline(transaction=False).get(key).execute() == [b"new"], name
                assert asked_of_replicas(client) - before == ("no keys" not in name), name
        client.delete("set")
        assert client.mget("set") == [None]
    before = asked_of_replicas(client)
    wait_until(lambda: client.mget("bytes") == [b"new"] and asked_of_replicas(client) > before, "the replicas' return")


def test_a_cluster_client_sees_its_own_writes(open_client, values):
    with Cluster(shards=2, copies=2) as cluster:
        cluster.store(values)
        client, keys = open_client(cluster, reader=on_replicas(cluster)), list(values)[:40]
        with replication_held(*cluster.replicas):
            client.mset_nonatomic(dict.fromkeys(keys[:10], "new"))
            client.delete(*keys[10:20])
            client.pipeline().set(keys[20], "new").execute()
            client.set(keys[21], "new")
            expected = [b"new"] * 10 + [None] * 10 + [b"new"] * 2 + [values[key] for key in keys[22:]]
            assert (client.mget(keys), asked_of_replicas(client)) == (expected, 18)


def test_a_write_counts_from_when_it_is_sent(fresh):
    with fresh.client(multiget.redis, reader=on_replicas(fresh)) as client, ThreadPoolExecutor(1) as thread:
        assert client.reader.wait_until_ready()
        popping = thread.submit(client.blpop, ["queue"], 60)
        wait_until(lambda: fresh.primaries[0].admin.info("clients")["blocked_clients"], "the write to be sent")
        assert client.pipeline(transaction=False).llen("queue").strlen("key:1").execute() == [0, 3]
        assert (fresh.primaries[0].calls("llen"), sum(node.calls("llen") for node in fresh.replicas)) == (1, 0)
        fresh.primaries[0].admin.rpush("queue", "x")
        assert popping.result()


def test_threads_see_each_others_writes(fresh):
    written = dict.fromkeys(map(str, range(50)), 0)
    fresh.store(dict.fromkeys(written, b"0"))

    def work(seed):
        rng, keys = random.Random(seed), list(written)
        for version in range(1, 120):
            client.set(key := rng.choice(keys[seed::5]), version)
            written[key] = version
            least = written.copy()
            assert all(int(value) >= least[key] for key, value in zip(keys, client.mget(keys), strict=True))

    with fresh.client(multiget.redis, reader=on_replicas(fresh)) as client, ThreadPoolExecutor(5) as threads:
        assert client.reader.wait_until_ready()
        with replication_held(*fresh.replicas):
            list(threads.map(work, range(5)))
        assert asked_of_replicas(client)


def test_the_memory_of_writes_is_fixed_and_forgets_none():
    writes, keys = OwnWrites(), [b"%d" % n for n in range(3 * CELLS)]
    for key in keys:
        writes.end(None, [hash(key) % CELLS])
    assert (writes.times(keys) > 0).all()
    assert (writes._times.nbytes, writes.in_flight) == (8 * CELLS, {})


def test_primary_reads_no_replica(open_client, fresh):
    client = open_client(fresh, reader=on_replicas(fresh))
    with replication_held(*fresh.replicas):
        fresh.primaries[0].admin.set("{tag}:1", "new")
        assert (client.mget("{tag}:1"), client.mget(["{tag}:1"], primary=True)) == ([b"t1"], [b"new"])
        assert client.pipeline(transaction=False, primary=True).get("{tag}:1").execute() == [b"new"]


def test_the_share_splits_the_calls_and_both_paths_are_timed(open_client, cluster, values):
    client, registry = open_client(cluster), CollectorRegistry()
    registry.register(client.reader.collector())

    def timed():
        return [
            registry.get_sample_value("multiget_reader_call_seconds_count", {"path": p}) for p in ("reader", "client")
        ]

    for share, least, most in [(1, 100, 100), (0, 0, 0), (0.5, 20, 80)]:
        client.reader.share, before = share, timed()
        for _ in range(50):
            assert client.mget("key:1", "key:2") == [values["key:1"], values["key:2"]]
            assert client.pipeline().get("key:1").execute() == [values["key:1"]]
        reader, stock = (now - then for now, then in zip(timed(), before, strict=True))
        assert least <= reader == 100 - stock <= most
    assert registry.get_sample_value("multiget_reader_calls_total") == timed()[0]
    assert (
        registry.get_sample_value("multiget_reader_server_state", {"server": cluster.nodes[0].name, "state": "down"})
        == 0
    )
    assert b"key:" not in generate_latest(registry)
    with pytest.raises(ValueError, match="share is 2"):
        client.reader.share = 2


def test_the_variable_switches_a_reader_off_and_the_store_hears_nothing_of_it(fresh, monkeypatch):
    monkeypatch.setenv("MULTIGET_SHARE", "0")
    fresh.primaries[0].admin.config_resetstat()
    with fresh.client(multiget.redis, reader={"share": 1}) as client:
        assert [client.mget("{tag}:1") for _ in range(3)] == [[b"t1"]] * 3
        assert (client.reader.stats()["ready"], client.reader.share) == (False, 0)
    assert fresh.primaries[0].calls("info") == 0
    monkeypatch.setenv("MULTIGET_SHARE", "10%")
    with pytest.raises(ValueError, match="MULTIGET_SHARE is '10%'"):
        Redis(port=0)


def test_each_call_is_a_span_with_no_key_in_it(open_client, replicated, monkeypatch):
    provider, spans = TracerProvider(shutdown_on_exit=False), InMemorySpanExporter()
    provider.add_span_processor(SimpleSpanProcessor(spans))
    monkeypatch.setattr(trace, "_TRACER_PROVIDER", provider)  # The public setter works once in a process.
    client = open_client(replicated)
    client.mget("key:1", "key:2")
    with pytest.raises(redis.ResponseError):
        client.pipeline(transaction=False).llen("key:1").execute()
    read, failed = spans.get_finished_spans()
    assert (read.name, read.kind, failed.name, failed.status.is_ok) == (
        "MGET",
        trace.SpanKind.CLIENT,
        "PIPELINE",
        False,
    )
    assert dict(read.attributes) == {
        "db.system.name": "redis",
        "db.namespace": "0",
        "db.operation.name": "MGET",
        "db.operation.batch.size": 2,
        "server.address": "127.0.0.1",
        "server.port": replicated.primaries[0].port,
        "multiget.path": "reader",
    }
    assert "key:" not in read.to_json() + failed.to_json()


@pytest.mark.parametrize("threads", [1, 6])
def test_calls_leave_nothing_for_the_collector(cluster, values, threads):
    """A program may have switched it off."""

    def read():
        for _ in range(100):
            client.mget([*list(values)[:20], f"absent:{random.random()}"])
            client.pipeline().get("key:1").strlen("key:1").hmget("absent", ["f"]).execute()

    with cluster.client(multiget.redis) as client:
        assert client.reader.wait_until_ready()
        gc.collect()
        gc.disable()
        try:
            for thread in (running := [threading.Thread(target=read) for _ in range(threads)]):
                thread.start()
            for thread in running:
                thread.join()
            assert not gc.isenabled()
            kinds = [type(one).__name__ for one in gc.get_objects()]
        finally:
            gc.enable()
    assert sum(map(kinds.count, ["Call", "Batch", "RedisAttempt", "Request"])) < 50


def test_a_reader_may_wrap_a_drop_in_client(replicated):
    with replicated.client(multiget.redis) as client, Reader(client) as reader:
        assert reader.wait_until_ready()
        assert reader.mget("{tag}:1") == reader.pipeline().get("{tag}:1").execute() == [b"t1"]


def test_a_subclass_of_the_cluster_client_may_wrap_its_methods(cluster):
    class Counting(RedisCluster):
        commands = 0

        def execute_command(self, *words, **options):
            self.commands += 1
            return super().execute_command(*words, **options)

        def mget_nonatomic(self, *keys):
            return super().mget_nonatomic(*keys)

    with Counting("127.0.0.1", cluster.nodes[0].port) as client:
        for share in (1, 0, 1):
            client.reader.share = share
            assert client.mget("{tag}:1", "absent") == client.mget_nonatomic("{tag}:1", "absent") == [b"t1", None]
            assert client.reader.wait_until_ready()
        assert client.commands >= 3
        assert client.reader.stats()["calls"] >= 2


def test_a_user_who_may_not_run_command_still_reads_replicas(open_client):
    with Replicated(user="app", password="secret", rules="~* +mget +get +set +ping +info") as store:
        store.store({"a": b"1"})
        client = open_client(store, reader=on_replicas(store))
        assert (client.ping(), client.get("a"), client.set("b", 2)) == (True, b"1", True)
        assert (client.mget("a", "b"), asked_of_replicas(client)) == ([b"1", b"2"], 1)
