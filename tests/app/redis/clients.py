"""Clients for asyncio behind the methods of those for threads, so that one test serves both."""

import asyncio
import inspect
import threading
from contextlib import contextmanager

import redis.asyncio

import multiget.redis
import multiget.redis.asyncio


@contextmanager
def loop_on_a_thread():
    """Gives a function that runs a coroutine there."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    try:
        yield run
    finally:
        run(loop.shutdown_asyncgens())
        run(loop.shutdown_default_executor())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class Blocking:
    """Each method runs on the loop, and is awaited there. Pipelines and readers come wrapped in turn."""

    def __init__(self, inner, run):
        vars(self).update(inner=inner, run=run)

    def __setattr__(self, name, value):
        setattr(self.inner, name, value)

    def __len__(self):
        return len(self.inner)

    def __getattr__(self, name):
        found = getattr(self.inner, name)
        if not callable(found):
            return Blocking(found, self.run) if name == "reader" else found

        async def call(*args, **options):
            result = found(*args, **options)
            if type(result).__name__.endswith("Pipeline"):
                return Blocking(result, self.run)
            return await result if inspect.isawaitable(result) else result

        return lambda *args, **options: self.run(call(*args, **options))


@contextmanager
def client_of(deployment, kind, ours=True, ready=True, **options):
    """`kind` is "threads" or "asyncio". Unless it is `ours`, the client is redis-py's."""
    if kind == "threads":
        with deployment.client(multiget.redis if ours else redis, **options) as client:
            assert not (ours and ready) or client.reader.wait_until_ready()
            yield client
        return
    with loop_on_a_thread() as run:

        async def make():
            return deployment.async_client(multiget.redis.asyncio if ours else redis.asyncio, **options)

        client = Blocking(run(make()), run)
        try:
            assert not (ours and ready) or client.reader.wait_until_ready()
            yield client
        finally:
            client.aclose()
            manager = getattr(getattr(client.inner, "connection_pool", None), "sentinel_manager", None)
            for sentinel in manager.sentinels if manager else ():
                run(sentinel.aclose())


@contextmanager
def replication_held(*replicas):
    """These replicas stay linked and answer reads, but apply nothing."""
    for replica in replicas:
        replica.admin.execute_command("CLIENT", "PAUSE", 600_000, "WRITE")
    try:
        yield
    finally:
        for replica in replicas:
            replica.admin.execute_command("CLIENT", "UNPAUSE")
