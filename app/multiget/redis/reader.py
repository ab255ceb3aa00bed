"""The reader for threads and greenlets."""

import inspect
import os
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

import redis

from multiget.redis import pipelines
from multiget.redis.base import BaseReader, Key, listed
from multiget.redis.loading import in_preforking_master


class Reader(BaseReader):
    """Multi-gets that are split over a store's replicas. Threads may share one, and a forked child may go on with it.

    reader = Reader(redis.RedisCluster("cache.example", 7000))
    reader.mget(["user:1", "user:2", "photo:9"])
    """

    _library, _core_class = redis, "ThreadCore"

    def _check_planner(self, planner: Any) -> None:
        if inspect.iscoroutinefunction(planner.plan):
            raise TypeError("Reader's planner is a multiget.Client; an AsyncClient needs an AsyncReader")

    def mget(self, keys: Key | Iterable[Key], *more: Key, primary: bool = False) -> list[Any]:
        """What redis-py's gives: the values in the keys' order, and None for a miss or a key of another type.

        With `primary`, no replica is read.
        """
        return self._mget(keys if type(keys) is list and not more else listed(keys, more), primary)

    def _mget(self, keys: list[Any], primary: bool, stock: Callable[[list[Any]], Any] | None = None) -> list[Any]:
        """`stock` reads in the wrapped client's place."""
        in_share, core = self._share == 1 or self._in_share(), self._core
        if not (keys and in_share and ((core and core.pid == os.getpid()) or (core := self._ready()))):
            self._check_open()
            safely = in_share or primary or self._bypass
            stock = stock or (self._wrapped.mget if safely else self._wrapped.stock_mget)
            return self._timed("MGET", len(keys), "client", stock, keys) if keys else []
        read: Callable[..., list[Any]] = core.mget
        if self._commands.utf8 and type(keys[0]) is str:
            try:
                joined = "\0".join(keys).encode()
            except (TypeError, UnicodeEncodeError):
                pass
            else:
                return self._timed("MGET", len(keys), "reader", read, keys, joined, primary)
        keys = self._commands.encoded(keys)
        return self._timed("MGET", len(keys), "reader", read, keys, b"\0".join(keys), primary)

    def pipeline(self, *, primary: bool = False) -> Any:
        """A redis-py pipeline of reads, which are planned and hedged as a whole. Its `execute` refuses a write."""
        return pipelines.adopt(self._client.pipeline(transaction=False), self, self._client, True, primary)

    def _ready(self, with_commands: bool = False) -> Any:
        core = self._core
        if core and core.pid == os.getpid() and not (with_commands and self._commands.missing):
            return core
        for seconds in self._start(with_commands):
            time.sleep(seconds)
        return self._core

    def wait_until_ready(self, timeout: float | None = None) -> bool:
        """Wait for the kernels and the topology, and say whether they came. Until then the wrapped client reads."""
        try:
            for seconds in self._until_ready(timeout):
                time.sleep(seconds)
            return bool(self._stats()["ready"])
        finally:
            if in_preforking_master():
                self._release()

    def close(self) -> None:
        """Close the reader's own connections. Calls that are under way get a `ConnectionError`."""
        self._closed = True
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
