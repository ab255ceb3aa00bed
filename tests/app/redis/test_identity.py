"""Two stores with the same key names, and addresses that move between them."""

import random
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import pytest
import redis

import multiget.redis
from loadtest.deployments import Cluster, Replicated, Sentinel, wait_until
from multiget.redis import Reader
from multiget.redis.topology import refresher
from tests.app.redis.addresses import MovingAddress
from tests.app.redis.clients import replication_held
from tests.programs import require

KEYS = [f"cart:{n}" for n in range(40)]


@pytest.fixture(autouse=True)
def reconnect_often(monkeypatch):
    """The reader's 10 s are too long to wait for in each test."""
    monkeypatch.setattr(refresher, "_RECONNECT_AFTER", 0.3)
    monkeypatch.setattr(refresher, "_UNVERIFIED_AFTER", 0.5)
    monkeypatch.setattr(refresher, "_IDLE_AFTER", 0.0)


@pytest.fixture
def enter():
    with ExitStack() as stack:
        yield stack.enter_context


def holding(store, value):
    store.store(dict.fromkeys(KEYS, value))
    return store


def read(reader):
    """The one store whose values a call gave, or None if it failed."""
    with suppress(redis.RedisError):
        (value,) = set(reader.mget(KEYS))
        assert value
        return value
    return None


def ready(enter, client, **options):
    reader = enter(Reader(enter(client), **{"timeout": 2, "max_lag": 0.5, **options}))
    assert reader.wait_until_ready()
    return reader


def follow(replica, primary):
    replica.admin.replicaof("127.0.0.1", primary.port)
    wait_until(lambda: replica.replication()["master_replid"] == primary.replication()["master_replid"], "a sync")


def problems(reader):
    return " ".join(reader.stats()["problems"])


@pytest.mark.parametrize("seed", range(2))
def test_wherever_addresses_move_no_value_is_the_other_stores(enter, seed):
    rng = random.Random(seed)
    ours, theirs = (holding(enter(Replicated(copies=3)), value) for value in (b"ours", b"theirs"))
    roaming = [*ours.replicas, *theirs.replicas]
    addresses = [enter(MovingAddress(node)) for node in roaming]
    names = [one.name for one in addresses]
    # The evidence lasts long, so that only the proof on each connection can tell.
    options = {"max_lag": 60, "replicas": names, "prefer": {"servers": names}}
    readers = {
        value: ready(enter, store.client(), misses=misses, **options)
        for store, value, misses in [(ours, b"ours", "trust"), (theirs, b"theirs", "confirm")]
    }
    for _ in range(25):
        event, node = rng.random(), rng.choice(roaming)
        if event < 0.4:
            rng.choice(addresses).targets = rng.sample([*ours.nodes, *theirs.nodes], rng.choice([1, 2]))
        elif event < 0.6:
            node.admin.client_kill_filter(_type="normal")
        else:
            follow(node, rng.choice([ours, theirs]).primaries[0])
        for value, reader in [*readers.items()] * 10:
            assert read(reader) == value
    assert all(any(node.calls() for node in store.replicas) for store in (ours, theirs))


@pytest.mark.parametrize("kind", [Replicated, Cluster])
def test_it_follows_its_clients_address_to_a_new_store_and_no_call_mixes_the_two(
    open_reader, enter, kind, caplog, monkeypatch
):
    old, new = (holding(enter(kind(copies=2)), value) for value in (b"old", b"new"))
    name = enter(MovingAddress(old.primaries[0]))
    old._connect = lambda library, options: (library.RedisCluster if kind is Cluster else library.Redis)(
        host="127.0.0.1", port=name.port, **options
    )
    if kind is Cluster and not hasattr(old.client(), "startup_nodes"):  # An older redis-py forgets its address.
        monkeypatch.setattr(redis.RedisCluster, "startup_nodes", [name], raising=False)
    reader = open_reader(old)
    assert read(reader) == b"old"
    name.targets = [new.primaries[0]]
    wait_until(lambda: read(reader) == b"new", "the reader to follow")
    assert {read(reader) for _ in range(50)} == {b"new"}
    assert caplog.text.count("leads to another store") == 1
    name.targets = [old.primaries[0]]
    time.sleep(1.1)
    wait_until(lambda: read(reader) == b"old", "the reader to follow after a rest")


