"""The jobs as every flow-time algorithm sees them."""

from typing import NamedTuple

import numpy as np

from multiget_solvers.kernels.jit import FLOATS, INTS, Flags, Floats, Ints


class Jobs(NamedTuple):
    """Jobs in order of release. An edge is one job on one server; job ``j`` has edges ``start[j]:start[j + 1]``.

    An assignment is one edge for each job. Releases may be timestamps, far larger than any cost, so a cost is never
    added to one: only their differences are used.
    """

    release: Floats
    start: Ints
    job: Ints
    server: Ints
    cost: Floats

    def cheapest(self) -> Floats:
        """Each job's least cost."""
        return np.minimum.reduceat(self.cost, self.start[:-1])

    def best_edges(self, measure: Floats) -> Ints:
        """The assignment that gives each job its edge of least measure."""
        return np.lexsort((measure, self.job))[self.start[:-1]]

    def restricted(self, keep: Flags) -> tuple["Jobs", Ints]:
        """These edges alone, without the jobs that have none of them, and the number that each edge had before."""
        edges = np.flatnonzero(keep)
        left, first, job = np.unique(self.job[edges], return_index=True, return_inverse=True)
        return Jobs(self.release[left], np.append(first, len(edges)), job, self.server[edges], self.cost[edges]), edges


JOBS = Jobs._make((FLOATS, INTS, INTS, INTS, FLOATS))


def by_server(server: Ints) -> list[Ints]:
    """The positions of each server that occurs, in their order."""
    order = np.argsort(server, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(server[order])) + 1) if len(order) else []


def without_idle_time(jobs: Jobs) -> Floats:
    """Releases counted from 0, less the time in which every server must be idle. No flow changes by that."""
    dearest = np.maximum.reduceat(jobs.cost, jobs.start[:-1]).tolist()
    gaps, backlog = [0.0], 0.0
    for cost, gap in zip(dearest, np.diff(jobs.release).tolist(), strict=False):
        gaps.append(min(gap, backlog + cost))
        backlog += cost - gaps[-1]
    return np.cumsum(gaps)
