"""What callers send."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PlainValidator, ValidationError, model_validator

from multiget.models.fields import (
    LARGEST,
    Amount,
    ByName,
    Key,
    KeyType,
    Many,
    Model,
    Name,
    Speed,
    either,
    require_distinct,
)
from multiget.models.topologies import TopologyOrName
from multiget.models.wording import REQUESTS_BY_ROUTE, explain, shown

_RING: dict[str, Any] = {"kind": "ring", "servers": ["a", "b", "c", "d"], "replication": 3}
_MAX_INVALID_REPORTS = 32  # Explaining each takes time on the event loop.
_TOPOLOGY = "The cluster: an object, a `topology_id` from an earlier answer, or a name given at start-up."

_KeyType = Annotated[
    KeyType, Field(description="How keys are written. A list is a composite key, and each key is then a list too.")
]


_Topology = Annotated[TopologyOrName | None, Field(description=_TOPOLOGY)]
_Replicas = Annotated[Many[Many[Name]] | None, Field(description="In place of `topology`: each key's servers.")]
_Servers = Annotated[
    Many[Name] | None,
    Field(description="With `replicas`: all the servers in ring order; by first appearance if left out."),
]
_Down = Annotated[Many[str] | None, Field(description="Servers to give nothing. No other server stands in for them.")]
_Datacenter = Annotated[Name | None, Field(description="Read only from replicas in this datacenter.")]
_MaxBatch = Annotated[
    Annotated[int, Field(ge=1, le=2**31)] | None, Field(description="The most keys in one of an opset's `batches`.")
]
_Ticket = Annotated[int | str, either("the opset's ticket"), Field(description="The opset's, as the plan gave it.")]


class Preference(Model):
    """Exactly one of these. A key with a live preferred replica goes to one of those, and any other key anywhere."""

    servers: Many[str] | None = None
    zone: Name | None = Field(default=None, description="A Cassandra rack, or a Valkey availability zone.")
    datacenter: Name | None = None


class Late(Model):
    """An opset that is overdue."""

    ticket: _Ticket
    server: str


class Report(Model):
    """How an opset's read went."""

    ticket: _Ticket
    server: str
    took_ms: Amount = Field(description="From getting the plan to the reply, or to the failure.")
    keys: Many[Key] | None = Field(default=None, description="With these, it teaches a process that lacks the ticket.")
    sizes: Many[Amount | None] | None = Field(default=None, description="Bytes for each key; null for a miss.")
    failed: bool = Field(default=False, description="It was an error, a refusal or a time-out.")


class InvalidReports:
    """Stands among a request's reports for one that is invalid, or for all the rest once there are too many such."""

    # It is a plain class, because pydantic would put a tuple or a dataclass into the OpenAPI schema.
    def __init__(self, detail: str, reports: int = 1) -> None:
        self.detail, self.reports = detail, reports


def _validate_reports(given: Any) -> list[Report | InvalidReports] | None:
    """Check each report alone, so that an invalid one refuses neither the others nor the plan."""
    if type(given) is not list:
        return None if given is None else [InvalidReports(f"reports is {shown(given)}; it must be a list")]
    reports: list[Report | InvalidReports] = []
    invalid = 0
    for at, report in enumerate(given):
        if invalid == _MAX_INVALID_REPORTS:
            return [*reports, InvalidReports("it follows too many invalid ones", len(given) - at)]
        try:
            reports.append(Report.model_validate(report))
        except ValidationError as error:
            reports.append(InvalidReports(explain(error, PlanRequest, report, ("reports", at))))
            invalid += 1
    return reports


_Reports = Annotated[
    list[Report | InvalidReports] | None, PlainValidator(_validate_reports, json_schema_input_type=list[Report] | None)
]
_Prefer = Annotated[Preference | None, Field(description="Replicas to read from while they are live.")]


def _list_algorithms(schema: dict[str, Any]) -> None:
    from multiget.solvers import ALGORITHMS  # which imports numba, so only once the schema is asked for

    schema["enum"] = list(ALGORITHMS)


