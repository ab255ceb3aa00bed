"""What one worker has learned of its callers' clusters."""

import asyncio
import pickle

import numpy as np

from multiget.engine.planning import Clusters
from multiget.engine.topologies import Topologies
from multiget.models import ClusterAnswer, PlanRequest
from multiget.models.wording import shown
from multiget.runtime.learner_metrics import LearnerMetrics
from multiget.runtime.metrics import Metrics
from multiget.runtime.pool.far_learner import Question
from multiget.runtime.problems import NotFoundError
from multiget.settings import Settings


class Plans:
    """A large plan is solved on a thread, one at a time. Only requests for its own cluster wait for it."""

    def __init__(self, topologies: Topologies, settings: Settings, metrics: Metrics) -> None:
        self.clusters = Clusters(topologies, settings.max_clusters, settings.cluster_keys)
        self.busy: str | None = None
        """The cluster whose learner the thread has. To touch it now would hold up the event loop."""
        self._topologies, self._metrics = topologies, LearnerMetrics(metrics)
        self._thread_free = asyncio.Lock()
        self._next_shown = 0
        self.take_row()

    def take_row(self) -> None:
        """In a new worker, before it plans: its learners count straight into its row of the metrics."""
        self.clusters.counters = np.asarray(self._metrics.counters.cells)

    async def until_free(self) -> None:
        """On return `busy` is None, until the caller next waits."""
        async with self._thread_free:
            pass

    async def describe(self, cluster: str) -> ClusterAnswer:
        if self.busy == cluster:
            await self.until_free()
        if (answer := self.clusters.describe(cluster)) is None:
            raise NotFoundError(f"this worker has made no plan for the cluster {shown(cluster)}, or has forgotten it")
        return answer

    async def consult(self, pickled: bytes) -> bytes:
        """Answer a pool process's question."""
        question: Question = pickle.loads(pickled)
        async with self._thread_free:
            self._introduce(question)
            if (planner := self.clusters.planners.get(question.cluster)) is None:
                return pickle.dumps(None)
            self.busy = question.cluster
            try:
                return await asyncio.to_thread(question.put_to, planner.learner)
            finally:
                self.busy = None

    def _introduce(self, question: Question) -> None:
        """A plan of no keys makes the cluster and its servers known, as the large one would."""
        request = PlanRequest(cluster=question.cluster)
        if question.topology is not None and self._topologies.held(question.topology) is not None:
            request = request.model_copy(update={"topology": question.topology})
        elif question.host_set is not None:
            request = request.model_copy(update={"replicas": [], "servers": question.host_set[0]})
        self.clusters.plan(request)

    def show_next(self) -> None:
        """Bring one cluster's metrics up to date: all at once could hold up requests."""
        labels = sorted(self.clusters.planners)
        self._next_shown = (self._next_shown + 1) % max(1, len(labels))
        self._show(labels[self._next_shown : self._next_shown + 1])

    def _show(self, labels: list[str]) -> None:
        planners = self.clusters.planners
        self._metrics.publish({label: planners[label].servers() for label in labels if label != self.busy}, planners)

    def show_all(self) -> None:
        self._show(list(self.clusters.planners))
