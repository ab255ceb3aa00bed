"""A random sample of a Redis store's keys, with the size of what would be read from each."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import redis

from multiget.errors import InvalidError

KeyType = Literal["string", "hash"]
WANTED, MAX_DRAWS, BATCH = 2_000, 20_000, 100
MAX_BYTES, MAX_FIELDS = 2**20, 10
_SECONDS_PER_BATCH = 0.02


@dataclass
class Sample:
    type: KeyType
    sizes: dict[bytes, int] = field(default_factory=dict)
    fields: dict[bytes, list[bytes]] = field(default_factory=dict)
    """The fields to read of each hash."""


def sample_keys(client: Any, prefix: bytes, key_type: KeyType | None = None, fields: Sequence[bytes] = ()) -> Sample:
    """Keys from each primary in proportion to what it holds. With no `key_type`, the commoner of strings and hashes.

    SCAN would not do: in a cluster it goes slot by slot, and keys of one slot are cheaper to read together.
    """
    primaries = [client]
    if isinstance(client, redis.RedisCluster):
        primaries = [client.get_redis_connection(node) for node in client.get_primaries()]  # type: ignore[no-untyped-call]
    counts = np.array([primary.dbsize() for primary in primaries])
    if not counts.any():
        raise InvalidError("the store has no keys to read")
    strings, hashes = Sample("string"), Sample("hash")
    seen: set[bytes] = set()
    rng = np.random.default_rng()
    for _ in range(MAX_DRAWS // BATCH):
        for primary, draws in zip(primaries, rng.multinomial(BATCH, counts / counts.sum()), strict=True):
            drawn = set(_ask(primary, [("RANDOMKEY",)] * draws)) - seen - {None}
            seen |= drawn
            keys = [key for key in drawn if key.startswith(prefix)]
            if key_type != "hash":
                _add_strings(strings, primary, keys)
            if key_type != "string":
                _add_hashes(hashes, primary, [key for key in keys if key not in strings.sizes], fields)
        sample = max(strings, hashes, key=lambda one: len(one.sizes))
        if len(sample.sizes) >= WANTED or len(seen) >= 0.99 * counts.sum():
            break
        time.sleep(_SECONDS_PER_BATCH)
    if not sample.sizes:
        which = f"{'has that prefix and is' if prefix else 'is'} a {key_type or 'string or hash'} of up to 1 MiB"
        needs = "" if key_type == "string" else ". Hashes need HRANDFIELD and HSTRLEN, and one of the fields if given"
        raise InvalidError(f"of {len(seen):,} keys drawn, none {which} that this user may read{needs}")
    return sample


def _add_strings(sample: Sample, primary: Any, keys: list[bytes]) -> None:
    """A key of another type, one that has moved and one that this user may not read each get an error."""
    sizes = _ask(primary, [("STRLEN", key) for key in keys], raise_on_error=False)
    sample.sizes |= {key: size for key, size in zip(keys, sizes, strict=True) if _is_size(size)}


def _add_hashes(sample: Sample, primary: Any, keys: list[bytes], given: Sequence[bytes]) -> None:
    """Each hash gets the given fields, or else a few of its own. No value is fetched before its size is known."""
    chosen = [list(given)] * len(keys)
    if not given:
        chosen = _ask(primary, [("HRANDFIELD", key, MAX_FIELDS) for key in keys], raise_on_error=False)
    hashes = {key: fields for key, fields in zip(keys, chosen, strict=True) if isinstance(fields, list)}
    commands = [("HSTRLEN", key, name) for key, fields in hashes.items() for name in fields]
    replies = iter(_ask(primary, commands, raise_on_error=False))
    for key, fields in hashes.items():
        sizes = [next(replies) for _ in fields]
        if all(map(_is_size, sizes)) and 0 < sum(sizes) <= MAX_BYTES:
            sample.sizes[key], sample.fields[key] = sum(sizes), fields


def _is_size(reply: object) -> bool:
    return isinstance(reply, int) and reply <= MAX_BYTES


def _ask(primary: Any, commands: list[Any], raise_on_error: bool = True) -> list[Any]:
    pipeline = primary.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    return list(pipeline.execute(raise_on_error=raise_on_error))
