"""Starting, forking, cancelling and closing."""

import asyncio
import gc
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from loadtest.deployments import Cluster, wait_until
from multiget.race.redis_race import round_robin
from multiget.redis import AsyncReader, Reader
from multiget.redis.loading import core_module


def run(program, *arguments):
    command = [sys.executable, "-W", "error", "-W", "ignore::DeprecationWarning", "-c", program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def connections(deployment, name):
    return sum(one["name"] == name for node in deployment.nodes for one in node.admin.client_list())


def test_importing_and_making_a_reader_start_nothing():
    program = "import sys, redis, multiget.redis as m; m.Reader(redis.Redis(port=0)); m.Redis(port=0); import _thread"
    assert run(program + "; print('numba' in sys.modules, _thread._count())") == ["False", "0"]


@pytest.fixture
def may_load(monkeypatch):
    """No reader gets its kernels until this is set."""
    event = threading.Event()
    monkeypatch.setattr("multiget.redis.base.core_module", lambda: core_module() if event.is_set() else None)
    yield event
    event.set()


def test_before_it_is_ready_a_half_moved_slot_is_read_whole(open_reader, values, may_load):
    keys = [*(key for key in values if key.startswith("{tag}")), "{tag}:absent", "key:1", "key:1"]
    with Cluster(shards=2, copies=2) as cluster:
        cluster.store(values)
        moving = cluster.moving(keys[0], next(s for s in cluster.shards if s is not cluster.shard_of(keys[0])))
        for _ in range(10):
            next(moving)
        cluster.store({})
        reader = open_reader(cluster, round_robin(), ready=False)
        for _ in range(4):
            assert reader.mget(keys) == list(map(values.get, keys))


def test_until_it_is_ready_the_wrapped_client_reads(open_reader, cluster, values, may_load):
    reader = open_reader(cluster, ready=False)
    keys, expected = ["key:1", memoryview(b"key:2"), "absent"], [values["key:1"], values["key:2"], None]
    assert reader.mget(keys) == expected
    assert not reader.wait_until_ready(0.01)
    assert reader.stats()["ready"] is False
    may_load.set()
    assert reader.wait_until_ready()
    assert reader.mget(keys) == expected
    assert reader.stats()["calls"] == 1


FORKING = """
import os, sys, redis
from multiget.redis import Reader

def read(first):
    assert reader.wait_until_ready()
    for n in range(first, first + 150):
        assert reader.mget([f"key:{n}", "absent"]) == [b"%d\\r\\n" % n * (n % 40), None]
    return reader.stats()["calls"]

with redis.RedisCluster("127.0.0.1", int(sys.argv[1])) as client, Reader(client, timeout=30) as reader:
    for _ in ("while the kernels load", "with connections open"):
        if not (child := os.fork()):
            os._exit(read(200) != 150)
        print(read(0), os.waitpid(child, 0)[1], flush=True)
"""


def test_parent_and_child_both_read_after_a_fork(cluster):
    assert run(FORKING, cluster.nodes[0].port) == ["150", "0", "300", "0"]


MANY_FILES = """
import os, resource, sys, redis
from multiget.redis import Reader

resource.setrlimit(resource.RLIMIT_NOFILE, (2048, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
while os.dup(1) < 1024:
    pass
with redis.RedisCluster("127.0.0.1", int(sys.argv[1])) as client, Reader(client, timeout=30) as reader:
    keys = [f"key:{n}" for n in range(50)] + ["k" * 9_000_000]
    print(reader.wait_until_ready(), reader.mget(keys) == client.mget_nonatomic(keys))
"""


def test_a_process_may_have_more_files_open_than_select_takes(cluster):
    assert run(MANY_FILES, cluster.nodes[0].port) == ["True", "True"]


def test_closing_ends_its_connections_and_its_reads(open_reader, replicated, values):
    reader = open_reader(replicated, {"client_name": "closing"})
    reader.mget(values)
    assert connections(replicated, "closing") >= 3
    reader.close()
    wait_until(lambda: connections(replicated, "closing") == 0, "the connections to close", 30)
    with pytest.raises(redis.ConnectionError, match="closed"):
        reader.mget("key:1")


def test_a_reader_that_is_dropped_ends_too(replicated):
    reader = Reader(replicated.client(client_name="dropped"))
    reader.wait_until_ready()
    del reader
    gc.collect()
    wait_until(lambda: connections(replicated, "dropped") == 0, "the connections to close", 30)


def test_an_interrupted_call_leaves_no_reply_for_the_next(replicated, values, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with Reader(replicated.client(), timeout=20) as reader:
        reader.wait_until_ready()
        for n in range(1, 10):
            with monkeypatch.context() as patch:
                patch.setattr("multiget.redis.calls.call.Call.replied", interrupt)
                with pytest.raises(KeyboardInterrupt):
                    reader.mget(values)
            assert reader.mget(f"key:{n}") == [values[f"key:{n}"]]


SIGNALLED = """
import random, signal, sys, redis
from multiget.redis import Reader

class Stop(Exception):
    pass

def stop(*_):
    if armed:
        raise Stop

def unraisable(found):
    # It may strike in a finaliser, or before a new socket has an owner, which leaves the socket to the collector.
    if found.exc_type not in (Stop, ResourceWarning):
        sys.__unraisablehook__(found)

sys.unraisablehook = unraisable
signal.signal(signal.SIGALRM, stop)
with redis.Redis("127.0.0.1", int(sys.argv[1])) as client, Reader(client, timeout=60) as reader:
    reader.wait_until_ready()
    keys, rng, stops = [f"key:{n}" for n in range(300)] + ["absent"], random.Random(0), 0
    expected = client.mget(keys)
    while stops < 200:
        try:
            armed = True
            signal.setitimer(signal.ITIMER_REAL, rng.uniform(1e-5, 5e-4))
            reader.mget(keys)
            armed = False
        except Stop:
            armed, stops = False, stops + 1
        assert reader.mget(keys) == expected
print("done")
"""


def test_a_signal_handlers_exception_comes_out_as_it_is_wherever_it_strikes(replicated):
    assert run(SIGNALLED, replicated.primaries[0].port) == ["done"]


def test_a_crowd_of_threads_is_read_for_together_and_closing_fails_those_that_wait(fresh, values):
    keys = list(values)

    def read(first):
        for n in range(first, first + 50):
            assert reader.mget([*keys[n : n + 9], "absent"]) == [*map(values.get, keys[n : n + 9]), None]

    with ThreadPoolExecutor(12) as threads, Reader(fresh.client(client_name="crowd"), timeout=600) as reader:
        reader.wait_until_ready()
        list(threads.map(read, range(0, 360, 30)))
        assert connections(fresh, "crowd") < 12 * len(fresh.nodes)
        with fresh.nodes[0].paused(), fresh.nodes[1].paused(), fresh.nodes[2].paused():
            calls = [threads.submit(reader.mget, "key:1") for _ in range(12)]
            wait_until(lambda: reader.stats()["calls"] == 12 * 51, "the calls to begin")
            reader.close()
            assert all(isinstance(call.exception(60), redis.ConnectionError) for call in calls)


def test_cancelled_calls_disturb_no_other(open_looped, cluster, values):
    looped, keys = open_looped(cluster), list(values)

    async def read():
        for turns in range(12):
            tasks = [asyncio.create_task(looped.reader.mget(keys[n : n + 9])) for n in range(40)]
            for _ in range(turns):
                await asyncio.sleep(0)
            for task in tasks[::2]:
                task.cancel()
            assert await asyncio.gather(*tasks[1::2]) == [[*values.values()][n : n + 9] for n in range(1, 40, 2)]

    looped.run(read())


def test_closing_fails_the_calls_that_wait(open_looped, fresh):
    looped = open_looped(fresh, timeout=600)

    async def read():
        waiting = asyncio.create_task(looped.reader.mget("key:1"))
        await asyncio.sleep(0.01)
        await looped.reader.close()
        await waiting

    with fresh.nodes[0].paused(), fresh.nodes[1].paused(), fresh.nodes[2].paused():  # noqa: SIM117
        with pytest.raises(redis.ConnectionError, match="closed"):
            looped.run(read())


def test_an_async_reader_may_be_made_before_its_loop_and_outlive_it(replicated, values):
    import uvloop

    reader = AsyncReader(replicated.async_client())

    async def read():
        assert await reader.wait_until_ready()
        return await reader.mget(values)

    assert asyncio.run(read()) == uvloop.run(read()) == list(values.values())
