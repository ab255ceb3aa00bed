"""What callers get: plain dictionaries, ready for orjson, that pydantic can also describe and check."""

from typing import Annotated, NotRequired

from pydantic import ConfigDict, Field, with_config
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from multiget.models.fields import Key
from multiget.models.topologies import Topology

_ID = Field(description="Send this in place of the topology. On a 409, send the topology itself again.")
_BATCHES = Field(description="The keys, one command's worth each: by slot for Redis, and at most `max_batch` of them.")


class Opset(TypedDict):
    """What to read from one server."""

    server: str
    keys: Annotated[list[Key], Field(description="Spelled as they were sent, in request order. Never empty.")]
    work: Annotated[float, Field(description="The sum of these keys' costs.")]
    finish: Annotated[float, Field(description="load + work / speed.")]
    batches: NotRequired[Annotated[list[list[Key]], _BATCHES]]


class Timing(TypedDict):
    """Microseconds spent on the request, without reading and writing JSON."""

    place: Annotated[float, Field(description="Finding each key's replicas, and building the topology if it is new.")]
    solve: Annotated[float, Field(description="Choosing among the replicas.")]
    total: Annotated[float, Field(description="Both, and gathering the opsets.")]


@with_config(
    ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "opsets": [
                        {"server": "a", "keys": ["x"], "work": 1.0, "finish": 1.0},
                        {"server": "b", "keys": ["y", "z"], "work": 2.0, "finish": 2.0},
                    ],
                    "makespan": 2.0,
                    "lower_bound": 2.0,
                    "optimal": True,
                    "algorithm": "elfj",
                    "unavailable": [],
                    "warnings": [],
                    "topology_id": None,
                    "timing_us": {"place": 3.1, "solve": 4.0, "total": 9.5},
                }
            ]
        }
    )
)
class Answer(TypedDict):
    """A partition. Every distinct key is in exactly one opset, or in `unavailable`."""

    opsets: Annotated[list[Opset], Field(description="One for each server that gets a key.")]
    makespan: Annotated[float, Field(description="The latest finish of any opset; 0 if there is none.")]
    lower_bound: Annotated[float, Field(description="Proven: no partition of these keys finishes earlier.")]
    optimal: Annotated[bool, Field(description="Whether the makespan meets the bound, to a relative 1e-9.")]
    algorithm: Annotated[str, Field(description="What really produced this partition.")]
    unavailable: Annotated[list[Key], Field(description="Keys with no live replica.")]
    warnings: Annotated[list[str], Field(description="Servers in `loads`, `speeds` or `down` that the topology lacks.")]
    topology_id: Annotated[str | None, _ID]
    timing_us: Timing


class LocateAnswer(TypedDict):
    """Where keys live."""

    replicas: Annotated[list[list[str]], Field(description="For each key sent: the primary first, down servers too.")]
    topology_id: Annotated[str, _ID]


class TopologyAnswer(TypedDict):
    """A store's own output, as a topology."""

    topology: Topology
    topology_id: Annotated[str, _ID]
    warnings: Annotated[list[str], Field(description="What to check before relying on it, such as nodes left out.")]


class PlannedOpset(TypedDict):
    """What to read from one server, and what to expect. Both times count from the plan."""

    server: str
    keys: Annotated[list[Key], Field(description="Spelled as they were sent, in request order. Never empty.")]
    batches: NotRequired[Annotated[list[list[Key]], _BATCHES]]
    ticket: Annotated[int, Field(description="Give it back in this opset's report.")]
    expected_ms: Annotated[float, Field(description="When the reply should be in; 0 until any read is reported.")]
    overdue_ms: Annotated[float | None, Field(description="When to ask for a hedge; null if one could not help.")]


class Plan(TypedDict):
    """Every distinct key is in one opset or in `unavailable`, unless this is a hedge that would do harm: it has none.

    Its times are estimates, and it claims no proof.
    """

    opsets: Annotated[list[PlannedOpset], Field(description="One for each server that gets a key.")]
    expected_ms: Annotated[float, Field(description="The latest of the opsets'.")]
    unavailable: Annotated[list[Key], Field(description="Keys with no replica that is not `down`.")]
    warnings: Annotated[list[str], Field(description="Reports that were ignored, and names that the topology lacks.")]
    topology_id: Annotated[str | None, _ID]
    timing_us: Timing


class LearnedServer(TypedDict):
    """What the reads have shown of one server."""

    server: str
    state: Annotated[str, Field(description="ok, slow, silent (an opset is long overdue) or resting (it failed).")]
    base_ms: Annotated[float | None, Field(description="An empty opset's time; null until any read is reported.")]
    ms_per_mb: Annotated[float | None, Field(description="What a million bytes add; null until sizes are reported.")]
    share: Annotated[float, Field(description="Its share of the recent keys.")]


class ClusterAnswer(TypedDict):
    """What this process has learned of a cluster."""

    cluster: str
    servers: list[LearnedServer]
