"""What the two readers share: their options, and how they start, cross a fork and close."""

import codecs
import copy
import logging
import os
import weakref
from collections.abc import Collection, Iterable, Iterator, Mapping
from math import inf
from time import monotonic
from typing import Any, Literal, TypeAlias

import redis

from multiget.reading.metrics import COUNTERS
from multiget.reading.rollout import Rollout
from multiget.redis.commands import Commands
from multiget.redis.connections.access import Access
from multiget.redis.errors import CLOSED, as_exception
from multiget.redis.loading import core_module, in_preforking_master
from multiget.redis.options import RedisOptions
from multiget.redis.own_writes import OwnWrites
from multiget.redis.wrapped import Wrapped, customization

Key: TypeAlias = bytes | str | int | float | bytearray | memoryview

_FIRST_POLL, _LONGEST_POLL = 0.0005, 0.02

log = logging.getLogger("multiget.redis")


class BaseReader(Rollout):
    _library: Any
    _core_class: str
    # The drop-in clients that share this reader keep these: the options that they gave; whether one has made a read;
    # the snapshot's `written_to` as they last saw it; and how many of their commands redis-py is running.
    _given: dict[str, Any]
    _has_read, _written_to, _stock_calls = False, None, 0

    def __init__(
        self,
        client: Any,
        *,
        misses: Literal["confirm", "hedge", "trust"] = "confirm",
        prefer: Mapping[str, Any] | None = None,
        hedge: bool = True,
        timeout: float = 5.0,
        planner: Any = None,
        share: float = 1.0,
        max_lag: float = 2.0,
        replicas: Collection[str] | None = None,
    ) -> None:
        """`client` is a `RedisCluster`, a `Redis`, or Sentinel's `master_for`. It stays the program's to close.

        misses: after a replica's nil, "confirm" asks the primary, "hedge" does so until the primary is overdue, and
            "trust" does not.
        prefer: `{"zone": NAME}` or `{"servers": ["HOST:PORT", ...]}`, to read from while they are well.
        hedge: whether to ask another copy when a server falls silent.
        timeout: seconds for a whole call, through retries and a failover.
        planner: a `multiget.Client`, so that many processes share what the service learns.
        share: the share of calls that the reader serves. The client serves the rest. MULTIGET_SHARE overrides it.
        max_lag: seconds that a replica may be behind its primary.
        replicas: `["HOST:PORT", ...]`, for a store that lists its replicas at addresses which cannot be reached.
        """
        library = self._library
        if not isinstance(client, library.Redis | library.RedisCluster):
            given, wanted = f"{type(client).__module__}.{type(client).__name__}", library.__name__
            raise TypeError(f"{type(self).__name__} wraps a {wanted}.Redis or {wanted}.RedisCluster, not a {given}")
        self._options = RedisOptions(prefer, hedge, timeout, planner, misses, max_lag, replicas)
        if planner:
            self._check_planner(planner)
        self._client, self._access = client, Access(library, client, timeout)
        super().__init__(share, self._access.span_attributes())
        self._encoder = encoder = copy.copy(client.get_encoder())
        if codecs.lookup(encoder.encoding).name != "utf-8" and self._access.connector.sends_utf8():
            encoder.encoding = "utf-8"
        self._commands = Commands(encoder.encode, codecs.lookup(encoder.encoding).name == "utf-8")
        self._writes = OwnWrites()
        self._core: Any = None
        self._cores: dict[int, Any] = {}
        self._closed = self._asked_for_commands = False
        self._bypass: str | None = None
        # A drop-in client that is making its reader hands over commands as its subclass has changed them.
        is_own = getattr(client, "_reader", self) is None
        if why := customization(None if is_own else client, self._access):
            self._step_aside(why)
        self._wrapped = Wrapped(client, bool(why), is_own)
        weakref.finalize(self, _close_all, self._cores, False).atexit = False

    def stats(self) -> dict[str, Any]:
        """Counts of this process's reads, what has been learned of each server, and what keeps any from being read."""
        stats = self._stats()
        if not (stats["ready"] or self._closed) and self._share and (core := self._current()):
            self._survey(core)
        return stats

    def _stats(self) -> dict[str, Any]:
        core = self._cores.get(os.getpid())
        stats = core.dispatcher.describe() if core else {**dict.fromkeys(COUNTERS, 0), "servers": []}
        problems = [self._bypass] if self._bypass else core.refresher.problems if core else []
        ready = bool(core and core.refresher.snapshot and not (self._closed or self._bypass))
        return {"ready": ready, "share": self._share, **stats, "problems": list(problems)}

    def _check_planner(self, planner: Any) -> None:
        """Raise if this kind of reader cannot use it."""

    def _check_open(self) -> None:
        if self._closed:
            raise redis.ConnectionError(CLOSED)

    def _step_aside(self, why: str) -> None:
        """From now on the wrapped client does all reads."""
        if not self._bypass:
            self._bypass, self._core = f"{why}, so the wrapped client does all reads", None
            log.warning("%s", self._bypass)

    def _current(self, in_master: bool = False) -> Any:
        """This process's core, if there can be one yet. A fork is noticed by the process's id, and needs no hook."""
        pid = os.getpid()
        self._check_open()
        if self._bypass or (not in_master and in_preforking_master()):
            return None
        if not (core := self._cores.get(pid)):
            module = core_module()
            if isinstance(module, Exception):
                self._bypass = (
                    f"the kernels cannot be loaded ({type(module).__name__}), so the wrapped client does all reads"
                )
            if not module or self._bypass:
                return None
            if self._cores:
                self._writes.after_fork(self._options.timeout)
            _close_all(self._cores, False, but=pid)
            made = getattr(module, self._core_class)(self._access, self._options, self._commands, self._writes)
            core = self._cores.setdefault(pid, made)  # Another thread may have come first.
        if core.refresher.fatal_error:
            self._bypass = core.refresher.problems[0]
            return None
        return core

    def _survey(self, core: Any) -> None:
        if monotonic() >= core.refresher.survey_at:
            core.refresher.refresh()

    def _start(self, with_commands: bool = False) -> Iterator[float]:
        """Make the reader ready for a call, if that is quick, and then set `_core`. It yields the seconds to sleep."""
        if not (core := self._current()):
            self._core = None
            return
        refresher, pause = core.refresher, _FIRST_POLL
        if with_commands and self._commands.missing and refresher.snapshot and not self._asked_for_commands:
            self._asked_for_commands, core.started_at = True, monotonic()
            refresher.refresh()
        while not refresher.snapshot or (with_commands and self._commands.missing):
            self._survey(core)
            if monotonic() > core.started_at + core.dispatcher.stall_timeout / 4 or refresher.refusal():
                break
            yield pause
            pause = min(2 * pause, _LONGEST_POLL / 4)
        self._core = core if refresher.snapshot and self._cores.get(core.pid) is core else None
        if self._core and self._written_to is None:
            self._written_to = refresher.snapshot.written_to

    def _until_ready(self, timeout: float | None) -> Iterator[float]:
        """The same for `wait_until_ready`, which also waits until each server has had its chance to answer."""
        deadline, pause = inf if timeout is None else monotonic() + timeout, _FIRST_POLL
        while True:
            if core := self._current(in_master=True):
                refresher = core.refresher
                if refresher.snapshot and refresher.settled and not self._commands.missing:
                    return
                if not refresher.snapshot and (error := refresher.refusal()):
                    raise as_exception(error)
                self._survey(core)
            if self._bypass or monotonic() >= deadline:
                return
            yield min(pause, max(deadline - monotonic(), 0))
            pause = min(2 * pause, _LONGEST_POLL)

    def _release(self, wait: bool = True) -> None:
        """Close the connections. Unless the reader is closed, its next call starts afresh."""
        self._core = None
        _close_all(self._cores, wait)


def _close_all(cores: dict[int, Any], wait: bool, but: int | None = None) -> None:
    for pid in list(cores):
        if pid != but and (core := cores.pop(pid, None)):
            core.close(wait)


def listed(keys: Key | Iterable[Key], more: tuple[Key, ...]) -> list[Any]:
    """As redis-py takes them."""
    if isinstance(keys, bytes | str | bytearray | memoryview):
        return [keys, *more]
    try:
        each = iter(keys)  # type: ignore[arg-type]
    except TypeError:
        return [keys, *more]
    return [*each, *more]
