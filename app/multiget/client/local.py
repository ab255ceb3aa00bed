"""The service's calls with no service: the solver runs in the caller's process."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self, Unpack

import orjson

from multiget.client.base import Base, Keys, KeyType, Options, PlanOptions, to_json
from multiget.client.pending import PendingOpsets, check_report
from multiget.limits import Limits
from multiget.plans import no_plan
from multiget_solvers.dependencies import explain_missing

if TYPE_CHECKING:
    from multiget.models import Answer, LearnedServer, Plan, PlannedOpset

_TOPOLOGY_NAME = "cluster"


class LocalClient(Base):
    """`Client` without HTTP: the same calls, answers and errors. Making one loads the kernels."""

    def __init__(
        self,
        topology: Mapping[str, Any] | None = None,
        *,
        limits: Limits | None = None,
        clock: Callable[[], float] = time.monotonic,
        cluster: str = "default",
    ) -> None:
        """`clock` gives the time in seconds. `cluster` is ignored, since a local client shares nothing it learns."""
        with explain_missing():
            from multiget.engine import answering, planning, reading, rehearsal
            from multiget.engine.topologies import Topologies
            from multiget.learning.learner import Learner

        super().__init__()
        rehearsal.rehearse()
        self._partition, self._read_partition = answering.partition, reading.read_partition
        self._locate, self._read_locate = answering.locate, reading.read_locate
        self._planner, self._read_plan = planning.Planner(Learner(clock)), reading.read_plan
        self._new_topologies = partial(Topologies, limits or Limits())
        self._topologies, self._pending = self._new_topologies(), PendingOpsets()
        self._topology: str | None = None
        if topology is not None:
            self.set_topology(topology)

    def set_topology(self, topology: Mapping[str, Any]) -> None:
        """Check and build this topology, and use it from the next call on. What is known of its servers is kept."""
        self._topologies = self._new_topologies(named={_TOPOLOGY_NAME: orjson.loads(to_json(topology))})
        self._topology = _TOPOLOGY_NAME

    def plan(self, keys: Keys, **options: Unpack[PlanOptions]) -> Plan:
        """Give each key to one of its replicas, by what the reports have shown. Report every opset."""
        return self._plan({"keys": keys, **options})

    def report(
        self,
        opset: PlannedOpset,
        sizes: Sequence[float | None] | None = None,
        *,
        failed: bool = False,
        took_ms: float | None = None,
    ) -> None:
        """Say that a reply is in, with the bytes of each key or None for a miss; or that the read `failed`."""
        check_report(opset, sizes, took_ms)
        if self._pending.pop(opset["ticket"], None):
            self._planner.learner.report(opset["ticket"], sizes, bool(failed), took_ms)
        else:
            self._planner.report(opset["ticket"], opset["server"], opset["keys"], sizes, bool(failed), took_ms)

    def hedge(self, opset: PlannedOpset) -> Plan:
        """A plan for an overdue opset's keys on other servers. It has no opsets if that would do harm."""
        fields = self._pending.hedge_request(opset)
        return no_plan() if fields is None else self._plan(fields)

    def servers(self) -> list[LearnedServer]:
        """What has been learned, as `GET /v1/clusters/{cluster}` gives it."""
        return self._planner.servers()

    def partition(self, keys: Keys, **options: Unpack[Options]) -> Answer:
        """Give each key to one of its replicas. The work that is outstanding is added to `loads`."""
        body, topologies = self._body(self._partition_fields(keys, options)), self._topologies
        return self._partition(topologies, self._read_partition(topologies, body))

    def locate(self, keys: Keys, *, key_type: KeyType = "text") -> list[list[str]]:
        """Each key's replicas, the primary first, whether or not they are down."""
        body, topologies = self._body({"keys": keys, "key_type": key_type}), self._topologies
        return [servers.copy() for servers in self._locate(topologies, self._read_locate(topologies, body))["replicas"]]

    def close(self) -> None:
        """There is nothing to close; this lets a `LocalClient` stand wherever a `Client` does."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _plan(self, fields: dict[str, Any]) -> Plan:
        body, topologies = self._body(fields), self._topologies
        return self._pending.add(self._planner.plan(topologies, self._read_plan(topologies, body)), fields)

    def _body(self, fields: dict[str, Any]) -> bytes:
        """The request as JSON. That costs microseconds, and makes this client accept exactly what the service does."""
        if fields.get("replicas") is None:
            fields["topology"] = self._topology
        return to_json(fields)
