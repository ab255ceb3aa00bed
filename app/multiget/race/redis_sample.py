"""Some of a store's keys, at random, and multi-gets of them."""

import time
from typing import Any

import numpy as np
import redis

from multiget.errors import InvalidError

WANTED, MOST_DRAWS, BATCH = 2_000, 20_000, 100
LARGEST_VALUE = 2**20
_SECONDS_A_BATCH = 0.02


def sample_keys(client: Any, prefix: bytes) -> dict[bytes, int]:
    """String keys and their values' sizes, from each primary in proportion to what it holds.

    SCAN would not do: in a cluster it goes slot by slot, and keys of one slot are cheaper to read together.
    """
    primaries = [client]
    if isinstance(client, redis.RedisCluster):
        primaries = [client.get_redis_connection(node) for node in client.get_primaries()]  # type: ignore[no-untyped-call]
    counts = np.array([primary.dbsize() for primary in primaries])
    if not counts.any():
        raise InvalidError("the store has no keys to read")
    sizes: dict[bytes, int] = {}
    seen: set[bytes] = set()
    rng = np.random.default_rng()
    for _ in range(MOST_DRAWS // BATCH):
        for primary, draws in zip(primaries, rng.multinomial(BATCH, counts / counts.sum()), strict=True):
            keys = set(_ask(primary, [("RANDOMKEY",)] * draws)) - seen - {None}
            seen |= keys
            sizes |= _string_sizes(primary, [key for key in keys if key.startswith(prefix)])
        if len(sizes) >= WANTED or len(seen) >= 0.95 * counts.sum():
            break
        time.sleep(_SECONDS_A_BATCH)
    if not sizes:
        which = "has that prefix and is" if prefix else "is"
        raise InvalidError(f"of {len(seen):,} keys drawn, none {which} a string of up to 1 MiB that this user may read")
    return sizes


def _string_sizes(primary: Any, keys: list[bytes]) -> dict[bytes, int]:
    """A key of another type, one that has moved and one that this user may not read each get an error."""
    sizes = _ask(primary, [("STRLEN", key) for key in keys], raise_on_error=False)
    return {key: size for key, size in zip(keys, sizes, strict=True) if isinstance(size, int) and size <= LARGEST_VALUE}


def _ask(primary: Any, commands: list[Any], raise_on_error: bool = True) -> list[Any]:
    pipeline = primary.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    return list(pipeline.execute(raise_on_error=raise_on_error))
