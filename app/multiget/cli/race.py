"""`multiget race`: whether the reader helps on a store of the user's own."""

import os
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from multiget.errors import InvalidError

_MISS_RATIO = 0.1


def _within(least: float, most: float, text: str) -> Any:
    def check(value: float | None) -> float | None:
        if value is not None and not least <= value <= most:
            raise typer.BadParameter(f"it must be from {least:,g} to {most:,g}")
        return value

    return typer.Option(help=text, callback=check)


def race(
    url: Annotated[
        str,
        typer.Argument(
            help="redis://HOST:PORT, rediss://, redis+sentinel://HOST:PORT/NAME or cassandra://HOST/KEYSPACE/TABLE."
        ),
    ],
    seconds: Annotated[float, _within(0.1, 3600, "How long to read for.")] = 20,
    rate: Annotated[float, _within(1, 10_000, "The most multi-gets a second, of all the clients together.")] = 100,
    megabytes: Annotated[float, _within(0.01, 10_000, "The most megabytes of values a second.")] = 10,
    mean_keys: Annotated[float, _within(1, 1000, "Keys in a multi-get, on average.")] = 24,
    prefix: Annotated[str, typer.Option(help="Read only keys that begin with this.", show_default=False)] = "",
    key_type: Annotated[
        Literal["string", "hash"] | None,
        typer.Option("--type", help="Race multi-gets of strings, or pipelines of HMGET. By default, the commoner."),
    ] = None,
    field: Annotated[
        list[str] | None, typer.Option(help="A field to read of each hash; repeat it for more. By default, up to ten.")
    ] = None,
    miss_ratio: Annotated[
        float | None, _within(0, 1, f"The share of keys that miss. By default, {_MISS_RATIO}.")
    ] = None,
    redis_password_file: Annotated[
        Path | None, typer.Option(help="A file with the store's password; or set MULTIGET_REDIS_PASSWORD.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Time multiget beside the store's own client, on a sample of your own keys. It only reads."""
    import orjson

    from multiget.race import table
    from multiget.race.timing import RateLimits

    limits = RateLimits(seconds, rate, megabytes * 1e6)
    if url.strip().lower().startswith("cassandra"):
        if not find_spec("cassandra"):
            raise InvalidError("a race on Cassandra needs cassandra-driver: pip install 'multiget[cassandra]'")
        if prefix or key_type or field or miss_ratio is not None or redis_password_file:
            raise InvalidError("--prefix, --type, --field, --miss-ratio and --redis-password-file are for Redis only")
        from multiget.race import cassandra_race

        run = partial(cassandra_race.race, url, limits, mean_keys)
    else:
        if not (find_spec("redis") and find_spec("hiredis")):
            raise InvalidError("the race needs redis-py and hiredis: pip install 'multiget[redis]'")
        if field and key_type == "string":
            raise InvalidError("--field names a field of a hash, so it does not go with --type string")
        from multiget.race import redis_race
        from multiget.redis.urls import Store

        workload = redis_race.Workload(
            mean_keys,
            _MISS_RATIO if miss_ratio is None else miss_ratio,
            os.fsencode(prefix),
            "hash" if field else key_type,
            [os.fsencode(name) for name in field or ()],
        )
        run = partial(redis_race.race, Store.at(url, redis_password_file), limits, workload)
    with table.progress(seconds) as show:
        result = run(show)
    if as_json:
        sys.stdout.buffer.write(orjson.dumps(result, option=orjson.OPT_APPEND_NEWLINE))
    else:
        table.show(result)
