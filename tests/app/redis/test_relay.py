"""The endpoint's way in: replies as bytes, and callers who share a call but not its troubles."""

import asyncio
import os
from time import monotonic

import numpy as np
import pytest

from loadtest.deployments import Cluster, Replicated, wait_until
from multiget.redis.calls.call import Call
from multiget.redis.relay import Relay


def relayed(looped, *requests):
    """The replies to requests that are made in one turn of the loop, in the order in which they come."""

    async def ask():
        relay, replies = Relay(looped.reader), asyncio.Queue()
        for method, *arguments in requests:
            if method == "get":
                relay.gets([arguments[0]], arguments[1], lambda each: replies.put_nowait(each[0]))
            else:
                getattr(relay, method)(*arguments, replies.put_nowait)
        assert replies.empty()
        return [await replies.get() for _ in requests]

    return looped.run(ask())


@pytest.mark.parametrize(("resp3", "nil"), [(False, b"$-1\r\n"), (True, b"_\r\n")])
def test_get_and_mget_differ_as_a_servers_do(open_looped, cluster, resp3, nil):
    gets = [("get", key, resp3) for key in (b"{tag}:1", b"absent", b"a list")]
    replies = relayed(open_looped(cluster), ("mget", [b"a list", b"{tag}:2"], resp3), *gets)
    wrong_type = b"-WRONGTYPE Operation against a key holding the wrong kind of value\r\n"
    assert sorted(replies) == sorted([b"*2\r\n" + nil + b"$2\r\nt2\r\n", b"$2\r\nt1\r\n", nil, wrong_type])


def test_a_command_is_answered_in_its_callers_protocol_and_by_the_primary_if_a_replica_lacks_its_key(
    open_looped, fresh
):
    primary, replica, _ = fresh.nodes
    primary.admin.hset("hash", "f", "v")
    fresh.store({})
    looped = open_looped(fresh, prefer={"servers": [replica.name]}, hedge=False)
    read = partial_command([b"HGETALL", b"hash"])
    assert relayed(looped, read(False)) == [b"*2\r\n$1\r\nf\r\n$1\r\nv\r\n"]
    assert (replica.calls("hgetall"), primary.calls("hgetall")) == (1, 0)
    replica.configure({"replica-read-only": "no"})
    replica.admin.delete("hash")
    assert relayed(looped, read(True)) == [b"%1\r\n$1\r\nf\r\n$1\r\nv\r\n"]
    assert relayed(looped, partial_command([b"HGET", b"hash"])(False))[0].startswith(b"-ERR wrong number")
    assert relayed(looped, ("command", [b"PING"], [], False)) == [b"+PONG\r\n"]


def partial_command(words):
    return lambda resp3: ("command", words, words[1:2], resp3)


def test_one_callers_refused_key_is_not_anothers(open_looped):
    with Replicated(user="app", password="secret", rules="~key:* +@all") as store:
        store.store({"key:1": b"1"})
        replies = relayed(open_looped(store), ("mget", [b"key:1", b"other"], False), ("mget", [b"key:1"], False))
        assert sorted(reply[:7] for reply in replies) == [b"*1\r\n$1\r", b"-NOPERM"]


def test_a_dead_shard_holds_up_only_those_who_need_it(open_looped):
    with Cluster(shards=2, copies=1) as cluster:
        assert cluster.shard_of("a") is not cluster.shard_of("b")
        cluster.store({"a": b"1", "b": b"2"})
        looped = open_looped(cluster, timeout=2)
        with cluster.shard_of("a")[0].paused():
            replies = relayed(looped, ("mget", [b"a", b"b"], False), ("get", b"b", False))
        assert replies == [b"$1\r\n2\r\n", b"-ERR no server that has the keys answered within 2 s\r\n"]


def test_a_shard_that_has_long_been_away_is_not_waited_for(open_looped, fresh):
    looped, get = open_looped(fresh, timeout=1), ("get", b"{tag}:1", False)

    def refused():
        return relayed(looped, get) == [b"-ERR no server that has the keys is up\r\n"]

    with fresh.nodes[0].paused(), fresh.nodes[1].paused(), fresh.nodes[2].paused():
        assert relayed(looped, get) == [b"-ERR no server that has the keys answered within 1 s\r\n"]
        wait_until(refused, "a refusal")
    wait_until(lambda: relayed(looped, get) == [b"$2\r\nt1\r\n"], "a read")
    for node in fresh.nodes:
        node.kill()
    wait_until(refused, "a refusal")


def test_a_hedged_key_counts_once_against_the_limit_on_a_reply(open_looped, fresh):
    looped, reply = open_looped(fresh), b"*1\r\n$1000\r\n" + bytes(1000) + b"\r\n"

    async def judged():
        call = Call(looped.reader._current().dispatcher, [b"key"], b"key", monotonic())
        original, hedge = (call.attempt(server, np.arange(1), 0, 1) for server in call.snapshot.servers[:2])
        call.in_flight += [original, hedge]
        original.take(reply[:900], 0)
        verdicts, call.was_hedged = [call.outgrows(800)], True
        hedge.take(reply[:900], 0)
        verdicts += call.outgrows(800), call.outgrows(1100)
        hedge.take(reply[900:], 0)
        hedge.finish(monotonic())
        return [*verdicts, call.outgrows(990), call.outgrows(1100)]

    assert looped.run(judged()) == [True, True, False, True, False]


def test_another_kind_of_read_does_not_change_the_size_that_was_learned_from_get(open_looped, fresh):
    fresh.store({"large": bytes(200_000)})
    looped = open_looped(fresh, hedge=False)

    def learned():
        learner = looped.reader._cores[os.getpid()].dispatcher.learner
        learner.catch_up()
        return learner._table.copy()

    relayed(looped, ("get", b"large", False))
    before = learned()
    (cell,) = before.nonzero()[0]
    relayed(looped, partial_command([b"STRLEN", b"large"])(False))
    relayed(looped, partial_command([b"TTL", b"large"])(False))
    assert (learned()[cell], np.count_nonzero(learned())) == (before[cell], 3)
