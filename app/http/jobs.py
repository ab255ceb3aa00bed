"""From a route's body to its answer: the work that a pool process does, and the part of it that is done inline."""

import importlib
from collections.abc import Callable
from functools import cache
from time import perf_counter
from typing import NamedTuple, Protocol

import orjson

from app import scheduling
from app.engine import Engine
from app.http.metrics import Figures
from app.models import LocateRequest, PartitionRequest, parse_json
from app.placement.readers import recognise
from solvers.catalog import CATALOG
from solvers.options import DEFAULT_BUDGET_MS

# These take time in proportion to the request, whatever budget they are given.
_STRAIGHT_THROUGH = ("greedy", "elfj")
# A solve that may take longer than this is a long one.
_SHORT_MS = 100


class Job(NamedTuple):
    """A request without its body."""

    route: str
    long: bool = False
    replication: str | None = None


class Done(NamedTuple):
    """What is known of an answer besides its text."""

    topology_id: str | None = None
    figures: Figures | None = None


class Parent(Protocol):
    """What a job may ask of the worker whose pool it runs in."""

    def fetch(self, name: str) -> None:
        """Bring over the topology of this id, if the worker holds it."""

    def allow(self, seconds: float) -> None:
        """The solve starts now, and should take no longer than this."""


class LongSolveError(Exception):
    """The job was taken for a short one, and should wait its turn among the long."""


def partition(engine: Engine, request: PartitionRequest, parse_seconds: float) -> tuple[bytes, Figures, str | None]:
    """The answer's text, its figures for the metrics, and its topology's id."""
    answer = engine.partition(request)
    timing, bound = answer["timing_us"], answer["lower_bound"]
    figures = (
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
    return orjson.dumps(answer), figures, answer["topology_id"]


def run(engine: Engine, job: Job, body: bytes, parent: Parent) -> tuple[bytes, Done]:
    """Do a job in a pool process."""
    return _ROUTES[job.route](engine, job, body, parent)


def _partition(engine: Engine, job: Job, body: bytes, parent: Parent) -> tuple[bytes, Done]:
    started = perf_counter()
    request = engine.parse(body)
    parse_seconds = perf_counter() - started
    budget_ms = budget_of(request)
    if is_long(request) and not job.long:
        raise LongSolveError
    _fetch_topology(engine, request, parent)
    if budget_ms is not None:
        # Neither importing a solver nor building a topology counts against the budget.
        if request.algorithm in CATALOG:
            CATALOG[request.algorithm].load()
        elif is_long(request):
            CATALOG["exact"].load()  # With time to spare, `auto` asks it for a proof.
        if request.bound:
            importlib.import_module("solvers.bounds.configuration")
        if not isinstance(request.topology, str | None):
            engine.register(request.topology)
        parent.allow(min(budget_ms, engine.limits.budget_ms) / 1000)
    text, figures, topology_id = partition(engine, request, parse_seconds)
    return text, Done(topology_id, figures)


def budget_of(request: PartitionRequest) -> float | None:
    """The milliseconds that the solver may take, if it watches the clock."""
    if not request.bound and request.algorithm in _STRAIGHT_THROUGH:
        return None
    if request.budget_ms is None and (request.bound or request.algorithm != "auto"):
        return DEFAULT_BUDGET_MS
    return request.budget_ms


def is_long(request: PartitionRequest) -> bool:
    return (budget_of(request) or 0) > _SHORT_MS


def _locate(engine: Engine, job: Job, body: bytes, parent: Parent) -> tuple[bytes, Done]:
    request = engine.parse_locate(body)
    _fetch_topology(engine, request, parent)
    answer = engine.locate(request)
    return orjson.dumps(answer), Done(answer["topology_id"])


def _topology(engine: Engine, job: Job, body: bytes, parent: Parent) -> tuple[bytes, Done]:
    reading = recognise.read(body, job.replication, engine.limits)
    topology_id = engine.register(reading.topology)
    answer = {"topology": reading.topology, "topology_id": topology_id, "warnings": reading.notes}
    return orjson.dumps(answer), Done(topology_id)


def _schedule(engine: Engine, job: Job, body: bytes, parent: Parent) -> tuple[bytes, Done]:
    request = parse_json(scheduling.ScheduleRequest, body, engine.limits)
    _load_scheduler()
    parent.allow(min(request.allowed_ms(engine.limits), engine.limits.budget_ms) / 1000)
    return orjson.dumps(scheduling.schedule(request, engine.limits)), Done()


_load_scheduler = cache(scheduling.warm_up)


def _fetch_topology(engine: Engine, request: PartitionRequest | LocateRequest, parent: Parent) -> None:
    if isinstance(request.topology, str) and engine.held(request.topology) is None:
        parent.fetch(str(request.topology))


_ROUTES: dict[str, Callable[[Engine, Job, bytes, Parent], tuple[bytes, Done]]] = {
    "partition": _partition,
    "locate": _locate,
    "topology": _topology,
    "schedule": _schedule,
}
