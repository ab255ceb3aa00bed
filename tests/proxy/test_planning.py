"""Where reads go while a server pauses or is busy. These count commands on the servers, and time nothing."""

import select
import time

import pytest

from loadtest.deployments import Replicated, wait_until
from loadtest.endpoint import running_endpoint
from tests.proxy.talk import Line, bulk

KEYS = [f"hash:{n}" for n in range(30)]
PIPELINE = [["HMGET", key, "name", "absent"] for key in KEYS]
REPLIES = [b"*2\r\n" + bulk(key.encode()) + b"$-1\r\n" for key in KEYS]


@pytest.fixture(scope="module")
def store():
    with Replicated(copies=3) as store:
        for key in KEYS:
            store.primaries[0].admin.hset(key, "name", key)
        store.primaries[0].admin.sadd("set", 1)
        store.settle()
        yield store


def read_until_every_copy_is_used(store, line):
    before = [node.calls("hmget") for node in store.nodes]

    def used():
        for _ in range(20):
            assert line.pipeline(PIPELINE) == REPLIES
        return all(node.calls("hmget") > calls for node, calls in zip(store.nodes, before, strict=True))

    wait_until(used, "every copy to be read")


def test_a_pipeline_of_hashes_with_a_miss_is_answered_whichever_server_pauses(store):
    with running_endpoint(store, "--misses", "hedge", "--timeout", 60) as endpoint, Line(endpoint.port) as line:
        for node in store.nodes:
            read_until_every_copy_is_used(store, line)
            with node.paused():
                for _ in range(5):
                    assert line.pipeline([*PIPELINE, ["HGETALL", "absent"]]) == [*REPLIES, b"*0\r\n"]


def test_with_no_hedge_a_read_waits_for_the_server_that_it_was_sent_to(store):
    replica = store.replicas[0]
    options = ["--no-hedge", "--prefer", f"servers={replica.name}", "--replicas", replica.name, "--max-lag", 30]
    with running_endpoint(store, *options, "--timeout", 60) as endpoint, Line(endpoint.port) as line:
        before = replica.calls("hmget")
        wait_until(lambda: line.pipeline(PIPELINE) and replica.calls("hmget") > before, "the replica to be read")
        for _ in range(100):
            assert line.pipeline(PIPELINE) == REPLIES
        with replica.paused():
            line.send(*PIPELINE)
            select.select([line.socket], [], [], 0.3)
        assert [line.reply() for _ in PIPELINE] == REPLIES
        wait_until(lambda: endpoint.metric("reader_events_total", event="keys") > 102 * len(KEYS) - 1, "the counts")
        assert endpoint.metric("hedges_total", outcome="sent") == 0


def test_a_read_that_keeps_a_server_busy_is_not_run_on_every_copy(store):
    """To the endpoint, a server that has paused is like one that is busy with the read."""
    before = sum(node.calls("sintercard") for node in store.nodes)
    with running_endpoint(store, "--timeout", 60) as endpoint, Line(endpoint.port) as line:
        read_until_every_copy_is_used(store, line)
        with store.nodes[0].paused(), store.nodes[1].paused(), store.nodes[2].paused():
            line.send(["SINTERCARD", 2, "set", "set"])
            time.sleep(3)
        assert line.reply() == b":1\r\n"
    assert 1 <= sum(node.calls("sintercard") for node in store.nodes) - before <= 2
