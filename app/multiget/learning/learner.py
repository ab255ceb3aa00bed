"""One cluster's learner, to which servers and keys are numbers. Threads may share it, and it survives a fork."""

import math
import os
import secrets
import threading
import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from multiget.learning.candidates import DOWN, PREFERRED, USABLE
from multiget.learning.counters import COUNTERS_SIZE
from multiget.learning.health import STATES
from multiget.learning.plan import make_plan
from multiget.learning.records import CLUSTER, INITIAL, OPSET, PLANNED, RING, SERVER, Servers
from multiget.learning.reports import learn
from multiget.learning.stats import server_stats
from multiget_solvers.core.sets import ReplicaSets
from multiget_solvers.kernels.jit import Floats, Ints

if TYPE_CHECKING:  # The slim distribution has no pydantic, which the models need.
    from multiget.models import LearnedServer

__all__ = ["DOWN", "PREFERRED", "USABLE", "HostSet", "Learner"]

Planned = tuple[int, int, int, float, float | None]
"""An opset's server, its ticket, its number of keys, and its `expected_ms` and `overdue_ms`."""

DEFAULT_KEYS = 2**20
# With more names than this, those that the latest host set lacks are forgotten.
_MAX_NAMES = 8192
# Reports are buffered until the next plan, which saves a kernel call for each, or until they fill this many numbers.
_MAX_BUFFERED = 4096
# The first ticket is random, so that another process's is not taken for ours. Below this, tickets fit a JSON number.
_TICKETS_BELOW = 2**52
_FLOAT, _INT = np.dtype(np.float64), np.dtype(np.int64)
_NO_MISSES = np.zeros(0)
_learners: "weakref.WeakSet[Learner]" = weakref.WeakSet()


@dataclass(slots=True, eq=False)
class HostSet:
    """A topology's servers, and the row in which a learner keeps each one."""

    names: list[str]
    sets: ReplicaSets
    rows: Ints
    epoch: int


