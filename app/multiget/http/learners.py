"""What one worker has learned of its callers' clusters."""

import asyncio
import pickle

import numpy as np

from multiget.engine.planning import Clusters
from multiget.engine.reports import OnIgnored
from multiget.engine.topologies import Topologies
from multiget.models import ClusterAnswer, PlanRequest
from multiget.models.wording import shown
from multiget.runtime.learner_metrics import LearnerMetrics
from multiget.runtime.metrics import Metrics
from multiget.runtime.pool.learner_proxy import LearnerCall
from multiget.runtime.problems import NotFoundError
from multiget.settings import Settings


class Learners:
    """A large plan is solved on a thread, one at a time. Only requests for its own cluster wait for it."""

    def __init__(self, topologies: Topologies, settings: Settings, metrics: Metrics, on_ignored: OnIgnored) -> None:
        self.clusters = Clusters(topologies, settings.max_clusters, settings.cluster_keys, on_ignored=on_ignored)
        self.busy: str | None = None
        """The cluster whose learner the thread is using. Calling that learner would block the event loop."""
        self._topologies, self._metrics = topologies, LearnerMetrics(metrics)
        self._thread_free = asyncio.Lock()
        self._next_published = 0
        self.attach_metrics()

    def attach_metrics(self) -> None:
        """Make the learners count in this worker's row of the metrics. Call it in a new worker, before any plan."""
        self.clusters.counters = np.asarray(self._metrics.counters.cells)

    async def wait_until_free(self) -> None:
        """On return `busy` is None, and stays so until the caller next awaits."""
        async with self._thread_free:
            pass

    async def describe(self, cluster: str) -> ClusterAnswer:
        if self.busy == cluster:
            await self.wait_until_free()
        if (answer := self.clusters.describe(cluster)) is None:
            raise NotFoundError(f"this worker has made no plan for the cluster {shown(cluster)}, or has forgotten it")
        return answer

    async def call_learner(self, pickled: bytes) -> bytes:
        """Run a pool process's `LearnerCall` on the cluster's learner."""
        call: LearnerCall = pickle.loads(pickled)
        async with self._thread_free:
            self._register(call)
            if (planner := self.clusters.planners.get(call.cluster)) is None:
                return pickle.dumps(None)
            self.busy = call.cluster
            try:
                return await asyncio.to_thread(call.apply_to, planner.learner)
            finally:
                self.busy = None

    def _register(self, call: LearnerCall) -> None:
        """Register the cluster and its servers, by a plan of no keys."""
        request = PlanRequest(cluster=call.cluster)
        if call.topology is not None and self._topologies.held(call.topology) is not None:
            request = request.model_copy(update={"topology": call.topology})
        elif call.host_set is not None:
            request = request.model_copy(update={"replicas": [], "servers": call.host_set[0]})
        self.clusters.plan(request)

    def publish_next(self) -> None:
        """Update the next cluster's metrics. Updating them all at once could delay requests."""
        labels = sorted(self.clusters.planners)
        self._next_published = (self._next_published + 1) % max(1, len(labels))
        self._publish(labels[self._next_published : self._next_published + 1])

    def _publish(self, labels: list[str]) -> None:
        planners = self.clusters.planners
        self._metrics.publish({label: planners[label].servers() for label in labels if label != self.busy}, planners)

    def publish_all(self) -> None:
        self._publish(list(self.clusters.planners))
