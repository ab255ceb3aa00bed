"""MULTI and EXEC, against one real server with the same data."""

import random
import threading

import pytest
import redis

from loadtest.deployments import Replicated
from loadtest.endpoint import running_endpoint
from tests.proxy.talk import Line, bulk

ONE_SLOT = """GET {t}s; GET {t}absent; GET {t}h; MGET {t}s {t}absent {t}s2; HGETALL {t}h; HMGET {t}h b q; HKEYS {t}h
    SINTER {t}set {t}set2; ZRANGE {t}z 0 -1 WITHSCORES; EXISTS {t}s {t}absent; LRANGE {t}l 0 x; ZSCORE {t}z a; PING
    ECHO *2; SELECT 0; CLIENT GETNAME; UNWATCH"""
MISTAKES = "MULTI; EXEC; DISCARD; RESET; GET; nothing; MULTI x; DISCARD x"


def commands(text):
    return [one.split() for line in text.splitlines() for one in line.split(";")]


@pytest.mark.parametrize("protocol", [2, 3])
def test_random_transactions_get_a_real_servers_replies(on_redis, protocol):
    chance, outcomes = random.Random(protocol), set()
    with Line(on_redis.port) as ours, Line(on_redis.plain.port) as theirs:
        for _ in range(200):
            body = chance.choices(commands(ONE_SLOT), k=chance.choice([0, 1, 2, 10]))
            if chance.random() < 0.3:
                body.insert(chance.randrange(len(body) + 1), chance.choice(commands(MISTAKES)))
            sent = [["HELLO", protocol], ["MULTI"], *body, ["EXEC"]]
            got = ours.pipeline(sent)[1:]
            assert got == theirs.pipeline(sent)[1:], sent
            outcomes.add(got[-1][:5] if got[-1].startswith(b"-") else b"values")
    assert outcomes == {b"values", b"-EXEC", b"-ERR "}


@pytest.mark.parametrize(
    ("second", "error"),
    [
        (["GET", "s:1"], "pipeline with no MULTI"),
        (["SET", "{t}s", "x"], "read only"),
        (["EVAL", "return 1", 0], "is for scripts"),
        (["COMMAND", "DOCS"], "cannot be part of a transaction"),
    ],
)
def test_any_other_transaction_gets_a_clear_error_and_the_connection_goes_on(on_redis, second, error):
    with on_redis.endpoint.client(max_connections=1) as client:
        connection = client.client_id()
        with pytest.raises(redis.ResponseError, match=error):
            client.pipeline().get("{t}s").execute_command(*second).execute()
        assert (client.get("{t}s"), client.client_id()) == (b"ohmytext", connection)


def test_a_transaction_on_an_unsharded_store_sees_one_moment():
    def write():
        while not stop.is_set():
            store.primaries[0].admin.pipeline().incr("a").incr("b").execute()

    with Replicated(copies=3) as store, running_endpoint(store, "--timeout", 60) as endpoint:
        store.store({"a": b"0", "b": b"0"})
        stop, seen = threading.Event(), set()
        (writer := threading.Thread(target=write)).start()
        try:
            with Line(endpoint.port) as line:
                while len(seen) < 100:
                    reply = line.pipeline([["MULTI"], ["GET", "a"], ["MGET", "b"], ["EXEC"]])[-1]
                    value = bulk(reply.split()[2])
                    assert reply == b"*2\r\n" + value + b"*1\r\n" + value
                    seen.add(value)
        finally:
            stop.set()
            writer.join()
