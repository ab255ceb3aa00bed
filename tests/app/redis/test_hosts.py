"""The reader inside real hosts: gunicorn and Celery with gevent, uWSGI, and programs that customize their client."""

import asyncio
import gc
import http.client
import os
import sys
import weakref

import pytest
import redis
import redis.asyncio

from loadtest.deployments import wait_until
from multiget.redis import AsyncReader, Reader
from tests.app.redis.test_lifetime import run

PROGRAM = """
import asyncio, os, redis
from multiget.redis import Reader, Redis

port = int(os.environ["PORT"])
first, second = Reader(redis.Redis("127.0.0.1", port)), Redis("127.0.0.1", port, db=1)
if os.environ.get("WARM"):
    assert first.wait_until_ready() and first.mget("{tag}:1") == [b"t1"]

def read():
    import gevent
    jobs = [gevent.spawn(first.mget, ["{tag}:1", f"absent:{n}"]) for n in range(20 * bool(os.environ.get("GEVENT")))]
    assert all(job.get() == [b"t1", None] for job in jobs)
    values = first.mget("{tag}:1") + second.mget("{tag}:1")
    return repr([values, first.stats()["calls"] > 0, second.reader.stats()["calls"] > 0, asyncio._get_running_loop()])

def application(environ, start):
    start("200 OK", [])
    return [f"{os.getpid()} {read()}".encode()]
"""
TASKS = """
import os, celery, program
app = celery.Celery("tasks", broker=(url := f"redis://127.0.0.1:{program.port}/2"))

@app.task(name="read")
def read():
    program.second.set("result", program.read())
"""
RIGHT = "[[b't1', None], True, True, None]"


@pytest.fixture
def host(fresh):
    """Starts a host with the program beside it."""
    folder = fresh.yard.folder
    (folder / "program.py").write_text(PROGRAM)
    (folder / "tasks.py").write_text(TASKS)

    def start(*command, **variables):
        environment = os.environ | variables | {"PORT": str(fresh.primaries[0].port)}
        with (folder / "log").open("ab") as log:
            return fresh.yard.run(sys.executable, *command, cwd=folder, env=environment, stdout=log, stderr=log)

    yield start
    print((folder / "log").read_text())


def every_worker_reads(port, workers):
    right = set()

    def ask():
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        try:
            connection.request("GET", "/")
            pid, answer = connection.getresponse().read().decode().split(" ", 1)
        finally:
            connection.close()
        assert answer.startswith("[[b't1', None]")
        right.update([pid] if answer == RIGHT else [])
        return len(right) == workers

    wait_until(ask, "each worker's readers to serve", 180, ignoring=(ConnectionError,))


@pytest.mark.parametrize("preload", [[], ["--preload"]], ids=["", "preloaded"])
def test_gunicorn_with_gevent(host, fresh, preload):
    port = fresh.yard.port()
    host("-m", "gunicorn", "program", "-k", "gevent", "-b", f"127.0.0.1:{port}", *preload, GEVENT="1")
    every_worker_reads(port, 1)


@pytest.mark.parametrize("warm", ["", "1"], ids=["", "read in the master"])
def test_uwsgis_preforking(host, fresh, warm):
    port, uwsgi = fresh.yard.port(), "import pyuwsgi, sys; pyuwsgi.run(sys.argv[1:])"
    options = ["--master", "--processes", 2, "--enable-threads", "--http-socket", f"127.0.0.1:{port}"]
    host("-c", uwsgi, "--wsgi-file", "program.py", *options, WARM=warm)
    every_worker_reads(port, 2)


@pytest.mark.parametrize("pool", ["gevent", "prefork"])
def test_a_celery_worker(host, fresh, pool):
    import celery

    host(
        "-m",
        "celery",
        "-A",
        "tasks",
        "worker",
        "-P",
        pool,
        "-c",
        1,
        "--without-mingle",
        GEVENT="1" * (pool == "gevent"),
    )
    results = fresh.client(db=1)
    with celery.Celery(broker=f"{fresh.url}/2", set_as_current=False) as app:

        def done():
            if not fresh.client(db=2).llen("celery"):
                app.send_task("read")
            return results.get("result") == RIGHT.encode()

        wait_until(done, "a task's readers to serve", 180)