@pytest.mark.parametrize("kind", [Replicated, Cluster])
def test_a_drop_in_clients_writes_follow_with_its_reads(enter, kind):
    old, new = (holding(enter(kind(copies=1)), value) for value in (b"old", b"new"))
    name = enter(MovingAddress(old.primaries[0]))
    client = enter((multiget.redis.RedisCluster if kind is Cluster else multiget.redis.Redis)("127.0.0.1", name.port))
    assert client.reader.wait_until_ready()
    assert client.get(KEYS[0]) == read(client) == b"old"
    name.targets = [new.primaries[0]]
    wait_until(lambda: read(client) == b"new", "the reader to follow")
    client.set("mine", 1)
    assert client.mget("mine") == [b"1"]


def test_a_drop_in_cluster_client_goes_back_to_its_address_when_its_nodes_are_gone(open_client, enter):
    old, new = (holding(enter(Cluster(shards=1, copies=1)), value) for value in (b"old", b"new"))
    name = enter(MovingAddress(old.primaries[0]))
    old._connect = lambda library, options: library.RedisCluster(host="127.0.0.1", port=name.port, **options)
    client = open_client(old, ready=False)
    assert client.get(KEYS[0]) == b"old"
    name.targets = [new.primaries[0]]
    old.primaries[0].kill()
    errors = (redis.RedisError, redis.exceptions.RedisClusterException)
    wait_until(lambda: client.get(KEYS[0]) == b"new", "the client to go back", ignoring=errors)


def test_a_clusters_node_whose_address_another_cluster_has_taken_is_not_read(enter):
    ours, theirs = (holding(enter(Cluster(shards=1, copies=2)), value) for value in (b"ours", b"theirs"))
    addresses = {node.port: enter(MovingAddress(node)) for node in ours.nodes}
    client = ours.client(address_remap=lambda address: (address[0], addresses[address[1]].port))
    reader = ready(enter, client, prefer={"servers": [addresses[ours.replicas[0].port].name]})
    for gone, stranger in zip(ours.nodes[::-1], theirs.nodes[::-1], strict=True):
        addresses[gone.port].targets = [stranger]
        gone.admin.client_kill_filter(_type="normal")
        assert {read(reader) for _ in range(2)} <= {b"ours", None}
    for node in ours.nodes:
        addresses[node.port].targets = [node]
    wait_until(lambda: read(reader) == b"ours", "our own nodes to be read again")


def test_a_survivor_that_is_pointed_at_another_store_is_not_read(enter):
    ours, theirs = (holding(enter(Replicated(copies=3)), value) for value in (b"ours", b"theirs"))
    reader = ready(enter, ours.client(), prefer={"servers": [ours.replicas[0].name]}, timeout=20)
    ours.primaries[0].kill()
    assert read(reader) == b"ours"
    follow(ours.replicas[0], theirs.primaries[0])
    assert {read(reader) for _ in range(50)} == {b"ours"}


def test_one_address_over_several_replicas_is_read(enter):
    store = holding(enter(Replicated(copies=3)), b"ours")
    name = enter(MovingAddress(*store.replicas))
    reader = ready(enter, redis.Redis("127.0.0.1", name.port), timeout=20)
    for _ in range(5):
        assert {read(reader) for _ in range(20)} == {b"ours"}
        store.replicas[0].admin.client_kill_filter(_type="normal")


def test_a_plain_client_through_a_tunnel_reads_that_address_alone_if_the_listed_one_is_a_strangers(enter):
    ours, stranger = enter(Cluster(shards=1, copies=1)), holding(enter(Cluster(shards=1, copies=1)), b"theirs")
    holding(ours, b"ours").primaries[0].configure({"cluster-announce-port": stranger.primaries[0].port})
    reader = ready(enter, redis.Redis("127.0.0.1", enter(MovingAddress(ours.primaries[0])).port), timeout=20)
    assert reader.mget(KEYS[0]) == [b"ours"]
    assert "that address alone" in problems(reader)


