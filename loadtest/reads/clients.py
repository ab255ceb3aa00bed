"""The clients in the race, each with its default settings but for where it reads from."""

from collections.abc import Callable
from contextlib import AsyncExitStack, ExitStack
from typing import Any

import glide_sync as glide
import redis
import redis.asyncio

import multiget.redis
import multiget.redis.asyncio
from loadtest.deployments.processes import HOST
from loadtest.reads.scenarios import FIELDS
from multiget import Client
from multiget.race.redis_race import round_robin

OURS = "multiget"
_REDIS_PY = {"redis-py": {}, "redis-py, round robin": round_robin()}
_GLIDE = {"glide": glide.ReadFrom.PRIMARY, "glide, all nodes": glide.ReadFrom.ALL_NODES}


def is_ours(name: str) -> bool:
    return name.startswith(OURS)


def connect(
    stack: ExitStack, port: int, clustered: bool = True, other_policies: bool = False, planner: str | None = None
) -> dict[str, Any]:
    def client_of(classes: Any, **options: Any) -> Any:
        return stack.enter_context((classes.RedisCluster if clustered else classes.Redis)(HOST, port, **options))

    if clustered:
        clients = {name: client_of(redis, **way) for name, way in _REDIS_PY.items()}
        kind, configuration, ports = glide.GlideClusterClient, glide.GlideClusterClientConfiguration, [port]
    else:
        primary = client_of(redis)
        clients, kind, configuration = {"redis-py": primary}, glide.GlideClient, glide.GlideClientConfiguration
        ports = [port, *(one["port"] for one in primary.info("replication").values() if isinstance(one, dict))]
    for name, source in _GLIDE.items():
        addresses = [glide.NodeAddress(HOST, one) for one in ports]
        # Its default of 250 ms would fail the largest reads from a slow node.
        clients[name] = kind.create(configuration(addresses, read_from=source, request_timeout=30_000))
        stack.callback(clients[name].close)
    readers: dict[str, dict[str, Any]] = {OURS: {}}
    if other_policies:
        readers |= {f"{OURS}, {policy}": {"misses": policy} for policy in ("confirm", "trust")}
    if planner:
        readers[f"{OURS}, planner"] = {"planner": stack.enter_context(Client(planner))}
    for name, options in readers.items():
        clients[name] = client_of(multiget.redis, reader=options)
        reader = stack.enter_context(clients[name].reader)
        reader.wait_until_ready()
        stack.callback(_check_served, reader, "planner" in options)
    return clients


def _check_served(reader: Any, remotely: bool) -> None:
    stats = reader.stats()
    assert stats["calls"], "no call went through the reader"
    assert stats["share"] == 1, "MULTIGET_SHARE is set"
    assert not remotely or stats["planned_remotely"] >= stats["calls"] / 2, "the reader mostly planned for itself"


async def connect_async(stack: AsyncExitStack, port: int) -> dict[str, Any]:
    async def cluster(classes: Any, **options: Any) -> Any:
        return await stack.enter_async_context(classes.RedisCluster(HOST, port, **options))

    clients = {name: await cluster(redis.asyncio, **way) for name, way in _REDIS_PY.items()}
    clients[OURS] = await cluster(multiget.redis.asyncio)
    await clients[OURS].reader.wait_until_ready()
    return clients


def multi_get(client: Any, hashes: bool = False) -> Callable[[list[str]], Any]:
    """The client's best way to read many strings, or `FIELDS` of many hashes."""
    is_glide = isinstance(client, glide.GlideClusterClient)

    def hmgets(keys: list[str]) -> Any:
        batch = glide.ClusterBatch(is_atomic=False) if is_glide else client.pipeline(transaction=False)
        for key in keys:
            batch.hmget(key, FIELDS)
        return client.exec(batch, raise_on_error=True) if is_glide else batch.execute()

    return hmgets if hashes else getattr(client, "mget_nonatomic", client.mget)
