"""A probe gives one key to a server that plans have been passing over, to keep its estimates up to date."""

from multiget.learning.candidates import Candidates
from multiget.learning.health import SILENT, intervals_idle, note_probe
from multiget.learning.records import Cluster, Servers
from multiget_solvers.core.problem import Problem
from multiget_solvers.kernels.jit import Ints, leaf


@leaf
def _probe_key(candidates: Candidates, problem: Problem, server: int, room: float) -> tuple[int, bool]:
    """Returns the server's largest key that costs no more than `room`, or else its smallest, and whether it fits."""
    best, fits, priority = -1, False, candidates.servers[server].given_priority
    for key, cost in enumerate(problem.cost):
        for edge in range(candidates.start[key], candidates.start[key + 1]):
            if candidates.replicas[edge] == server and priority >= candidates.priority[key]:
                if cost <= room:
                    best, fits = key if not fits or cost > problem.cost[best] else best, True
                elif best < 0 or (not fits and cost < problem.cost[best]):
                    best = key
    return best, fits


@leaf
def add_probe(
    cluster: Cluster, servers: Servers, candidates: Candidates, problem: Problem, chosen: Ints, makespan: float
) -> bool:
    """Move a key to the server whose probe is most overdue, if one is due. Returns whether it did."""
    most, due = 1.0, -1
    for one, candidate in enumerate(candidates.servers):
        if not candidate.keys and cluster.replies + servers[candidate.row].failures:
            idle = intervals_idle(cluster, servers[candidate.row], candidate.state)
            if candidate.state >= SILENT and idle >= 1:  # Its probe is always costly, so waiting would gain nothing.
                idle *= cluster.COSTLY_PROBE_INTERVALS
            if idle >= most:
                most, due = idle, one
    if due < 0:
        return False
    candidate = candidates.servers[due]
    key, fits = _probe_key(candidates, problem, due, (makespan - candidate.load) / candidate.service_time_factor)
    if key < 0 or not (fits or most >= cluster.COSTLY_PROBE_INTERVALS):
        return False
    chosen[key] = due
    if candidate.state < SILENT:
        note_probe(cluster, servers[candidate.row])
    else:
        candidate.load = candidate.base  # If the server is still silent, the probe must become overdue soon.
    return True
