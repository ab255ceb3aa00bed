"""`multiget race`: whether the reader helps on a store of the user's own."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from multiget.errors import InvalidError


def _within(least: float, most: float, text: str) -> Any:
    def check(value: float) -> float:
        if not least <= value <= most:
            raise typer.BadParameter(f"it must be from {least:,g} to {most:,g}")
        return value

    return typer.Option(help=text, callback=check)


def race(
    url: Annotated[str, typer.Argument(help="redis://HOST:PORT, rediss:// or redis+sentinel://HOST:PORT/NAME.")],
    seconds: Annotated[float, _within(0.1, 3600, "How long to read for.")] = 20,
    rate: Annotated[float, _within(1, 10_000, "The most multi-gets a second, of all the clients together.")] = 100,
    megabytes: Annotated[float, _within(0.01, 10_000, "The most megabytes of values a second.")] = 10,
    mean_keys: Annotated[float, _within(1, 1000, "Keys in a multi-get, on average.")] = 24,
    prefix: Annotated[str, typer.Option(help="Read only keys that begin with this.", show_default=False)] = "",
    redis_password_file: Annotated[
        Path | None, typer.Option(help="A file with the store's password; or set MULTIGET_REDIS_PASSWORD.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Time the reader beside redis-py on a sample of your own keys. It only reads."""
    if not (find_spec("redis") and find_spec("hiredis")):
        raise InvalidError("the race needs redis-py and hiredis: pip install 'multiget[redis]'")

    import orjson

    from multiget.race import redis_race, table
    from multiget.race.timing import RateLimits
    from multiget.redis.urls import Store

    store = Store.at(url, redis_password_file)
    with table.progress(seconds) as show:
        result = redis_race.race(
            store, RateLimits(seconds, rate, megabytes * 1e6), mean_keys, os.fsencode(prefix), show
        )
    if as_json:
        sys.stdout.buffer.write(orjson.dumps(result, option=orjson.OPT_APPEND_NEWLINE))
    else:
        table.show(result)
