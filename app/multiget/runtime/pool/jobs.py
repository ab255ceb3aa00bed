"""From a route's body to its answer: the work that a pool process does, and the part of it that is done inline."""

import importlib
from collections.abc import Callable, Sequence
from functools import cache
from time import perf_counter
from typing import NamedTuple, Protocol

import orjson

from multiget.engine import answering, reading, scheduling
from multiget.engine.fast_partition import PartitionStats
from multiget.engine.topologies import Topologies
from multiget.models import LocateRequest, PartitionRequest, PlanRequest, parse_json
from multiget.placement.readers import recognise
from multiget.runtime.pool import learner_proxy
from multiget.runtime.pool.gzip_bodies import decompress
from multiget_solvers.catalog import CATALOG
from multiget_solvers.core.options import DEFAULT_BUDGET_MS

# These take time in proportion to the request, whatever budget they are given.
_UNBUDGETED_ALGORITHMS = ("greedy", "elfj")
# A solve that may take longer than this is a long one.
_SHORT_MS = 100


class Job(NamedTuple):
    """A request without its body."""

    route: str
    long: bool = False
    replication: str | None = None
    hostnames: bool = False


class JobResult(NamedTuple):
    """What is known of an answer besides its text."""

    topology_id: str | None = None
    stats: PartitionStats | None = None
    ignored_reports: Sequence[tuple[str, int]] = ()


class Parent(Protocol):
    """What a job may ask of the worker whose pool it runs in."""

    def fetch(self, name: str) -> None:
        """Copy the topology with this id from the worker, if the worker holds it."""

    def call_learner(self, call: bytes) -> bytes:
        """Run a pickled `LearnerCall` in the worker, and return its pickled result."""

    def set_deadline(self, seconds: float) -> None:
        """The solve starts now, and should take no longer than this."""


class LongSolveError(Exception):
    """The job was taken for a short one, and must move to the lane for long solves."""


def partition(
    topologies: Topologies, request: PartitionRequest, parse_seconds: float
) -> tuple[bytes, PartitionStats, str | None]:
    """The answer's text, its stats for the metrics, and its topology's id."""
    answer = answering.partition(topologies, request)
    timing, bound = answer["timing_us"], answer["lower_bound"]
    stats = (
        parse_seconds * 1e6,
        timing["place"],
        timing["solve"],
        len(request.keys),
        len(answer["opsets"]),
        answer["makespan"] / bound if bound and not answer["optimal"] else 1.0,
        len(answer["unavailable"]),
        answer["algorithm"],
        answer["optimal"],
    )
    return orjson.dumps(answer), stats, answer["topology_id"]


def run(topologies: Topologies, job: Job, body: bytes, parent: Parent) -> tuple[bytes, JobResult]:
    """Do a job in a pool process."""
    return _ROUTES[job.route](topologies, job, decompress(body, topologies.limits.body_bytes), parent)


def _partition(topologies: Topologies, job: Job, body: bytes, parent: Parent) -> tuple[bytes, JobResult]:
    started = perf_counter()
    request = reading.read_partition(topologies, body)
    parse_seconds = perf_counter() - started
    budget_ms = budget_of(request)
    if is_long(request) and not job.long:
        raise LongSolveError
    _fetch_topology(topologies, request, parent)
    if budget_ms is not None:
        # Neither importing a solver nor building a topology counts against the budget.
        if request.algorithm in CATALOG:
            CATALOG[request.algorithm].load()
        elif is_long(request):
            CATALOG["exact"].load()  # With time to spare, `auto` asks it for a proof.
        if request.bound:
            importlib.import_module("multiget_solvers.published.svensson.configuration")
        if not isinstance(request.topology, str | None):
            topologies.register(request.topology)
        parent.set_deadline(min(budget_ms, topologies.limits.budget_ms) / 1000)
    text, stats, topology_id = partition(topologies, request, parse_seconds)
    return text, JobResult(topology_id, stats)


def budget_of(request: PartitionRequest) -> float | None:
    """The milliseconds that the solver may take, if it watches the clock."""
    if not request.bound and request.algorithm in _UNBUDGETED_ALGORITHMS:
        return None
    if request.budget_ms is None and (request.bound or request.algorithm != "auto"):
        return DEFAULT_BUDGET_MS
    return request.budget_ms


def is_long(request: PartitionRequest) -> bool:
    return (budget_of(request) or 0) > _SHORT_MS


def _plan(topologies: Topologies, job: Job, body: bytes, parent: Parent) -> tuple[bytes, JobResult]:
    request = reading.read_plan(topologies, body)
    _fetch_topology(topologies, request, parent)
    ignored: list[tuple[str, int]] = []
    answer = learner_proxy.plan(topologies, request, parent.call_learner, lambda *counted: ignored.append(counted))
    return orjson.dumps(answer), JobResult(answer["topology_id"], ignored_reports=ignored)


def _locate(topologies: Topologies, job: Job, body: bytes, parent: Parent) -> tuple[bytes, JobResult]:
    request = reading.read_locate(topologies, body)
    _fetch_topology(topologies, request, parent)
    answer = answering.locate(topologies, request)
    return orjson.dumps(answer), JobResult(answer["topology_id"])


def _topology(topologies: Topologies, job: Job, body: bytes, parent: Parent) -> tuple[bytes, JobResult]:
    found = recognise.read(body, job.replication, topologies.limits, job.hostnames)
    topology_id = topologies.register(found.topology)
    answer = {"topology": found.topology, "topology_id": topology_id, "warnings": found.notes}
    return orjson.dumps(answer), JobResult(topology_id)


def _schedule(topologies: Topologies, job: Job, body: bytes, parent: Parent) -> tuple[bytes, JobResult]:
    request = parse_json(scheduling.ScheduleRequest, body, topologies.limits)
    _load_scheduler()
    parent.set_deadline(min(request.allowed_ms(topologies.limits), topologies.limits.budget_ms) / 1000)
    return orjson.dumps(scheduling.schedule(request, topologies.limits)), JobResult()


_load_scheduler = cache(scheduling.warm_up)


def _fetch_topology(
    topologies: Topologies, request: PartitionRequest | PlanRequest | LocateRequest, parent: Parent
) -> None:
    if isinstance(request.topology, str) and topologies.held(request.topology) is None:
        parent.fetch(str(request.topology))


_ROUTES: dict[str, Callable[[Topologies, Job, bytes, Parent], tuple[bytes, JobResult]]] = {
    "partition": _partition,
    "plan": _plan,
    "locate": _locate,
    "topology": _topology,
    "schedule": _schedule,
}