def test_a_new_loop_for_each_job_and_nothing_is_kept_of_those_that_have_ended(replicated, values):
    reader, loops = AsyncReader(replicated.async_client(client_name="jobs")), []

    async def job():
        loops.append(weakref.ref(asyncio.get_running_loop()))
        found = await reader.mget(values)
        await asyncio.sleep(0.05)
        return found

    asyncio.run(reader.wait_until_ready())
    assert [asyncio.run(job()) for _ in range(8)] == [list(values.values())] * 8
    gc.collect()
    assert (sum(loop() is not None for loop in loops[:-1]), reader.stats()["calls"]) == (0, 8)
    wait_until(
        lambda: all(one["name"] != "jobs" for node in replicated.nodes for one in node.admin.client_list()), "it"
    )


def test_the_readers_mget_may_take_the_place_of_its_clients(replicated, cluster):
    for store, name in ((replicated, "mget"), (cluster, "mget_nonatomic")):
        with Reader(client := store.client(), share=0.5) as reader:
            setattr(client, name, reader.mget)
            assert [getattr(client, name)(["{tag}:1"]) for _ in range(20)] == [[b"t1"]] * 20


class Namespaced:
    def execute_command(self, name, *words, **options):
        words = [f"{{tag}}:{word}" for word in words] if name == "MGET" else words
        return super().execute_command(name, *words, **options)


class Renaming(redis.Connection):
    def send_command(self, *words, **options):
        super().send_command(*(f"{{tag}}:{word}" if word in ("1", "2") else word for word in words), **options)


def test_a_client_that_changes_its_keys_does_all_its_own_reads(replicated, cluster, caplog):
    port, pool = replicated.primaries[0].port, redis.ConnectionPool(Renaming, port=replicated.primaries[0].port)
    clients = [
        type("Plain", (Namespaced, redis.Redis), {})("127.0.0.1", port),
        type("Cluster", (Namespaced, redis.RedisCluster), {})("127.0.0.1", cluster.primaries[0].port),
        redis.Redis.from_pool(pool),
    ]
    for client in clients:
        with client, Reader(client) as reader:
            assert not reader.wait_until_ready()
            assert reader.mget("1", "2") == [b"t1", b"t2"]
            assert "has its own" in reader.stats()["problems"][0]
    assert caplog.text.count("the wrapped client does all reads") == 3


def test_where_redis_py_has_no_socket_to_give_the_reader_says_so_and_still_reads(
    open_reader, fresh, monkeypatch, caplog
):
    from multiget.redis.connections.access import Connector

    take = Connector.take
    monkeypatch.setattr(Connector, "take", lambda self, connection, name: take(self, connection, f"{name}_is_gone"))
    reader = open_reader(fresh, ready=False)
    assert not reader.wait_until_ready()
    assert reader.mget("{tag}:1") == [b"t1"]
    assert caplog.text.count("to take over, so the wrapped client does all reads") == 1


INTERRUPTED = """
import os, random, signal, sys, time, redis
from multiget.redis import Reader

def stop(*_):
    if armed:
        raise TimeoutError("the program's own")

sys.unraisablehook = lambda _: None  # It may strike in a finaliser.
signal.signal(signal.SIGALRM, stop)
with redis.RedisCluster("127.0.0.1", int(sys.argv[1])) as client:
    keys, stops = [f"key:{n}" for n in range(30)], 0
    expected, before = client.mget_nonatomic(keys), len(os.listdir("/dev/fd"))
    with Reader(client, timeout=60) as reader:
        reader.wait_until_ready()
        while stops < 300:
            try:
                armed = True
                signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-5, 1e-3))
                reader.mget(keys)
                armed = False
            except TimeoutError:
                armed, stops = False, stops + 1
        assert reader.mget(keys) == expected
    deadline = time.monotonic() + 60
    while len(os.listdir("/dev/fd")) > before and time.monotonic() < deadline:
        time.sleep(0.05)
    print(len(os.listdir("/dev/fd")) - before)
"""


def test_calls_that_signals_interrupt_leave_no_descriptor_after_close(cluster):
    assert run(INTERRUPTED, cluster.nodes[0].port) == ["0"]


def test_importing_needs_nothing_that_only_unix_has():
    program = """
import os, select, sys
import redis, redis.asyncio, numpy, asyncio, subprocess, random, concurrent.futures.thread
for module in ("fcntl", "posix", "resource", "termios", "pwd", "grp"):
    sys.modules[module] = None
for name in ("fork", "register_at_fork", "getuid", "posix_spawn", "sched_getaffinity"):
    vars(os).pop(name, None)
del select.poll
import multiget.redis, multiget.redis.asyncio
print(multiget.redis.Redis(port=0).reader.share)
"""
    assert run(program) == ["1.0"]
