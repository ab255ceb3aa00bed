"""Both readers beside redis-py, on real servers that are well."""

import random
import re
from functools import partial
from pathlib import Path

import pytest
import redis
import redis.asyncio

from loadtest.deployments import Cluster, Replicated, Sentinel
from multiget.redis import AsyncReader, Reader
from tests.programs import require


def asked(reader, role):
    return sum(server["keys"] for server in reader.stats()["servers"] if server["role"] == role)


def states(reader):
    return {server["server"]: server["state"] for server in reader.stats()["servers"]}


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("misses", ["confirm", "trust"])
def test_it_gives_what_redis_py_gives(open_reader, cluster, values, protocol, misses):
    reader, rng = open_reader(cluster, {"protocol": protocol}, misses=misses), random.Random(1)
    theirs, names = cluster.client().mget_nonatomic, [*values, "a list", *(f"absent:{n}" for n in range(40))]
    for _ in range(60):
        keys = rng.choices(names, k=rng.choice([1, 3, 24, 200]))
        assert reader.mget(keys) == theirs(keys)
    assert asked(reader, "replica")
    assert (reader.stats()["calls"], reader.stats()["errors"]) == (60, 0)


def test_keys_are_taken_as_redis_py_takes_them(open_reader, replicated):
    replicated.store({7: b"int", 1.5: b"float", "é": b"text", b"\0\xff": b"odd", "a\0b": b"nul", "": b"empty"})
    reader, theirs = open_reader(replicated), replicated.client().mget
    mixed = ["é", 7, 1.5, b"\0\xff", memoryview(b"7"), b"1.5", ""]
    alone = [[key] for key in mixed if not isinstance(key, memoryview)]  # Older redis-py takes that for a list.
    for arguments in [[mixed], mixed, [mixed[1:]], [("é", "a\0b", "é")], [["é"], "", 7], [{"é": 1}], [[]], *alone]:
        assert reader.mget(*arguments) == theirs(*arguments)
    assert reader.mget(key for key in mixed) == theirs(mixed)
    for wrong, error in [(None, redis.DataError), (True, redis.DataError), ("\ud800", UnicodeEncodeError)]:
        with pytest.raises(error):
            reader.mget(["é", wrong])


def test_the_clients_database_and_decoding_hold(open_reader, replicated):
    options = {"db": 3, "encoding": "latin-1", "decode_responses": True}
    # Which of the two a client reads depends on redis-py's version.
    replicated.client(db=3).mset(
        {"clé".encode(encoding): f"été, {encoding}".encode("latin-1") for encoding in ("latin-1", "utf-8")}
    )
    replicated.store({"not text": b"\xff"})
    reader = open_reader(replicated, options, prefer={"servers": [replicated.replicas[0].name]})
    theirs = replicated.client(**options).get("clé") if isinstance(reader, Reader) else "été, latin-1"
    assert theirs.startswith("été")
    assert reader.mget("clé", "key:1") == reader.mget("clé", 7) == [theirs, None]
    with pytest.raises(UnicodeDecodeError):
        open_reader(replicated, {"decode_responses": True}).mget("not text")


def test_ten_thousand_keys_and_a_value_of_many_megabytes(open_reader, cluster, values):
    large = random.Random(0).randbytes(5_000_000)
    cluster.store({"large": large, "k" * 3_000_000: b"long key"})
    keys = [*random.Random(0).choices([*values, "absent"], k=10_000), "large", "k" * 3_000_000]
    assert open_reader(cluster).mget(keys) == [*map(values.get, keys[:-2]), large, b"long key"]


def test_a_miss_is_confirmed_once_and_then_asked_of_the_primary_alone(open_reader, replicated):
    reader = open_reader(replicated, prefer={"servers": [node.name for node in replicated.replicas]}, hedge=False)
    keys = [f"absent:{n}" for n in range(30)]
    assert reader.mget(keys) == [None] * 30
    assert (reader.stats()["confirmed"], asked(reader, "primary"), asked(reader, "replica")) == (30, 30, 30)
    assert reader.mget(keys) == [None] * 30
    assert (reader.stats()["misses"], asked(reader, "primary"), asked(reader, "replica")) == (60, 60, 30)


def test_a_trusted_miss_is_not_confirmed(open_reader, replicated):
    reader = open_reader(replicated, prefer={"servers": [replicated.replicas[0].name]}, misses="trust", hedge=False)
    assert reader.mget("absent", "a list") == [None, None]
    assert asked(reader, "primary") == 0


def test_a_zone_is_preferred_while_it_has_a_live_copy(open_reader, values):
    with Replicated(server="valkey", zones=["a", "b", "c"]) as store:
        store.store(values)
        reader = open_reader(store, prefer={"zone": "b"}, hedge=False)
        assert reader.mget(values) == list(values.values())
        assert {one["zone"]: one["keys"] for one in reader.stats()["servers"]} == {"a": 0, "b": len(values), "c": 0}
        store.replicas[0].kill()
        assert reader.mget(values) == list(values.values())


class Provider(redis.CredentialProvider):
    def get_credentials(self):
        return "app", "secret"

    async def get_credentials_async(self):
        return self.get_credentials()


