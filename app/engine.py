"""From a request to its answer. HTTP, the commands, the in-process client and the simulator all come through here."""

import sys
import weakref
from codecs import BOM_UTF8
from collections.abc import Callable, Mapping
from time import perf_counter_ns
from typing import Any

import orjson

import solvers
from app.allocator import keep_freed_memory
from app.cache import Cache
from app.errors import BudgetExceededError, InvalidError, MultigetError, NotApplicableError, UnknownTopologyError
from app.limits import Limits, within
from app.models import Answer, LocateAnswer, LocateRequest, PartitionRequest, Topology, parse_topology, topology_id
from app.models.parsing import load_json, require_short_lists, require_small, validate
from app.models.quick import QuickReader, Request
from app.models.wording import shown
from app.opsets import by_server, gather, left_out, stale_warnings
from app.placement.explicit import lay_out_replicas
from app.placement.keyset import encode, look_up_all, place, place_carefully
from app.placement.layout import Layout, extent, lay_out
from solvers.options import DEFAULT_BUDGET_MS

__all__ = ["Engine", "Layout"]

_PARTITION_READER, _LOCATE_READER = QuickReader(PartitionRequest), QuickReader(LocateRequest)
_BRACE = ord("{")
_DEFAULT_LIMITS = Limits()

# A light request takes a few milliseconds at most.
_LIGHT_KEYS = 1_000
_LIGHT_REPLICAS = 10_000
_LIGHT_BUDGET_MS = 2
_LIGHT_NEW_SERVERS = 64
_LIGHT_NEW_RANGES = 4_096


class _Known(str):
    """Stands in a parsed request for a topology that was built before: its id, holding on to its layout."""

    layout: Layout


