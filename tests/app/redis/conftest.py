import asyncio
import threading
from contextlib import ExitStack

import pytest

from loadtest.deployments import Cluster, Replicated
from multiget.redis import AsyncReader, Reader
from tests.app.redis.clients import client_of

VALUES = {f"key:{n}": b"%d\r\n" % n * (n % 40) for n in range(400)} | {f"{{tag}}:{n}": b"t%d" % n for n in range(20)}


class Looped:
    """An AsyncReader on a thread of its own, behind Reader's methods."""

    def __init__(self, make_client, **options):
        self.loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self._thread.start()

        async def begin():
            self.client = make_client()
            self.reader = AsyncReader(self.client, **options)

        self.run(begin())
        self.stats = self.reader.stats

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result()

    def mget(self, *keys):
        return self.run(self.reader.mget(*keys))

    def wait_until_ready(self, timeout=None):
        return self.run(self.reader.wait_until_ready(timeout))

    def close(self):
        self.run(self.reader.close())

    def end(self):
        self.close()
        self.run(self.client.aclose())
        manager = getattr(getattr(self.client, "connection_pool", None), "sentinel_manager", None)
        for sentinel in manager.sentinels if manager else ():
            self.run(sentinel.aclose())
        self.run(self.loop.shutdown_default_executor())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()


def _opener(kind):
    with ExitStack() as stack:

        def open_reader(deployment, client=(), ready=True, **options):
            options.setdefault("timeout", 20)
            if kind == "Reader":
                reader = stack.enter_context(Reader(deployment.client(**dict(client)), **options))
            else:
                reader = Looped(lambda: deployment.async_client(**dict(client)), **options)
                stack.callback(reader.end)
            assert not ready or reader.wait_until_ready()
            return reader

        yield open_reader


@pytest.fixture(params=["Reader", "AsyncReader"])
def open_reader(request):
    """Makes a reader of each kind in turn. `client` has options for redis-py."""
    yield from _opener(request.param)


@pytest.fixture
def open_looped():
    yield from _opener("AsyncReader")


@pytest.fixture(scope="session")
def values():
    return VALUES


def _filled(deployment):
    with deployment:
        deployment.shard_of("a list")[0].admin.rpush("a list", "x", "y")
        deployment.store(VALUES)
        yield deployment


@pytest.fixture(scope="module")
def cluster():
    yield from _filled(Cluster(shards=3, copies=2))


@pytest.fixture(scope="module")
def replicated():
    yield from _filled(Replicated(copies=3))


@pytest.fixture
def fresh():
    """A primary and two replicas that a test may break."""
    yield from _filled(Replicated(copies=3))


@pytest.fixture(params=["threads", "asyncio"])
def open_client(request):
    """Makes a drop-in client of each kind in turn. With `ours=False`, it is redis-py's own."""
    with ExitStack() as stack:
        yield lambda deployment, **options: stack.enter_context(client_of(deployment, request.param, **options))
