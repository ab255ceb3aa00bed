"""What a reader costs the store, and where it puts its reads. These count commands and keys, not seconds."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import redis

from loadtest.deployments import Cluster, Replicated, wait_until
from multiget.redis import Reader
from tests.app.redis.addresses import MovingAddress


def control_commands(node):
    stats = node.admin.info("commandstats")
    ours = ("cmdstat_info", "cmdstat_cluster|", "cmdstat_hello")
    return sum(one["calls"] for name, one in stats.items() if name.startswith(ours))


def during(nodes, work):
    """The control commands that each node gets meanwhile, less the INFO that counts them."""
    before = [control_commands(node) for node in nodes]
    work()
    return [control_commands(node) - count - 1 for node, count in zip(nodes, before, strict=True)]


def test_an_idle_reader_sends_nothing_and_its_next_call_is_right(open_reader, fresh, values, monkeypatch):
    monkeypatch.setattr("multiget.redis.topology.refresher._IDLE_AFTER", 0.5)
    reader = open_reader(fresh)
    reader.mget(values)

    def rest():
        time.sleep(1.5)
        reader.stats()

    wait_until(lambda: during(fresh.nodes, rest) == [0, 0, 0], "a rest with no command", 20)
    fresh.primaries[0].kill()
    assert reader.mget([*values, "absent"]) == [*values.values(), None]


def test_while_a_shard_is_away_the_other_primaries_are_asked_no_more_than_usual(values):
    with Cluster(shards=3, copies=2, settings={"cluster-require-full-coverage": "no"}) as cluster:
        cluster.store(values)

        def read():
            end = time.monotonic() + 3
            while time.monotonic() < end:
                with suppress(redis.RedisError):
                    reader.mget(list(values)[:30])

        with Reader(cluster.client(), timeout=0.5) as reader:
            assert reader.wait_until_ready()
            calm = sum(during(cluster.primaries[1:], read))
            for node in cluster.shards[0]:
                node.kill()
            assert sum(during(cluster.primaries[1:], read)) <= 2 * calm


class SlowAddress(MovingAddress):
    delay = 0.0

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                time.sleep(self.delay)
                sink.sendall(data)


def test_keys_leave_a_slow_node_and_come_back(open_reader, fresh, values):
    with SlowAddress(fresh.replicas[0]) as slow, SlowAddress(fresh.replicas[1]) as other:
        reader, keys = open_reader(fresh, replicas=[slow.name, other.name], hedge=False), list(values)

        def share():
            def asked():
                return next(one["keys"] for one in reader.stats()["servers"] if one["server"] == slow.name)

            before = asked()
            for _ in range(40):
                assert reader.mget(keys) == list(values.values())
            return (asked() - before) / (40 * len(keys))

        slow.delay = 0.05
        wait_until(lambda: share() < 0.02, "keys to leave it")
        slow.delay, other.delay = 0.0, 0.05
        with fresh.primaries[0].paused():
            wait_until(lambda: share() > 0.5, "keys to come back")


@pytest.mark.parametrize(("hedge", "most"), [(True, 2), (False, 1)])
def test_a_read_that_keeps_a_server_busy_is_not_multiplied(open_client, fresh, values, hedge, most):
    """A server that has been stopped looks just like one that is busy with the read."""
    client = open_client(fresh, socket_timeout=0.2, reader={"hedge": hedge, "timeout": 30})
    for _ in range(30):
        client.pipeline(transaction=False).get("key:1").execute()
    with ThreadPoolExecutor(1) as thread:
        with fresh.nodes[0].paused(), fresh.nodes[1].paused(), fresh.nodes[2].paused():
            call = thread.submit(client.pipeline(transaction=False).lrange("a list", 0, -1).execute)
            time.sleep(1.5)
        assert call.result() == [[b"x", b"y"]]
    assert 1 <= sum(node.calls("lrange") for node in fresh.nodes) <= most


def test_calls_that_each_fit_the_output_buffer_limit_are_answered_together_too(open_looped):
    values = {f"k{n}": b"%02d" % n * 25_000 for n in range(100)} | {"too large": bytes(5_000_000)}
    with Replicated(copies=1, settings={"client-output-buffer-limit": "normal 4mb 0 0"}) as store:
        store.store(values)
        looped = open_looped(store)

        async def read(keys):
            return await asyncio.gather(*map(looped.reader.mget, keys), return_exceptions=True)

        assert looped.run(read(list(values)[:100])) == [[value] for value in list(values.values())[:100]]
        *others, too_large = looped.run(read(list(values)[90:]))
        assert others == [[value] for value in list(values.values())[90:100]]
        assert isinstance(too_large, redis.ConnectionError)


def test_a_thread_that_loses_the_processor_at_any_step_fails_no_call(replicated, values, monkeypatch):
    """A nil is confirmed by a second attempt, whose time must not run before it is sent."""
    from multiget.redis.calls.call import Call

    replied = Call.replied
    monkeypatch.setattr(Call, "replied", lambda *arguments: (replied(*arguments), time.sleep(0.15)))
    prefer = {"servers": [node.name for node in replicated.replicas]}
    with Reader(replicated.client(socket_timeout=0.1), prefer=prefer, timeout=30) as reader:
        assert reader.wait_until_ready()
        for n in range(3):
            assert reader.mget("key:1", f"absent:{n}") == [values["key:1"], None]
