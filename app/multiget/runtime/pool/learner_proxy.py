"""A large plan is parsed, placed and encoded in a pool process, but its learner stays in the worker."""

import pickle
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from multiget.engine.planning import Planner
from multiget.engine.reports import OnIgnored, warn_of_unknown
from multiget.engine.topologies import Topologies
from multiget.learning.learner import Learner
from multiget.models import Plan, PlanRequest
from multiget_solvers.core.sets import ReplicaSets

_HostSet = tuple[list[str], ReplicaSets]


class LearnerCall(NamedTuple):
    """All that one request asks of its cluster's learner, as the arguments of that learner's methods."""

    cluster: str
    topology: str | None
    reports: list[tuple[str, tuple[Any, ...]]]
    """Each report's server, and its arguments."""
    host_set: _HostSet | None
    plan: tuple[Any, ...]

    def apply_to(self, learner: Learner) -> bytes:
        """Runs in the worker. Returns the reports' unknown servers and the plan, pickled."""
        unknown = [server for server, _ in self.reports if not learner.knows(server)]
        for _, arguments in self.reports:
            learner.report(*arguments)
        return pickle.dumps((unknown, self.host_set and learner.plan(learner.host_set(*self.host_set), *self.plan)))


def plan(topologies: Topologies, request: PlanRequest, send: Callable[[bytes], bytes], on_ignored: OnIgnored) -> Plan:
    """Runs in a pool process. `send` takes a pickled `LearnerCall` to the worker, and returns its pickled result."""
    layout = None if request.topology is None else topologies.layout(request.topology)
    proxy = _LearnerProxy(request.cluster, layout.key if layout else None, send)
    answer = Planner(cast(Learner, proxy), on_ignored).plan(topologies, request)
    if proxy.reports:
        proxy.plan(None)
    warn_of_unknown(proxy.unknown_servers, proxy.unknown_cluster, answer["warnings"], on_ignored)
    return answer


class _LearnerProxy:
    """Stands in for a `Learner`. It keeps the reports until the plan, so that a request makes one call."""

    def __init__(self, cluster: str, topology: str | None, send: Callable[[bytes], bytes]) -> None:
        self._cluster, self._topology, self._send = cluster, topology, send
        self.reports: list[tuple[str, tuple[Any, ...]]] = []
        self.unknown_servers: list[str] = []
        self.unknown_cluster: str | None = None

    def issued(self, ticket: int) -> bool:
        return False

    def knows(self, server: str) -> bool:
        return True

    def report(self, ticket: int, sizes: Any, failed: bool, took_ms: float, server: str, key_hashes: Any) -> None:
        self.reports.append((server, (ticket, sizes, failed, took_ms, server, key_hashes)))

    def host_set(self, names: list[str], sets: ReplicaSets) -> _HostSet:
        return names, sets

    def plan(self, host_set: _HostSet | None, *arguments: Any) -> Any:
        call, self.reports = LearnerCall(self._cluster, self._topology, self.reports, host_set, arguments), []
        result = pickle.loads(self._send(pickle.dumps(call, protocol=5)))
        if result is None:  # The worker has no learner for the cluster.
            self.unknown_cluster, result = self._cluster, ([server for server, _ in call.reports], None)
        self.unknown_servers, planned = result
        return planned
