"""A large plan is read, placed and written in a pool process, but what has been learned stays in the worker."""

import pickle
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from multiget.engine.planning import Planner
from multiget.engine.topologies import Topologies
from multiget.learning.learner import Learner
from multiget.models import Plan, PlanRequest
from multiget_solvers.core.sets import ReplicaSets


class Question(NamedTuple):
    """All that one request asks of its cluster's learner, as the arguments of that learner's methods."""

    cluster: str
    topology: str | None
    reports: list[tuple[Any, ...]]
    host_set: tuple[list[str], ReplicaSets] | None
    plan: tuple[Any, ...]

    def put_to(self, learner: Learner) -> bytes:
        """In the worker. The reply, for `ask`."""
        for report in self.reports:
            learner.report(*report)
        return pickle.dumps(self.host_set and learner.plan(learner.host_set(*self.host_set), *self.plan))


def plan(topologies: Topologies, request: PlanRequest, ask: Callable[[bytes], bytes]) -> Plan:
    """In a pool process. `ask` takes a pickled `Question` to the worker."""
    layout = None if request.topology is None else topologies.layout(request.topology)
    far = _FarLearner(request.cluster, layout.key if layout else None, ask)
    answer = Planner(cast(Learner, far)).plan(topologies, request)
    if far.reports:
        far.ask(None, ())
    return answer


class _FarLearner:
    """Stands in for a `Learner`, and keeps the reports until the plan."""

    def __init__(self, cluster: str, topology: str | None, ask: Callable[[bytes], bytes]) -> None:
        self._about, self._ask = (cluster, topology), ask
        self.reports: list[tuple[Any, ...]] = []

    def issued(self, ticket: int) -> bool:
        return False

    def report(self, *arguments: Any) -> None:
        self.reports.append(arguments)

    def host_set(self, names: list[str], sets: ReplicaSets) -> tuple[list[str], ReplicaSets]:
        return names, sets

    def plan(self, host_set: tuple[list[str], ReplicaSets], *arguments: Any) -> Any:
        return self.ask(host_set, arguments)

    def ask(self, host_set: tuple[list[str], ReplicaSets] | None, arguments: tuple[Any, ...]) -> Any:
        question, self.reports = Question(*self._about, self.reports, host_set, arguments), []
        return pickle.loads(self._ask(pickle.dumps(question, protocol=5)))