@pytest.mark.parametrize(
    "kind", [partial(Cluster, shards=1), Replicated, Sentinel], ids=["cluster", "plain", "sentinel"]
)
def test_tls_and_a_credential_provider(open_reader, kind, values):
    require("redis-server")
    with kind(server="redis", copies=2, tls=True, user="app", password="secret") as store:
        store.store(values | {"large": bytes(300_000)})
        options = {"username": None, "password": None, "credential_provider": Provider()}
        reader = open_reader(store, options, prefer={"servers": [store.replicas[0].name]})
        assert reader.mget([*values, "large", "k" * 2_000_000]) == [*values.values(), bytes(300_000), None]
        assert store.replicas[0].calls()


def test_addresses_are_mapped(open_reader, cluster, values):
    reader = open_reader(cluster, {"address_remap": lambda address: ("127.1", address[1])})
    assert reader.mget(values) == list(values.values())
    assert set(states(reader)) == {f"127.1:{node.port}" for node in cluster.nodes}


def test_a_client_of_one_node_finds_the_rest(cluster, replicated, values):
    for store in (cluster, replicated):
        with redis.Redis("127.0.0.1", store.replicas[0].port) as client, Reader(client) as reader:
            reader.wait_until_ready()
            assert reader.mget(values) == list(values.values())
            primaries = {one["server"] for one in reader.stats()["servers"] if one["role"] == "primary"}
            assert primaries == {node.name for node in store.primaries}


def test_another_store_at_the_address_of_a_replicas_primary_is_not_read(fresh, replicated, monkeypatch):
    """As when the replica is reached through a tunnel, and its primary is at its own localhost:6379."""
    from multiget.redis.topology.node import fields

    ours, stranger = (f"master_port:{store.primaries[0].port}" for store in (fresh, replicated))
    monkeypatch.setattr("multiget.redis.topology.node.fields", lambda info: fields(info.replace(ours, stranger)))
    fresh.store({"ours alone": b"1"})
    with redis.Redis("127.0.0.1", fresh.replicas[0].port) as client, Reader(client) as reader:
        assert reader.wait_until_ready()
        assert reader.mget("ours alone") == [b"1"]
        assert "its primary cannot be verified" in reader.stats()["problems"][0]


def test_a_unix_socket(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("u") / "s")
    with Replicated(copies=1, settings={"unixsocket": path}) as store, redis.Redis(unix_socket_path=path) as client:
        store.store({"a": b"1"})
        with Reader(client) as reader:
            reader.wait_until_ready()
            assert (reader.mget("a", "b"), list(states(reader))) == ([b"1", None], [path])


def test_a_user_who_may_not_run_info_reads_the_primary_and_a_refused_key_raises(open_reader, caplog):
    with Replicated(user="app", password="secret", rules="~key:* +@read +@connection") as store:
        store.store({"key:1": b"1"})
        reader = open_reader(store)
        assert reader.mget("key:1", "key:2") == [b"1", None]
        with pytest.raises(redis.exceptions.NoPermissionError):
            reader.mget("key:1", "other")
        assert "only primaries are read" in caplog.text
        assert not any(node.calls() for node in store.replicas)


@pytest.mark.parametrize("client", [{"password": "wrong"}, {"password": None, "protocol": 2}])
def test_refused_credentials_raise_and_do_not_wait(open_reader, client):
    with Replicated(copies=1, password="secret") as store:
        reader = open_reader(store, client, ready=False)
        with pytest.raises(redis.AuthenticationError):
            reader.wait_until_ready()


@pytest.mark.parametrize(
    "options",
    [
        {"misses": "maybe"},
        {"timeout": 0},
        {"timeout": None},
        {"timeout": float("nan")},
        {"prefer": "a"},
        {"prefer": {"servers": "a:1"}},
        {"prefer": {"datacenter": "dc1"}},
        {"prefer": {"zone": "a", "servers": []}},
        {"planner": "http://localhost"},
    ],
)
def test_a_wrong_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} is"):
        Reader(redis.Redis(port=0), **options)


def test_a_client_of_the_other_kind_is_refused():
    with pytest.raises(TypeError, match=r"Reader wraps a redis\.Redis"):
        Reader(redis.asyncio.Redis(port=0))
    with pytest.raises(TypeError, match=r"AsyncReader wraps a redis\.asyncio\.Redis"):
        AsyncReader(redis.Redis(port=0))


def test_a_replica_that_is_kept_from_clients_is_not_read(open_reader, fresh, values):
    hidden = fresh.replicas[0]
    hidden.configure({"replica-announced": "no"})
    assert open_reader(fresh, prefer={"servers": [hidden.name]}).mget(values) == list(values.values())
    assert not hidden.calls()


def test_the_documented_rights_are_enough(open_reader, values):
    page = (Path(__file__).parents[3] / "docs/redis.md").read_text("utf-8")
    rights = " ".join(re.findall(r"^(\+[^#\n]+)# an?y? (?:store|cluster)", page, re.MULTILINE))
    with Cluster(shards=2, copies=2, user="app", password="secret", rules=f"~* +command {rights}") as store:
        store.store(values)
        target = next(shard for shard in store.shards if shard is not store.shard_of("{tag}"))
        next(store.moving("{tag}", target))
        store.store({})
        reader = open_reader(store, misses="trust", prefer={"servers": [node.name for node in store.replicas]})
        assert reader.mget(values) == list(values.values())
        assert asked(reader, "replica")
        assert not [one for node in store.nodes for one in node.admin.acl_log() if "client" not in one["object"]]
