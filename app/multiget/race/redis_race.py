"""From a store to a result: connect the clients, sample the keys, and run."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import redis
from redis.cluster import LoadBalancingStrategy

from multiget.errors import UnauthorizedError
from multiget.race import redis_sample, verdict
from multiget.race.timing import MultiGet, RateLimits, multi_gets, run
from multiget.redis import Reader
from multiget.redis.urls import Store, UnreachableError

FAILURES = (redis.RedisError, redis.exceptions.RedisClusterException, OSError)
_LIMITS = {"socket_timeout": 5, "socket_connect_timeout": 5}
_SECONDS_TO_BE_READY = 900
"""A first start compiles, which takes minutes on a small machine."""


def race(
    store: Store, limits: RateLimits, mean_keys: float, prefix: bytes, show: Callable[[str, float], None]
) -> dict[str, Any]:
    """`show` is told the stage, and the seconds of the race that have passed."""
    with ExitStack() as stack:

        def connect(**options: Any) -> Any:
            return stack.enter_context(store.client(**_LIMITS, **options))

        show("sampling keys", 0)
        own = connect()
        sizes = _sample(store, own, prefix)
        clients: dict[str, MultiGet] = {"redis-py": own.mget}
        if isinstance(own, redis.RedisCluster):
            balanced = connect(load_balancing_strategy=LoadBalancingStrategy.ROUND_ROBIN)
            clients = {"redis-py": own.mget_nonatomic, "redis-py, round robin": balanced.mget_nonatomic}
        show("starting the reader (a first start compiles)", 0)
        reader = stack.enter_context(Reader(connect()))
        if not reader.wait_until_ready(_SECONDS_TO_BE_READY):
            raise UnreachableError(f"the reader could not learn which servers {store} has")
        clients[verdict.OURS] = reader.mget
        timings = run(
            clients, multi_gets(list(sizes), mean_keys), sizes, limits, lambda at: show("racing", at), FAILURES
        )
        servers = reader.stats()["servers"]
    return {
        "store": str(store),
        "sampled_keys": len(sizes),
        "mean_value_bytes": round(sum(sizes.values()) / len(sizes)),
        "clients": {name: verdict.figures(one) for name, one in timings.items()},
        "p50": verdict.compare(timings, 50),
        "p99": verdict.compare(timings, 99),
        "servers": servers,
    }


def _sample(store: Store, client: Any, prefix: bytes) -> dict[bytes, int]:
    """A server's own message is left out, since it can quote a key or a user."""
    try:
        return redis_sample.sample_keys(client, prefix)
    except redis.exceptions.NoPermissionError:
        raise UnauthorizedError(f"to sample keys, the user of {store} needs DBSIZE, RANDOMKEY and STRLEN") from None
    except FAILURES as error:
        raise UnreachableError(f"cannot sample the keys of {store}: {type(error).__name__}") from None
