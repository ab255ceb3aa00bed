"""Whether a request is light enough to answer on the event loop, or belongs in the process pool."""

from multiget.engine.topologies import ResolvedTopology, Topologies
from multiget.models import LocateRequest, PartitionRequest, PlanRequest
from multiget.placement.layout import extent

# A light request takes a few milliseconds at most.
_LIGHT_KEYS = 1_000
_LIGHT_REPLICAS = 10_000
_LIGHT_BUDGET_MS = 2
_LIGHT_NEW_SERVERS = 64
_LIGHT_NEW_RANGES = 4_096


def is_light(topologies: Topologies, request: PartitionRequest | PlanRequest | LocateRequest) -> bool:
    """Whether answering it, or refusing it, takes no more than a few milliseconds. A small body is assumed."""
    count, topology = len(request.keys), request.topology
    if count > _LIGHT_KEYS:
        return False
    if type(request) is PartitionRequest and (
        request.algorithm not in ("auto", "greedy") or request.bound or (request.budget_ms or 0) > _LIGHT_BUDGET_MS
    ):
        return False
    if isinstance(topology, str):
        layout = topology.layout if type(topology) is ResolvedTopology else topologies.held(topology)
        return layout is None or count * layout.widest <= _LIGHT_REPLICAS
    if topology is None:
        return sum(map(len, getattr(request, "replicas", None) or ())) <= _LIGHT_REPLICAS
    servers, ranges, widest = extent(topology)
    small = servers <= _LIGHT_NEW_SERVERS and ranges <= _LIGHT_NEW_RANGES
    return small and max(count, ranges) * widest <= _LIGHT_REPLICAS
