"""Each way to read: the drop-in clients, both readers and the endpoint. Each gives an `mget` for any thread."""

import asyncio
import itertools
import random
import threading
from contextlib import contextmanager
from functools import partial

import redis

from loadtest.deployments import Sentinel
from loadtest.endpoint import running_endpoint
from multiget.redis import AsyncReader, Reader
from tests.app.redis.clients import client_of
from tests.troubles.traffic import TAGS, hash_of

TIMEOUT = 30  # A busy machine can take the default five seconds over a failover.


@contextmanager
def reader(deployment, protocol, **options):
    with Reader(deployment.client(protocol=protocol), timeout=TIMEOUT, **options) as made:
        made.wait_until_ready()
        yield made.mget


@contextmanager
def async_reader(deployment, protocol, **options):
    """Each caller's call is a task of one loop. Some have another beside them, which is cancelled in mid-flight."""
    loop, rng = asyncio.new_event_loop(), random.Random(0)
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    async def begin():
        client = deployment.async_client(protocol=protocol)
        made = AsyncReader(client, timeout=TIMEOUT, **options)
        await made.wait_until_ready()
        return client, made

    async def mget(keys):
        if rng.random() < 0.3:
            doomed = asyncio.create_task(made.mget(keys[::-1]))
            doomed.add_done_callback(lambda task: task.cancelled() or task.exception())
            loop.call_later(rng.choice([0, 0.001, 0.02]), doomed.cancel)
        return await made.mget(keys)

    async def end():
        await asyncio.sleep(0.05)
        await made.close()
        await client.aclose()
        for watcher in client.connection_pool.sentinel_manager.sentinels if isinstance(deployment, Sentinel) else ():
            await watcher.aclose()

    client, made = run(begin())
    try:
        yield lambda keys: run(mget(keys))
    finally:
        run(end())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def endpoint(deployment):
    """Reads by MGET, or by a pipeline of GETs with other reads among them, as the keys fall."""
    with running_endpoint(deployment, "--timeout", TIMEOUT) as running, running.client() as client:

        def mget(keys):
            if len(keys) % 3 or "a list" in keys:
                return client.mget(keys)
            pipeline = client.pipeline(transaction=False)
            for key in keys:
                pipeline.get(key).strlen(key)
            *replies, present = pipeline.exists(*keys).execute()
            assert present == sum(value is not None for value in replies[::2])
            assert replies[1::2] == [len(value or b"") for value in replies[::2]]
            return replies[::2]

        yield mget


@contextmanager
def drop_in(deployment, kind):
    """Reads the keys by MGET, or their hashes by a pipeline. Each caller also writes a key, and reads it back."""
    with client_of(
        deployment, kind, reader={"timeout": TIMEOUT}, username=None, **deployment.access(admin=True)
    ) as client:
        writer = Writer(deployment, client)

        def mget(keys):
            writer.check()
            if len(keys) % 3:
                return client.mget(keys)
            pipeline = client.pipeline(transaction=False)
            for key in keys:
                pipeline.hmget(hash_of(key), ["value", "absent"])
            return [value for value, _ in pipeline.execute()]

        with writer:
            yield mget


class Writer(threading.Thread):
    """A write fails or waits while its primary is away, as redis-py's does, so it has a thread of its own.

    A read back may wait for that primary too. But it must not fail, and must not give an older value.
    """

    def __init__(self, deployment, client):
        super().__init__(daemon=True)
        self._deployment, self._client, self._done, self._fault = deployment, client, threading.Event(), None
        self._read_back = 0

    def __enter__(self):
        self.start()

    def __exit__(self, *_):
        self._done.set()
        self.join(2 * TIMEOUT)
        self.check()
        assert self._read_back

    def check(self):
        if self._fault:
            raise self._fault

    def run(self):
        for version in itertools.count():
            key = f"{(*TAGS, 'plain')[version % 3]} written by {self.ident}"
            primary = self._deployment.shard_of(key)[0]
            if self._done.wait(0.05):
                return
            try:
                self._client.set(key, version)
            except (redis.RedisError, redis.exceptions.RedisClusterException, AttributeError):
                continue  # redis-py raises the last of these when ASK names a shard that it does not know yet.
            try:
                found = self._client.mget(key)
            except redis.RedisError as error:
                found = error
            # A primary that dies can take its last writes with it, and then there is nothing right to read.
            if found != [b"%d" % version] and primary.alive and primary is self._deployment.shard_of(key)[0]:
                self._fault = AssertionError(f"wrote {version} and read {found!r}")
            self._read_back += 1


ENTRANTS = {
    "the drop-in client": partial(drop_in, kind="threads"),
    "the drop-in client for asyncio": partial(drop_in, kind="asyncio"),
    "Reader": partial(reader, protocol=3),
    "trusting Reader": partial(reader, protocol=2, misses="trust"),
    "AsyncReader": partial(async_reader, protocol=2),
    "trusting AsyncReader": partial(async_reader, protocol=3, misses="trust"),
    "the endpoint": endpoint,
}
TRUSTING = [name for name in ENTRANTS if name.startswith("trusting")]