def test_a_proxy_that_claims_to_be_a_cluster_is_not_gone_round(enter, monkeypatch):
    """Envoy answers INFO with a node's own run id and with no role, and passes CLUSTER SLOTS on."""
    from multiget.redis.topology.node import fields

    def as_envoy(info):
        return {name: value for name, value in fields(info).items() if name != "role"}

    monkeypatch.setattr("multiget.redis.topology.node.fields", as_envoy)
    store = holding(enter(Cluster(shards=1, copies=2)), b"ours")
    proxy = enter(MovingAddress(store.primaries[0]))
    reader = ready(enter, redis.Redis("127.0.0.1", proxy.port), timeout=20)
    assert (reader.mget(KEYS[0]), [one["server"] for one in reader.stats()["servers"]]) == ([b"ours"], [proxy.name])


def test_sentinels_are_all_asked_and_followed_when_they_are_redeployed(enter):
    require("redis-server")
    old, new = (holding(enter(Sentinel(copies=2, server="redis")), value) for value in (b"old", b"new"))
    old.primaries[0].kill()
    old.fail_over(old.shards[0])  # Its epoch is now above the new sentinel's.
    new.sentinels[0].admin.execute_command("SENTINEL", "MONITOR", "other", "127.0.0.1", new.primaries[0].port, 1)
    lost = enter(Sentinel(copies=1, server="redis"))
    lost.sentinels[0].admin.execute_command("SENTINEL", "SET", "cache", "down-after-milliseconds", 100)
    lost.primaries[0].kill()
    wait_until(lambda: lost.sentinels[0].admin.sentinel_master("cache")["is_sdown"], "a sentinel to lose its primary")
    name = enter(MovingAddress(old.sentinels[0]))
    sentinels = redis.Sentinel([("127.0.0.1", lost.sentinels[0].port), ("127.0.0.1", name.port)])
    reader = ready(enter, sentinels.master_for("cache"))
    assert read(reader) == b"old"
    name.targets = [new.sentinels[0]]
    wait_until(lambda: read(reader) == b"new", "the reader to follow")


def test_a_replica_that_is_behind_gets_no_read_from_the_first_call_on(open_reader, fresh):
    late = fresh.replicas[0]
    with replication_held(late):
        fresh.primaries[0].admin.set("key:1", "new")
        reader = open_reader(fresh, prefer={"servers": [late.name]})
        assert [reader.mget("key:1") for _ in range(50)] == [[b"new"]] * 50
    wait_until(lambda: reader.mget("key:1") and late.calls(), "it to be read once it has caught up")


def test_no_value_is_older_than_max_lag_even_after_a_rest(open_reader, fresh):
    late = fresh.replicas[0]
    reader = open_reader(fresh, prefer={"servers": [late.name]}, max_lag=0.3)
    wait_until(lambda: reader.mget("key:1") and late.calls(), "the replica to be read")
    with replication_held(late):
        fresh.primaries[0].admin.set("key:1", "new")
        time.sleep(0.3)
        assert [reader.mget("key:1") for _ in range(50)] == [[b"new"]] * 50


def test_a_replica_that_takes_writes_is_read_only_if_it_is_named(open_reader, fresh, values, caplog):
    writable = fresh.replicas[0]
    early = open_reader(fresh, max_lag=60)
    writable.configure({"replica-read-only": "no"})
    writable.admin.mset(dict.fromkeys(values, "its own"))
    for reader in (early, open_reader(fresh)):
        assert all(reader.mget(values) == list(values.values()) for _ in range(20))
        wait_until(lambda reader=reader: reader.mget("key:1") and "takes writes" in problems(reader), "a warning")
    assert caplog.text.count(f"{writable.name} is not read, since it takes writes of its own") == 2
    named = open_reader(fresh, replicas=[writable.name], prefer={"servers": [writable.name]}, hedge=False)
    assert named.mget("key:1") == [b"its own"]


def test_replicas_at_addresses_that_cannot_be_reached_are_named_and_may_be_given(open_reader, fresh, values, caplog):
    replica, nowhere = fresh.replicas[0], fresh.yard.port()
    replica.configure({"replica-announce-port": nowhere})
    replica.admin.execute_command("CLIENT", "KILL", "TYPE", "master")
    wait_until(lambda: f"'port': {nowhere}" in str(fresh.primaries[0].replication()), "the new port")
    fresh.settle()
    reader = open_reader(fresh)
    assert reader.mget(values) == list(values.values())
    assert f"127.0.0.1:{nowhere} cannot be reached" in problems(reader)
    assert caplog.text.count("cannot be reached") == 1
    given = open_reader(fresh, replicas=[replica.name], prefer={"servers": [replica.name]})
    assert (given.mget("{tag}:1"), replica.calls(), problems(given)) == ([b"t1"], 1, "")