class Learner:
    """Plans reads, and learns from how they went. Its memory is fixed: about 3 MB, and 4 bytes for each of `keys`."""

    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        *,
        keys: int = DEFAULT_KEYS,
        counters: Floats | None = None,
        seed: int | None = None,
        constants: Mapping[str, float] | None = None,
    ) -> None:
        """`clock` gives seconds. Learners may share `counters`. A `seed` and other `constants` are for trials."""
        self.counters = np.zeros(COUNTERS_SIZE) if counters is None else counters
        self._clock, self._began = clock, clock()
        self._cluster, self._opsets = np.zeros(1, CLUSTER), np.zeros(RING + 1, OPSET)
        self._servers, self._planned = np.zeros(0, SERVER), np.zeros(0, PLANNED)
        self._table = np.zeros(keys, np.int32)
        self._rows: dict[str, int] = {}
        self._epoch = 0
        self._reports: list[float | None] = []
        self._lock = threading.Lock()
        for name, value in {**INITIAL, **(constants or {})}.items():
            self._cluster[name] = value
        self._first_ticket = 1 + secrets.randbelow(_TICKETS_BELOW)
        self._cluster["next_ticket"] = self._first_ticket
        self.reseed(seed)
        _learners.add(self)

    def reseed(self, seed: int | None = None) -> None:
        self._cluster["random_state"] = secrets.randbits(62) if seed is None else seed % 2**31 << 31

    def host_set(self, names: list[str], sets: ReplicaSets) -> HostSet:
        """Make one for each topology. What is known of a server goes by its name, and so outlasts a topology."""
        with self._lock:
            return HostSet(names, sets, self._register(names), self._epoch)

    def plan(
        self,
        host_set: HostSet,
        set_of: Ints,
        key_hashes: Ints,
        priority: Ints,
        late: int = 0,
        miss_probability: Floats = _NO_MISSES,
    ) -> tuple[list[Planned], Ints]:
        """Returns the opsets, and the keys' positions opset by opset. Keys with no live replica come last.

        `priority` has DOWN, USABLE or PREFERRED for each server. With `late`, an overdue opset's ticket, this is a
        hedge, and is empty if it would do harm. If the ticket may be another learner's, its server must be DOWN.
        `miss_probability` has, for each server, the chance that a key asked of it must then be asked of another.
        """
        sets, order = host_set.sets, np.zeros(len(set_of), _INT)
        with self._lock:
            if host_set.epoch != self._epoch:
                host_set.rows = self._register(host_set.names)
                host_set.epoch = self._epoch
            count = make_plan(
                self._cluster,
                self._servers,
                self._opsets,
                self._table,
                self.counters,
                self._take_reports(),
                host_set.rows,
                sets.start,
                sets.members,
                set_of,
                key_hashes,
                priority,
                miss_probability,
                (self._clock() - self._began) * 1000,
                late,
                self._planned,
                order,
            )
            planned = self._planned[:count].tolist()
        return [one if one[4] < math.inf else (one[0], one[1], one[2], one[3], None) for one in planned], order

    def report(
        self,
        ticket: int,
        sizes: Ints | Sequence[float | None] | None = None,
        failed: bool = False,
        took_ms: float | None = None,
        server: str | None = None,
        key_hashes: Sequence[int] = (),
    ) -> None:
        """`sizes` has bytes for each of the opset's keys, and -1 or None for a miss.

        A report of another learner's opset needs `took_ms` and `server`, and its sizes need `key_hashes`.
        """
        row = -1 if server is None else self._rows.get(server)
        if row is not None:
            given = () if sizes is None else sizes.tolist() if isinstance(sizes, np.ndarray) else sizes
            now = (self._clock() - self._began) * 1000
            self._reports.extend((ticket, row, now, took_ms, failed, len(given), len(key_hashes), *given, *key_hashes))
            if len(self._reports) > _MAX_BUFFERED:
                self.catch_up()

    def issued(self, ticket: int) -> bool:
        """Whether this is one of its own recent tickets."""
        return 0 < int(self._cluster["next_ticket"][0]) - ticket < RING // 2 and ticket >= self._first_ticket

    def knows(self, server: str) -> bool:
        """Whether a report from this server would be used."""
        return server in self._rows

    def catch_up(self) -> None:
        """Learn from the reports so far, as the next plan would."""
        if self._reports:
            with self._lock:
                self._learn()

    def servers(self, names: list[str] | None = None) -> "list[LearnedServer]":
        """What is known of these servers, or of all that have been in a host set. Times are None until a reply."""
        with self._lock:
            self._learn()
            names = [name for name in (self._rows if names is None else names) if name in self._rows]
            rows = np.array([self._rows[name] for name in names], np.int64)
            found = server_stats(self._cluster, self._servers, rows, (self._clock() - self._began) * 1000)
            timed, sized = self._cluster["replies"][0] > 0, self._cluster["largest_size"][0] > 0
        keys = found[3::4].sum() or 1.0
        return [
            {
                "server": name,
                "state": STATES[int(state)],
                "base_ms": base if timed else None,
                "ms_per_mb": per_byte * 1e6 if timed and sized else None,
                "share": float(served / keys),
            }
            for name, (state, base, per_byte, served) in zip(names, found.reshape(-1, 4).tolist(), strict=True)
        ]

    def _take_reports(self) -> Floats:
        reports = self._reports[:]  # Other threads may add to it meanwhile, but only whole reports.
        del self._reports[: len(reports)]
        return np.fromiter(reports, _FLOAT, len(reports))

    def _learn(self) -> None:
        learn(self._cluster, self._servers, self._opsets, self._table, self.counters, self._take_reports())

    def _register(self, names: list[str]) -> Ints:
        if len(self._rows) > max(_MAX_NAMES, 2 * len(names)):
            self._learn()
            kept = [name for name in names if name in self._rows]
            records = self._servers[[self._rows[name] for name in kept]]
            _forget_pending(records)
            self._servers[:], self._opsets["ticket"] = 0, 0
            self._servers[: len(kept)] = records
            self._rows, self._epoch = {name: row for row, name in enumerate(kept)}, self._epoch + 1
        known = self._rows
        new = [name for name in names if name not in known]
        if (count := len(known) + len(new)) > len(self._servers):
            self._servers = np.concatenate([self._servers, np.zeros(2 * count - len(self._servers), SERVER)])
            self._planned = np.zeros(2 * count, PLANNED)
        for name in new:
            self._servers["idle_since_tick"][len(known)] = self._cluster["ticks"][0]
            known[name] = len(known)
        return np.array([known[name] for name in names], np.int64)

    def _after_fork(self) -> None:
        """The parent's reads will never be reported here, and the child needs random numbers of its own."""
        self._lock = threading.Lock()
        _forget_pending(self._servers)
        self.reseed()


def _forget_pending(servers: Servers) -> None:
    """Expect no report of any pending opset."""
    servers["answered_ticket"], servers["answered_sequence"] = servers["sent_ticket"], servers["sent_sequence"]
    servers["suspect"] = 0


def _after_fork() -> None:
    for learner in _learners:
        learner._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
