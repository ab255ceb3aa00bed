"""`multiget.django.RedisCache`, and django-redis on the drop-in client, in the real Django on real servers."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import django
import pytest
from django.conf import settings
from django.core.cache import cache, caches
from django.http import JsonResponse
from django.test import AsyncClient, Client, override_settings
from django.urls import path
from django_redis import get_redis_connection

from loadtest.deployments import Replicated, wait_until
from tests.programs import require

DJANGOS, OURS = "django.core.cache.backends.redis.RedisCache", "multiget.django.RedisCache"
VALUES = {f"user:{n}": {"name": "é" * n} for n in range(40)} | {"number": 7, "none": None, "empty": b""}


def view(request, name):
    cache.set_many({f"{name}:{n}": request.GET["value"] for n in range(10)})
    return JsonResponse(cache.get_many([f"{name}:{n}" for n in range(12)]))


async def async_view(request, name):
    await cache.aset_many({f"{name}:{n}": request.GET["value"] for n in range(10)})
    return JsonResponse(await cache.aget_many([f"{name}:{n}" for n in range(12)]))


urlpatterns = [path("sync/<name>", view), path("async/<name>", async_view)]


@pytest.fixture(scope="module")
def store():
    require("redis-server")
    if not settings.configured:
        settings.configure(ALLOWED_HOSTS=["testserver"], SECRET_KEY="for tests")
        django.setup()
    with Replicated(copies=3) as deployment:
        yield deployment


@pytest.fixture(params=["django", "django-redis"])
def reader(request, store):
    """Sets up either backend as the default cache, to read from a replica whenever it may. Gives its reader."""
    options = {"prefer": {"servers": [store.replicas[0].name]}}
    if request.param == "django":
        default, stock = {"BACKEND": OURS, "OPTIONS": {"reader": options}}, {"BACKEND": DJANGOS}
    else:
        stock = {"BACKEND": "django_redis.cache.RedisCache"}
        drop_in = {"REDIS_CLIENT_CLASS": "multiget.redis.Redis", "REDIS_CLIENT_KWARGS": {"reader": options}}
        default = stock | {"OPTIONS": drop_in}
    with configured(default=default | {"LOCATION": store.url}, stock=stock | {"LOCATION": f"{store.url}/0"}):
        found = cache.reader if request.param == "django" else get_redis_connection().reader
        assert found.wait_until_ready(900)
        cache.clear()
        yield found


def configured(**aliases):
    return override_settings(CACHES=aliases, ROOT_URLCONF=__name__)


@contextmanager
def lagging(store):
    """The replicas stay connected and go on answering reads, but apply no writes."""
    for replica in store.replicas:
        replica.admin.execute_command("CLIENT", "PAUSE", 600_000, "WRITE")
    try:
        yield
    finally:
        for replica in store.replicas:
            replica.admin.execute_command("CLIENT", "UNPAUSE")
        store.settle()


def exercise(one):
    one.clear()
    return [
        one.set_many(VALUES),
        one.get_many([*VALUES, "absent"]),
        one.get_many([]),
        one.get_many(iter(["number", "number"])),
        one.add("number", 1),
        one.incr("number", 2),
        one.touch("number", None),
        one.set("number", 3, version=2),
        one.get_many(["number", "none"], version=2),
        one.set("user:1", "gone", timeout=0),
        one.delete_many(["user:2", "user:3"]),
        one.get_or_set("new", [1]),
        one.get_many([*VALUES, "new"]),
        one.clear(),
        one.get_many(list(VALUES)),
    ]


def test_it_answers_as_the_stock_backend_does(reader):
    calls = reader.stats()["calls"]
    assert exercise(cache) == exercise(caches["stock"])
    assert reader.stats()["calls"] > calls


def test_what_the_stock_backend_wrote_is_read_from_a_replica(store, reader):
    caches["stock"].set_many(VALUES)
    store.settle()
    before = store.replicas[0].calls()

    def from_replica():
        assert cache.get_many(list(VALUES)) == VALUES
        return store.replicas[0].calls() > before

    wait_until(from_replica, "a read from the replica")


def test_threads_share_the_reader_and_see_each_others_writes(store, reader):
    def request(name, value):
        assert Client().get(f"/sync/{name}?value={value}").json() == {f"{name}:{n}": value for n in range(10)}

    names, calls = list("abcdefgh"), reader.stats()["calls"]
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(request, names, ["old"] * 8))
        store.settle()
        with lagging(store):
            list(threads.map(request, names, ["new"] * 8))
            assert set(cache.get_many([f"{name}:0" for name in names]).values()) == {"new"}
    assert reader.stats()["calls"] >= calls + 9  # Threads count without a lock, so one may be lost.


@pytest.mark.parametrize("reader", ["django"], indirect=True)
def test_an_async_view_makes_one_multi_get_and_sees_its_writes(store, reader):
    async def requests(value):
        answers = await asyncio.gather(*(AsyncClient().get(f"/async/{name}?value={value}") for name in "abcd"))
        assert [one.json() for one in answers] == [{f"{name}:{n}": value for n in range(10)} for name in "abcd"]

    before = reader.stats()
    asyncio.run(requests("old"))
    store.settle()
    with lagging(store):
        asyncio.run(requests("new"))
    assert (reader.stats()["calls"] - before["calls"], reader.stats()["keys"] - before["keys"]) == (8, 96)


def test_a_list_of_locations_is_used_as_django_uses_it(store):
    primary, replica = store.nodes[:2]
    with configured(default={"BACKEND": OURS, "LOCATION": [f"{store.url}/1", f"redis://{replica.name}/1"]}):
        assert cache.reader.wait_until_ready(900)
        cache.set("a", "old")
        store.settle()
        gets = primary.calls("get"), replica.calls("get")
        assert cache.get("a") == "old"
        assert (primary.calls("get"), replica.calls("get")) == (gets[0], gets[1] + 1)
        with lagging(store):
            cache.set("a", "new")
            assert cache.get_many(["a", "b"]) == {"a": "new"}


def test_caches_with_other_settings_share_nothing(store):
    aliases = {name: {"BACKEND": OURS, "LOCATION": store.url, "OPTIONS": {"db": db}} for db, name in enumerate("ab", 2)}
    with configured(**aliases):
        caches["a"].set("key", 1)
        assert caches["b"].get_many(["key"]) == {}
        assert caches["a"].reader is not caches["b"].reader
        assert caches["a"].reader is caches.create_connection("a").reader
