"""Nothing that can write reaches the store, though the endpoint's user may do anything there."""

import pytest

from multiget.redis.command_table import CommandTable
from tests.proxy.data import STRINGS
from tests.proxy.talk import Line, bulk, said_to

READ_ONLY = b"-READONLY You can't write against a read only replica.\r\n"
# What the reader and the deployment say to the servers of their own accord.
UPKEEP = {"info", "hello", "ping", "readonly", "asking", "replconf", "role", "client|setinfo", "client|setname"}
UPKEEP |= {"cluster|slots", "cluster|nodes", "cluster|shards", "cluster|info", "cluster|myid"}
NOT_PLAIN = """EVAL_RO "return 1" 1 s:1; EVALSHA_RO a 1 s:1; FCALL_RO f 1 s:1; XREAD BLOCK 0 STREAMS x $; PFCOUNT p
    TOUCH s:1; SCAN 0; KEYS *; RANDOMKEY; DBSIZE; WATCH s:1; SUBSCRIBE c; PUBLISH c m; WAIT 1 0; MONITOR
    CONFIG GET *; SHUTDOWN; DEBUG SLEEP 1; CLIENT KILL ID 1; CLIENT TRACKING on; CLIENT REPLY OFF; REPLICAOF NO ONE"""
WRITES = "SET s:1 x; GETEX s:1 PERSIST; GETDEL s:1; SORT l STORE l; BITFIELD s:1 GET u8 0; BLPOP l 0; FLUSHALL"


def calls(cluster):
    """How often each command has been run or rejected, on all the nodes."""
    counts = {}
    for node in cluster.nodes:
        for name, stats in node.admin.info("commandstats").items():
            name = name.removeprefix("cmdstat_")
            counts[name] = counts.get(name, 0) + stats["calls"] + stats["rejected_calls"]
    return counts


def test_of_all_the_servers_commands_only_reads_reach_it(on_either):
    plain = on_either.plain.admin
    names = [name.decode() for name in plain.execute_command("COMMAND LIST")]
    category = {kind: set(plain.acl_cat(kind)) for kind in ("read", "write", "blocking", "scripting", "admin")}
    before = calls(on_either.cluster)
    with Line(on_either.port) as line:
        for name in set(names) - {"quit", "multi"}:
            for reply in line.pipeline([[*name.split("|"), *["1"] * count] for count in range(9)]):
                assert reply, name
    reached = {name for name, count in calls(on_either.cluster).items() if count > before.get(name, 0)} - UPKEEP
    reached = {name for name in reached if not name.startswith("command")}
    assert len(reached) > 65
    assert reached <= category.pop("read") - set().union(*category.values()) - {"pfcount", "touch", "keys", "scan"}


def test_a_refusal_says_why_and_keeps_its_place_among_the_replies(on_either):
    refused = [one.strip() for line in NOT_PLAIN.splitlines() for one in line.split(";")] + WRITES.split("; ")
    with Line(on_either.port) as line:
        replies = line.pipeline([part for one in refused for part in (b"GET s:1\r\n", f"{one}\r\n".encode())])
    assert set(replies[::2]) == {bulk(STRINGS[b"s:1"])}
    for command, reply in zip(refused, replies[1::2], strict=True):
        assert reply == READ_ONLY if command in WRITES.split("; ") else b"is not served by this" in reply, command


def test_keys_of_several_slots_are_refused_as_the_cluster_would(on_redis):
    command = b"SINTER set {t}set\r\nZUNION 2 z {t}z\r\n"
    assert said_to(on_redis.port, command) == b"-CROSSSLOT Keys in request don't hash to the same slot\r\n" * 2


def test_reads_that_differ_between_copies_go_to_the_primary(on_redis):
    """Each server orders a large hash in its own way."""
    primary, fields = on_redis.cluster.shard_of("wide")[0], {b"field:%d" % n: b"%d" % n for n in range(1000)}
    primary.admin.hset("wide", mapping=fields)
    on_redis.cluster.settle()

    def on_replicas():
        names = ("hscan", "hkeys", "hvals", "object|idletime")
        return [sum(node.calls(name) for node in on_redis.cluster.replicas) for name in names]

    before = on_replicas()
    with on_redis.endpoint.client() as client:
        assert dict(client.hscan_iter("wide")) == fields
        for _ in range(20):
            assert dict(zip(client.hkeys("wide"), client.hvals("wide"), strict=True)) == fields
            assert client.object("idletime", "wide") is not None
        assert dict(zip(client.hkeys("wide"), *client.pipeline().hvals("wide").execute(), strict=True)) == fields
    assert on_replicas() == before


@pytest.mark.parametrize("start", [b"POST / HTTP/1.1\r\n", b"Host: example\r\n"])
def test_what_a_browser_posts_is_not_run(on_redis, start):
    assert said_to(on_redis.port, start + b"GET s:1\r\n") == b""


def test_the_shorter_rows_of_redis_6():
    rows = [
        [b"hget", 3, [b"readonly"], 1, 1, 1, [b"@read"]],
        [b"pfcount", -2, [b"readonly"], 1, -1, 1, [b"@read"]],
        [b"xread", -4, [b"readonly", b"movablekeys"], 1, 1, 1, [b"@read", b"@blocking"]],
        [b"zunion", -3, [b"readonly", b"movablekeys"], 0, 0, 0, [b"@read"]],
    ]
    assert {one.name for one in CommandTable(rows).by_name.values() if not one.why_not_a_read} == {b"hget"}