class Engine:
    """Answers requests, and keeps the topologies that they bring. It raises only the classes of `app.errors`."""

    def __init__(
        self,
        limits: Limits = _DEFAULT_LIMITS,
        cache_bytes: int = 64 * 2**20,
        named: Mapping[str, Topology | Mapping[str, Any] | Layout] | None = None,
    ) -> None:
        self.limits = limits
        # id → layout, and the JSON of a topology as some caller spells it → its id or name.
        self._cache = Cache(cache_bytes)
        self._named: dict[str, Layout] = {}
        self._last_parsed: tuple[Callable[[], object], str] = (lambda: None), ""  # spares hashing it again to build it
        for name, topology in (named or {}).items():
            layout = topology if isinstance(topology, Layout) else self._build(parse_topology(topology), keep=False)
            self._named[name] = self._named[str(layout.id)] = layout

    @property
    def cached_bytes(self) -> int:
        """The memory that the cache of topologies holds."""
        return self._cache.size

    def parse(self, body: bytes) -> PartitionRequest:
        """Read a request. If its topology was built before, `topology` is the id, and is good even if evicted."""
        return self._parse(_PARTITION_READER, body)

    def parse_locate(self, body: bytes) -> LocateRequest:
        """As `parse`."""
        return self._parse(_LOCATE_READER, body)

    def partition(self, request: PartitionRequest) -> Answer:
        """Give each key to one of its replicas."""
        started = perf_counter_ns()
        limits, costs, budget_ms = self.limits, request.costs, request.budget_ms
        if len(request.keys) > limits.keys or budget_ms is not None:
            self._require_limits(request)
        elif limits.budget_ms < DEFAULT_BUDGET_MS and (request.algorithm != "auto" or request.bound):
            budget_ms = limits.budget_ms
        if request.classes is not None and request.class_costs is not None:
            costs = list(map(request.class_costs.__getitem__, request.classes))
        if request.topology is None:
            layout, stated = lay_out_replicas(request.replicas or [], request.servers, limits)
            keyset = place_carefully(layout, request.keys, request.key_type, costs, limits, stated)
        else:
            layout = self._layout(request.topology)
            keyset = place(layout, request.keys, request.key_type, costs, limits)
        keys, cost, set_of, spots, digest = keyset
        warnings = stale_warnings("topology.down", layout.stale_down) if layout.stale_down else []
        loads = by_server(layout, "loads", request.loads, 0.0, warnings) if request.loads else None
        speeds = by_server(layout, "speeds", request.speeds, 1.0, warnings) if request.speeds else None
        down = None
        if layout.down or request.down or request.datacenter is not None:
            down = left_out(layout, request.down, request.datacenter, warnings)

        placed = perf_counter_ns()
        try:
            solution = solvers.solve(
                layout.sets,
                cost,
                set_of=set_of,
                loads=loads,
                speeds=speeds,
                down=down,
                algorithm=request.algorithm,
                budget_ms=budget_ms,
                epsilon=request.epsilon,
                bound=request.bound,
                slack=request.slack,
                # With the keys in the seed, ties fall differently from one multi-get to the next.
                seed=(digest + request.seed) % 2**63,
            )
        except solvers.SolverError as error:
            raise service_error(error) from None
        solved = perf_counter_ns()

        opsets, unavailable = gather(layout, keys, solution, spots)
        return {
            "opsets": opsets,
            "makespan": float(solution.makespan),
            "lower_bound": float(solution.lower_bound),
            "optimal": bool(solution.optimal),
            "algorithm": solution.algorithm,
            "unavailable": unavailable,
            "warnings": warnings,
            "topology_id": layout.id,
            "timing_us": {
                "place": (placed - started) / 1000,
                "solve": (solved - placed) / 1000,
                "total": (perf_counter_ns() - started) / 1000,
            },
        }

    def locate(self, request: LocateRequest) -> LocateAnswer:
        """Each key's replicas, the primary first. Keys on the same replicas share one list."""
        self._require_limits(request)
        layout, limits = self._layout(request.topology), self.limits
        replicas = len(request.keys) * layout.widest
        within(replicas, limits.replicas, "the keys have up to {} replicas in all", "send fewer at a time")
        longest = max(map(len, map(orjson.dumps, layout.names)), default=0) + 1
        within(replicas * longest, limits.answer_bytes, "the answer could have {} bytes", "send fewer keys at a time")
        set_of = look_up_all(layout, encode(layout, request.keys, request.key_type, limits))[0].tolist()
        start, members, names = layout.sets.start, layout.sets.members, layout.names
        named = {one: [names[at] for at in members[start[one] : start[one + 1]].tolist()] for one in set(set_of)}
        return {"replicas": [named[one] for one in set_of], "topology_id": str(layout.id)}

    def register(self, topology: Topology | Mapping[str, Any]) -> str:
        """Build a topology and cache it. Returns its `topology_id`."""
        return str(self._build(parse_topology(topology)).id)

    def held(self, name: str) -> Layout | None:
        """The built topology of this id or name, if it is here. Another engine can `adopt` it."""
        return self._named.get(name) or self._cache.get(name)

    def adopt(self, layout: Layout) -> None:
        """Cache a topology that another engine built."""
        if layout.id is not None and self.held(layout.id) is None:
            self._cache.put(layout.id, layout, layout.size())

    def is_light(self, request: PartitionRequest | LocateRequest) -> bool:
        """Whether answering it, or refusing it, takes no more than a few milliseconds. A small body is assumed."""
        count, topology = len(request.keys), request.topology
        if count > _LIGHT_KEYS:
            return False
        if type(request) is PartitionRequest and (
            request.algorithm not in ("auto", "greedy") or request.bound or (request.budget_ms or 0) > _LIGHT_BUDGET_MS
        ):
            return False
        if isinstance(topology, str):
            layout = topology.layout if type(topology) is _Known else self.held(topology)
            return layout is None or count * layout.widest <= _LIGHT_REPLICAS
        if topology is None:
            return sum(map(len, getattr(request, "replicas", ()))) <= _LIGHT_REPLICAS
        servers, ranges, widest = extent(topology)
        small = servers <= _LIGHT_NEW_SERVERS and ranges <= _LIGHT_NEW_RANGES
        return small and max(count, ranges) * widest <= _LIGHT_REPLICAS

    def warm_up(self) -> None:
        """Run every path that ordinary requests take, so that none of them waits for a compile or an import."""
        from app.warm_up import bodies

        keep_freed_memory()
        scratch = Engine()
        for body in bodies():
            scratch.partition(scratch.parse(body))

    def _parse(self, reader: QuickReader[Request], body: bytes) -> Request:
        limits = self.limits
        if len(body) > limits.body_bytes or len(body) > limits.json_values:
            require_small(body, limits)
        fields, spelling = reader.read(body.removeprefix(BOM_UTF8))
        name = self._cache.get(spelling)
        if name is not None and (layout := self.held(name)) is not None:
            fields["topology"] = name
            if spelling[0] == _BRACE:
                fields["topology"] = known = _Known(name)
                known.layout = layout
            if (request := reader.request(fields)) is not None:
                return request
        elif fields and not spelling and (request := reader.request(fields | {"topology": None})) is not None:
            return request
        del fields

        document = load_json(body)
        require_short_lists(document, limits)
        request = validate(reader.model, document, body)
        if spelling and name is None and request.topology is not None:
            self._remember(spelling, request.topology)
        return request

    def _remember(self, spelling: bytes, topology: Topology | str) -> None:
        if not isinstance(topology, str):
            name = topology_id(topology)
            self._last_parsed = weakref.ref(topology), name
        elif self.held(name := topology) is None:
            return
        self._cache.put(spelling, name, sys.getsizeof(spelling) + sys.getsizeof(name))

    def _require_limits(self, request: PartitionRequest | LocateRequest) -> None:
        within(len(request.keys), self.limits.keys, "keys has {} entries", "split the multi-get")
        if isinstance(request, PartitionRequest) and request.budget_ms is not None:
            within(request.budget_ms, self.limits.budget_ms, "budget_ms is {}", "ask for less time")

    def _layout(self, topology: Topology | str) -> Layout:
        if type(topology) is _Known:
            return topology.layout
        if not isinstance(topology, str):
            return self._build(topology)
        if (layout := self.held(topology)) is None:
            raise UnknownTopologyError(
                f"topology {shown(topology, 64)} is no id or name that this process holds; send the topology itself"
            )
        return layout

    def _build(self, topology: Topology, keep: bool = True) -> Layout:
        parsed, new_id = self._last_parsed
        if parsed() is not topology:
            new_id = topology_id(topology)
        layout = self.held(new_id) or lay_out(topology, new_id, self.limits)
        if keep:
            self.adopt(layout)
        return layout


def service_error(error: solvers.SolverError) -> MultigetError:
    """A solver's error as the service reports it."""
    if isinstance(error, solvers.NotApplicableError):
        return NotApplicableError(str(error))
    if isinstance(error, solvers.BudgetExceededError):
        return BudgetExceededError(str(error))
    return InvalidError(str(error))
