"""The requests and answers, and the way from bytes to them. Importing this does not import numba."""

from app.models.answers import Answer, LocateAnswer, Opset, Timing, TopologyAnswer
from app.models.fields import Key, KeyType
from app.models.identity import topology_id
from app.models.parsing import parse_json, validate
from app.models.requests import LocateRequest, PartitionRequest
from app.models.topologies import (
    MemcachedTopology,
    RangesTopology,
    RedisTopology,
    RingTopology,
    Topology,
    parse_topology,
)

__all__ = [
    "Answer",
    "Key",
    "KeyType",
    "LocateAnswer",
    "LocateRequest",
    "MemcachedTopology",
    "Opset",
    "PartitionRequest",
    "RangesTopology",
    "RedisTopology",
    "RingTopology",
    "Timing",
    "Topology",
    "TopologyAnswer",
    "parse_json",
    "parse_topology",
    "topology_id",
    "validate",
]
