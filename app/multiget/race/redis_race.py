"""A race on Redis, from a store to a result: sample the keys, connect the clients, and time them."""

import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import redis

import multiget.redis
from multiget.errors import UnauthorizedError
from multiget.race import verdict
from multiget.race.redis_sample import KeyType, Sample, sample_keys
from multiget.race.timing import MultiGet, RateLimits, multi_gets, run
from multiget.redis.urls import Store, UnreachableError

_FAILURES = (redis.RedisError, redis.exceptions.RedisClusterException, OSError)
_TIMEOUTS = {"socket_timeout": 5, "socket_connect_timeout": 5}
_READY_TIMEOUT = 900
"""Where the kernels were not built with the package, a first start compiles them. That can take minutes."""


@dataclass(frozen=True)
class Workload:
    """Which keys the race reads, and how."""

    mean_keys: float
    miss_ratio: float
    prefix: bytes
    key_type: KeyType | None
    fields: Sequence[bytes]


def race(store: Store, limits: RateLimits, workload: Workload, show: Callable[[str, float], None]) -> dict[str, Any]:
    """`show` is told the stage, and the seconds of the race that have passed."""
    with ExitStack() as stack:

        def connect(classes: Any = redis, **options: Any) -> Any:
            return stack.enter_context(store.client(classes, **_TIMEOUTS, **options))

        show("sampling keys", 0)
        clients = {"redis-py": connect()}
        sample = _sample(store, clients["redis-py"], workload)
        if isinstance(clients["redis-py"], redis.RedisCluster):
            clients["redis-py, round robin"] = connect(**round_robin())
        show("starting the reader", 0)
        clients[verdict.OURS] = connect(multiget.redis)
        reader = stack.enter_context(clients[verdict.OURS].reader)
        reader.share = 1  # On a host where MULTIGET_SHARE is 0, redis-py would otherwise race itself.
        if not reader.wait_until_ready(_READY_TIMEOUT):
            raise UnreachableError(f"the reader could not learn which servers {store} has")
        reads = {name: _multi_get(client, sample) for name, client in clients.items()}
        timings = run(reads, _stream(sample, workload), sample.sizes, limits, lambda at: show("racing", at), _FAILURES)
        stats = reader.stats()
    return {
        "store": str(store),
        "type": sample.type,
        "miss_ratio": workload.miss_ratio,
        "sampled_keys": len(sample.sizes),
        "mean_value_bytes": round(sum(sample.sizes.values()) / len(sample.sizes)),
        **verdict.summary(timings),
        "servers": stats["servers"],
        "problems": stats["problems"],
    }


def _sample(store: Store, client: Any, workload: Workload) -> Sample:
    """A server's own message is left out, since it can quote a key or a user."""
    try:
        return sample_keys(client, workload.prefix, workload.key_type, workload.fields)
    except redis.exceptions.NoPermissionError:
        raise UnauthorizedError(f"to sample keys, the user of {store} needs DBSIZE, RANDOMKEY and STRLEN") from None
    except _FAILURES as error:
        raise UnreachableError(f"cannot sample the keys of {store}: {type(error).__name__}") from None


def _stream(sample: Sample, workload: Workload) -> Iterator[list[bytes]]:
    """A missing key is a real one with a random ending, so that it is new each time and an ACL's patterns allow it."""

    def missing(key: bytes) -> bytes:
        return b"%b:%016x" % (key, random.getrandbits(64))

    for keys in multi_gets(list(sample.sizes), workload.mean_keys):
        yield [missing(key) if random.random() < workload.miss_ratio else key for key in keys]


def _multi_get(client: Any, sample: Sample) -> MultiGet:
    """The client's way to read the sample's keys: a multi-get of strings, or a pipeline of HMGET."""
    if sample.type == "string":
        mget: MultiGet = client.mget_nonatomic if isinstance(client, redis.RedisCluster) else client.mget
        return mget
    fields_of_a_miss = next(iter(sample.fields.values()))

    def hmgets(keys: list[bytes]) -> list[Any]:
        pipeline = client.pipeline(transaction=False)
        for key in keys:
            pipeline.hmget(key, sample.fields.get(key, fields_of_a_miss))
        return list(pipeline.execute())

    return hmgets


def round_robin() -> dict[str, Any]:
    """The options with which redis-py reads a shard's copies in turn. They changed in its release 5.3."""
    strategies = getattr(redis.cluster, "LoadBalancingStrategy", None)
    return {"load_balancing_strategy": strategies.ROUND_ROBIN} if strategies else {"read_from_replicas": True}
