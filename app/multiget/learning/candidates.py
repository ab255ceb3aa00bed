"""Builds the solver's problem: each key's cost, and the replicas of the highest priority that hold it."""

from typing import Any, NamedTuple

import numpy as np

from multiget.learning.cost_model import work_of
from multiget.learning.health import SILENT, state_of
from multiget.learning.queue import backlog, lateness, load_from_others, residual_now
from multiget.learning.records import Cluster, Opsets, Server, Servers
from multiget.learning.sizes import Table, size_of
from multiget.learning.speed import factors
from multiget_solvers.core.arrays import ints, zeros
from multiget_solvers.core.problem import Problem
from multiget_solvers.kernels.jit import Floats, Ints, leaf, step

# A server's priority. The caller gives DOWN, USABLE or PREFERRED, and a silent or ejected server falls to LAST_RESORT.
DOWN, LAST_RESORT, USABLE, PREFERRED = range(4)

# A candidate is a server that holds one of a plan's keys. It may be given `eligible` keys, and is given `keys`.
_COUNTS = "server", "row", "state", "given_priority", "priority", "eligible", "keys", "opset", "next_place"
_TIMES = "base", "service_time_factor", "load", "backlog", "residual", "work"
_CANDIDATE = np.dtype([(name, np.int64) for name in _COUNTS] + [(name, np.float64) for name in _TIMES], align=True)


class Candidates(NamedTuple):
    """The keys that have a live replica, and the servers that hold them, both numbered as in the problem."""

    servers: Any
    position: Ints  # each key's place in the request
    size: Floats
    # Key j's live replicas are replicas[start[j]:start[j + 1]]. The problem has only those of priority[j].
    start: Ints
    replicas: Ints
    priority: Ints


@leaf
def _estimate(cluster: Cluster, server: Server, opsets: Opsets, priority: int, candidate: Any) -> None:
    rtt_factor, service_time_factor = factors(cluster, server)
    late, expected = lateness(cluster, server, rtt_factor, service_time_factor)
    candidate.state = state_of(cluster, server, rtt_factor, service_time_factor, late, expected)
    candidate.given_priority, candidate.priority = priority, LAST_RESORT if candidate.state >= SILENT else priority
    candidate.base, candidate.service_time_factor = cluster.base * rtt_factor, service_time_factor
    candidate.backlog = backlog(cluster, server, opsets, rtt_factor, service_time_factor)
    candidate.residual, candidate.eligible = residual_now(cluster, server), 0
    own, others = cluster.serial_fraction * candidate.backlog, load_from_others(cluster, candidate.residual)
    candidate.load = candidate.base + own + others + cluster.LATENESS_WEIGHT * late


@step
def build_problem(
    cluster: Cluster,
    servers: Servers,
    opsets: Opsets,
    table: Table,
    rows: Ints,
    set_start: Ints,
    members: Ints,
    set_of: Ints,
    key_hashes: Ints,
    priority: Ints,
    hedging: bool,
    late_row: int,
) -> tuple[Candidates, Problem]:
    """A hedge may leave the preferred servers, but goes neither to a last resort nor to the server that is late."""
    total, edges = len(set_of), 0
    for one in set_of:
        edges += set_start[one + 1] - set_start[one]
    found, index = np.empty(min(edges, len(rows)), _CANDIDATE), ints(len(rows), -1)
    start, replica, live_start, live = ints(total + 1, 0), ints(edges, 0), ints(total + 1, 0), ints(edges, 0)
    position, key_priority, cost, size = ints(total, 0), ints(total, 0), zeros(total), zeros(total)
    n = m = 0  # the keys and the candidates so far
    for key, one in enumerate(set_of):
        end, best = live_start[n], USABLE if hedging else LAST_RESORT
        for at in range(set_start[one], set_start[one + 1]):
            server = members[at]
            if priority[server] == DOWN or rows[server] == late_row:
                continue
            if index[server] < 0:
                _estimate(cluster, servers[rows[server]], opsets, USABLE if hedging else priority[server], found[m])
                index[server], found[m].server, found[m].row, m = m, server, rows[server], m + 1
            live[end], end, best = index[server], end + 1, max(best, found[index[server]].priority)
        edge = start[n]
        for at in range(live_start[n], end):
            if found[live[at]].priority == best:
                replica[edge], edge = live[at], edge + 1
                found[live[at]].eligible += 1
        if edge > start[n]:
            position[n], key_priority[n], size[n] = key, best, size_of(cluster, table, key_hashes[key])
            cost[n], start[n + 1], live_start[n + 1] = work_of(cluster, 1.0, size[n]), edge, end
            n += 1
    speed = zeros(m)
    for one in range(m):
        speed[one] = 1 / found[one].service_time_factor
    problem = Problem(cost[:n], start[: n + 1], replica[: start[n]], zeros(m), speed)
    return Candidates(found[:m], position, size, live_start, live, key_priority), problem


@leaf
def assign(cluster: Cluster, candidates: Candidates, problem: Problem, chosen: Ints) -> tuple[float, float]:
    """Fill in each candidate's work and keys. Returns the makespan, and the time that all the servers are busy."""
    for candidate in candidates.servers:
        candidate.work, candidate.keys = 0.0, 0
    makespan = busy = 0.0
    for key, one in enumerate(chosen):
        candidate = candidates.servers[one]
        candidate.work += problem.cost[key] * candidate.service_time_factor
        candidate.keys += 1
    for candidate in candidates.servers:
        if candidate.keys:
            makespan = max(makespan, candidate.load + candidate.work)
            busy += candidate.work + cluster.base * cluster.busy_fraction
    return makespan, busy
