"""From a plan request to its answer, with what has been learned of its cluster."""

import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from time import perf_counter_ns
from typing import Any

import numpy as np

from multiget.engine.answering import placed
from multiget.engine.opsets import batches_of, left_out, stale_warnings
from multiget.engine.preference import preferred
from multiget.engine.reports import OnIgnored, valid_reports, warn_of_unknown
from multiget.engine.topologies import Topologies
from multiget.learning.counters import COUNTERS_SIZE
from multiget.learning.key_hashes import hash_spellings
from multiget.learning.learner import DEFAULT_KEYS, DOWN, PREFERRED, USABLE, HostSet, Learner
from multiget.limits import within
from multiget.models import ClusterAnswer, LearnedServer, Plan, PlannedOpset, PlanRequest
from multiget.placement.layout import Layout
from multiget.plans import no_plan
from multiget_solvers.kernels.jit import Floats, Ints

# Stands for a ticket that this process cannot have issued.
_FOREIGN_TICKET = 2**53


def _count_nothing(reason: str, count: int) -> None:
    pass


class Planner:
    """One cluster's learner, in the names and keys of requests. Threads may share it."""

    def __init__(self, learner: Learner, on_ignored: OnIgnored = _count_nothing) -> None:
        self.learner, self._on_ignored = learner, on_ignored
        self._latest: tuple[Layout, HostSet, Ints] | None = None

    def plan(self, topologies: Topologies, request: PlanRequest) -> Plan:
        """Learn from the reports, then plan. Nothing is learned from a request that is refused."""
        started = perf_counter_ns()
        within(len(request.keys), topologies.limits.keys, "keys has {} entries", "split the multi-get")
        if request.topology is None and request.replicas is None:
            self._learn(request, topologies.limits.keys, (plan := no_plan())["warnings"])
            return plan
        layout, (keys, _, set_of, spots, _) = placed(topologies, request, None)
        warnings = stale_warnings("topology.down", layout.stale_down) if layout.stale_down else []
        host_set, priority = self._priority(layout, request, warnings)
        self._learn(request, topologies.limits.keys, warnings)
        late, key_hashes = 0 if request.late is None else _number(request.late.ticket), hash_spellings(keys)

        solving = perf_counter_ns()
        parts, order = self.learner.plan(host_set, set_of, key_hashes, priority, late)
        solved = perf_counter_ns()

        names, ordered, end, latest = layout.names, [keys[at] for at in order.tolist()], 0, 0.0
        slots = None if spots is None else (spots[order] >> 50).tolist()
        opsets: list[PlannedOpset] = []
        for server, ticket, count, expected, overdue in parts:
            begin, end, latest = end, end + count, max(latest, expected)
            opset: PlannedOpset = {
                "server": names[server],
                "keys": ordered[begin:end],
                "ticket": ticket,
                "expected_ms": expected,
                "overdue_ms": overdue,
            }
            if slots or request.max_batch:
                opset["batches"] = batches_of(opset["keys"], slots and slots[begin:end], request.max_batch)
            opsets.append(opset)
        return {
            "opsets": opsets,
            "expected_ms": latest,
            "unavailable": [] if late else ordered[end:],
            "warnings": warnings,
            "topology_id": layout.id,
            "timing_us": {
                "place": (solving - started) / 1000,
                "solve": (solved - solving) / 1000,
                "total": (perf_counter_ns() - started) / 1000,
            },
        }

    def report(
        self,
        ticket: int | str,
        server: str,
        keys: Sequence[Any] | None,
        sizes: Sequence[float | None] | None,
        failed: bool,
        took_ms: float | None,
    ) -> None:
        """The keys are hashed only if the ticket may not say which they were."""
        number = _number(ticket)
        key_hashes = hash_spellings(keys).tolist() if keys and not self.learner.issued(number) else ()
        self.learner.report(number, sizes, failed, took_ms, server, key_hashes)

    def servers(self) -> list[LearnedServer]:
        """Those of the latest topology; with stated replicas, all that have been named."""
        latest = self._latest
        return self.learner.servers(sorted(latest[0].names) if latest and latest[0].id else None)

    def _learn(self, request: PlanRequest, max_keys: int, warnings: list[str]) -> None:
        if not request.reports:
            return
        unknown = []
        for one in valid_reports(request, max_keys, warnings, self._on_ignored):
            if self.learner.knows(one.server):
                self.report(one.ticket, one.server, one.keys, one.sizes, one.failed, one.took_ms)
            else:
                unknown.append(one.server)
        warn_of_unknown(unknown, None if self._latest else request.cluster, warnings, self._on_ignored)

    def _priority(self, layout: Layout, request: PlanRequest, warnings: list[str]) -> tuple[HostSet, Ints]:
        down = flags = None
        if layout.down or request.down or request.datacenter is not None:
            down = left_out(layout, request.down, request.datacenter, warnings)
        if request.prefer is not None:
            flags = preferred(layout, request.prefer, warnings)
        latest = self._latest
        if latest is None or latest[0] is not layout:
            host_set = self.learner.host_set(layout.names, layout.sets)
            latest = self._latest = layout, host_set, np.full(len(layout.names), USABLE)
        _, host_set, priority = latest
        if down is not None or flags is not None or request.late is not None:
            priority = priority.copy()
            if flags is not None:
                priority[flags] = PREFERRED
            if down is not None:
                priority[down] = DOWN
            if request.late is not None and request.late.server in layout.number:
                priority[layout.number[request.late.server]] = DOWN
            elif request.late is not None and request.topology is not None:  # Stated replicas may leave it out.
                warnings += stale_warnings("late", [request.late.server])
        return host_set, priority


class Clusters:
    """A planner for each label, for one thread. Past `max_clusters`, the least recently used is dropped."""

    def __init__(
        self,
        topologies: Topologies,
        max_clusters: int = 8,
        keys: int = DEFAULT_KEYS,
        clock: Callable[[], float] = time.monotonic,
        on_ignored: OnIgnored = _count_nothing,
    ) -> None:
        """`keys` is how many sizes each can remember. All of them count in `counters`: see `learning.counters`."""
        self.counters: Floats = np.zeros(COUNTERS_SIZE)
        self.planners: OrderedDict[str, Planner] = OrderedDict()
        self._topologies, self._max_clusters, self._on_ignored = topologies, max_clusters, on_ignored
        self._keys, self._clock = keys, clock

    def plan(self, request: PlanRequest) -> Plan:
        label = request.cluster
        if (planner := self.planners.get(label)) is None:
            planner = Planner(Learner(self._clock, keys=self._keys, counters=self.counters), self._on_ignored)
        plan = planner.plan(self._topologies, request)
        if label in self.planners:
            self.planners.move_to_end(label)
        elif request.topology is not None or request.replicas is not None:  # Reports alone name no known server.
            self.planners[label] = planner
            if len(self.planners) > self._max_clusters:
                self.planners.popitem(last=False)
        return plan

    def describe(self, label: str) -> ClusterAnswer | None:
        planner = self.planners.get(label)
        return None if planner is None else {"cluster": label, "servers": planner.servers()}


def _number(ticket: int | str) -> int:
    return ticket if isinstance(ticket, int) and 0 < ticket < _FOREIGN_TICKET else _FOREIGN_TICKET