class PartitionRequest(Model):
    """A multi-get, where its keys live, and how busy the servers are."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "keys": ["user:1", "user:2", "photo:9"],
                    "costs": [1, 1, 8],
                    "topology": _RING,
                    "loads": {"a": 4, "c": 1.5},
                },
                {"keys": ["x", "y", "z"], "replicas": [["a", "b"], ["b", "c"], ["b"]], "down": ["c"]},
            ]
        }
    )

    keys: Many[Key] = Field(description="The keyset; may be empty. A repeated key is read once, at its largest cost.")
    costs: Many[Amount] | None = Field(default=None, description="What each key costs to read; 1 each if left out.")
    classes: Many[str] | None = Field(default=None, description="In place of `costs`: a label for each key.")
    class_costs: ByName[Amount] | None = Field(default=None, description="With `classes`: label → cost.")
    topology: _Topology = None
    replicas: _Replicas = None
    servers: _Servers = None
    loads: ByName[Amount] | None = Field(
        default=None, description="Server → time until it is free, in the unit of the costs."
    )
    speeds: ByName[Speed] | None = Field(default=None, description="Server → relative speed; 1 if left out.")
    down: _Down = None
    datacenter: _Datacenter = None
    prefer: _Prefer = None
    max_batch: _MaxBatch = None
    key_type: _KeyType = "text"
    algorithm: str = Field(
        default="auto", description="`auto`, or a named algorithm.", json_schema_extra=_list_algorithms
    )
    budget_ms: float | None = Field(
        default=None,
        ge=0,
        description="Time that the solver may take. Without it `auto` counts steps, and is repeatable.",
    )
    epsilon: float = Field(
        default=0.25, gt=0, le=LARGEST, description="The error, as in 1 + ε, for algorithms that take one."
    )
    bound: Literal["configuration"] | None = Field(
        default=None, description="Also work out the configuration LP's bound."
    )
    slack: Amount | None = Field(
        default=None, description="0.2 lets the makespan be 20% higher in order to ask fewer servers."
    )
    opset_price: Amount | None = Field(
        default=None, description="What one more server asked is worth: `auto` minimises makespan + price × opsets."
    )
    seed: int = Field(default=0, ge=-(2**63), le=2**63 - 1, description="Varies the choice among equally good answers.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_consistency()
        return self

    def check_consistency(self) -> None:
        """Raise ValueError if fields that are right alone do not go together."""
        if self.costs is not None and len(self.costs) != len(self.keys):
            raise _unequal(self, "costs", len(self.costs))
        if self.classes is not None or self.class_costs is not None:
            self._require_classes()
        if self.topology is None or self.replicas is not None or self.servers is not None:
            _require_replicas(self)
        if self.prefer is not None:
            _require_one(self.prefer)

    def _require_classes(self) -> None:
        if self.costs is not None:
            raise ValueError("costs is given beside classes or class_costs; give costs alone, or the other two")
        if self.classes is None or self.class_costs is None:
            raise ValueError("classes and class_costs go together; give both, or costs in their place")
        if len(self.classes) != len(self.keys):
            raise _unequal(self, "classes", len(self.classes))
        if not self.class_costs.keys() >= set(self.classes):
            at, label = next(pair for pair in enumerate(self.classes) if pair[1] not in self.class_costs)
            raise ValueError(f"classes[{at}] is {shown(label)}, which class_costs lacks; give it a cost there")


class LocateRequest(Model):
    """Keys whose replicas are wanted."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"keys": ["user:1", "photo:9"], "topology": _RING}]})

    keys: Many[Key] = Field(description="The keys. Each gets an answer, repeats too.")
    key_type: _KeyType = "text"
    topology: TopologyOrName = Field(description=_TOPOLOGY)

    def check_consistency(self) -> None:
        """As in `PartitionRequest`. These fields cannot disagree."""


class PlanRequest(Model):
    """A multi-get and where its keys live, and how earlier reads went. With no keys it only reports."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"keys": ["user:1", "user:2", "photo:9"], "topology": _RING},
                {"reports": [{"ticket": 1, "server": "b", "took_ms": 0.4, "keys": ["user:1"], "sizes": [310]}]},
            ]
        }
    )

    keys: Many[Key] = Field(default=[], description="The keyset. A repeated key is read once.")
    topology: _Topology = None
    replicas: _Replicas = None
    servers: _Servers = None
    down: _Down = None
    datacenter: _Datacenter = None
    prefer: _Prefer = None
    max_batch: _MaxBatch = None
    key_type: _KeyType = "text"
    cluster: Name = Field(default="default", description="Callers that give the same label share what is learned.")
    reports: _Reports = Field(
        default=None, description="Earlier opsets, read before the plan is made. An invalid one is only a warning."
    )
    late: Late | None = Field(
        default=None, description="Asks for a hedge of this opset, whose keys are this request's."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_consistency()
        return self

    def check_consistency(self) -> None:
        """As in `PartitionRequest`."""
        if (self.topology is None and self.keys) or self.replicas is not None or self.servers is not None:
            _require_replicas(self)
        if self.prefer is not None:
            _require_one(self.prefer)


REQUESTS_BY_ROUTE.update({"/v1/partition": PartitionRequest, "/v1/plan": PlanRequest, "/v1/locate": LocateRequest})


def _unequal(request: PartitionRequest | PlanRequest, field: str, count: int) -> ValueError:
    return ValueError(f"{field} has {count:,} entries and keys has {len(request.keys):,}; give one for each key")


def _require_one(prefer: Preference) -> None:
    if (prefer.servers, prefer.zone, prefer.datacenter).count(None) != 2:
        raise ValueError("prefer must have exactly one of servers, zone and datacenter")


def _require_replicas(request: PartitionRequest | PlanRequest) -> None:
    if request.topology is not None:
        other = "servers" if request.replicas is None else "replicas"
        raise ValueError(f"topology and {other} are both given; give topology alone, or replicas in its place")
    if request.replicas is None:
        raise ValueError("topology is missing; give it, or each key's servers as replicas")
    if len(request.replicas) != len(request.keys):
        raise _unequal(request, "replicas", len(request.replicas))
    require_distinct(request.servers or (), "servers[{}]")