def test_a_replica_whose_certificate_does_not_fit_is_named(enter, caplog):
    require("redis-server")
    store = holding(enter(Replicated(copies=2, server="redis", tls=True)), b"ours")
    other_name = f"127.1:{store.replicas[0].port}"
    reader = ready(enter, store.client(ssl_check_hostname=True), replicas=[other_name], timeout=20)
    assert read(reader) == b"ours"
    assert other_name in problems(reader)
    assert "certificate" in caplog.text


def test_a_full_primary_that_hangs_up_under_tls_is_not_taken_for_dead(enter):
    require("redis-server")
    store = holding(enter(Cluster(shards=1, copies=2, server="redis", tls=True)), b"old")
    client, primary = store.client(), store.primaries[0]
    primary.configure({"maxclients": 1})
    reader = ready(enter, client, timeout=1)
    store.replicas[0].cut_off()
    primary.admin.mset({KEYS[0]: "new"})
    wait_until(lambda: read(reader) is None, "the replica to be left out")


def test_a_store_that_never_answers_is_named(open_reader, fresh, caplog):
    for node in fresh.nodes:
        node.kill()
    reader = open_reader(fresh, ready=False)
    wait_until(lambda: not reader.wait_until_ready(0.05) and problems(reader), "a problem")
    assert caplog.text.count(f"{fresh.primaries[0].name} cannot be reached") == 1


@pytest.mark.parametrize("dropped", ["run_id", "master_replid", "role", "_repl_offset"])
def test_a_store_whose_info_lacks_a_field_is_still_read(open_reader, replicated, values, monkeypatch, dropped):
    from multiget.redis.topology.node import fields

    def without(info):
        return {name: value for name, value in fields(info).items() if dropped not in name}

    monkeypatch.setattr("multiget.redis.topology.node.fields", without)
    reader = open_reader(replicated)
    assert reader.mget([*values, "absent"]) == [*values.values(), None]
    assert bool(problems(reader)) == (dropped != "run_id")


@pytest.mark.parametrize("spelling", ["[::1]:7000", "::1:7000", "[0:0:0:0:0:0:0:1]:7000"])
def test_prefer_takes_an_ipv6_address_as_people_write_it(spelling):
    options = Reader(redis.Redis(port=0), prefer={"servers": [spelling]})._options
    assert (options.prefers("::1:7000", None), options.prefers("::2:7000", None)) == (True, False)


def test_a_drop_in_clients_writes_follow_its_address_to_a_promoted_replica_on_every_connection(enter):
    store = holding(enter(Replicated(copies=2)), b"old")
    name = enter(MovingAddress(store.primaries[0]))
    client = enter(multiget.redis.Redis("127.0.0.1", name.port))
    assert client.reader.wait_until_ready()
    assert read(client) == read(client) == b"old"
    busy = client.pipeline()
    busy.watch("holds a connection")
    store.replicas[0].admin.replicaof("NO", "ONE")
    store.replicas[0].admin.mset(dict.fromkeys(KEYS, "new"))
    name.targets = store.replicas
    wait_until(lambda: read(client) == b"new", "the reader to follow")
    client.ping()
    with suppress(redis.RedisError):
        busy.reset()
    for version in range(5):
        client.set("mine", version)
        assert client.mget("mine") == [b"%d" % version]


def test_a_primary_that_takes_no_new_connection_is_not_taken_for_dead(enter):
    store = holding(enter(Replicated(copies=2)), b"old")
    name = enter(MovingAddress(store.primaries[0]))
    reader = ready(enter, redis.Redis("127.0.0.1", name.port), prefer={"servers": [store.replicas[0].name]}, timeout=20)
    assert reader.mget("absent") == [None]
    name.targets = [SimpleNamespace(port=store.yard.port())]
    store.replicas[0].cut_off()
    store.store(dict.fromkeys(KEYS, b"new"))
    wait_until(lambda: read(reader) == b"new", "the replica to be left out")
    assert {time.sleep(0.05) or read(reader) for _ in range(20)} == {b"new"}
