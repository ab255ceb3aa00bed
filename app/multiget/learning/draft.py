"""From the measures to a problem for the solver: each key's cost and fittest replicas, and what is known of those."""

from typing import Any, NamedTuple

import numpy as np

from multiget.learning.health import SILENT, state_of
from multiget.learning.peers import work_of
from multiget.learning.queue import hint, lateness, own_backlog, trust
from multiget.learning.records import SEEN, Cluster, Server, Servers, Tickets
from multiget.learning.sizes import Table, size_of
from multiget.learning.speed import multiples
from multiget_solvers.core.arrays import ints, zeros
from multiget_solvers.core.problem import Problem
from multiget_solvers.kernels.jit import Floats, Ints, leaf, step

# A server's priority, as the caller gives it. One that is silent or resting falls to UNFIT: the last resort.
DOWN, UNFIT, USABLE, PREFERRED = range(4)
# A late server is expected to need this many times its lateness still.
_AS_LONG_AGAIN = 1.7


class Draft(NamedTuple):
    """The keys that have a live replica, and the servers that hold them, both numbered as in the problem."""

    seen: Any
    position: Ints  # each key's place in the request
    size: Floats
    # Key j's live replicas are holders[begin[j]:begin[j + 1]]. The problem has only those of priority floor[j].
    begin: Ints
    holders: Ints
    floor: Ints


@leaf
def _look_at(cluster: Cluster, server: Server, tickets: Tickets, priority: int, seen: Any) -> None:
    far, slow = multiples(cluster, server)
    late, expected = lateness(cluster, server, far, slow)
    seen.state = state_of(cluster, server, far, slow, late, expected)
    seen.given, seen.priority = priority, UNFIT if seen.state >= SILENT else priority
    seen.base, seen.slow, seen.hint = cluster.base * far, slow, hint(cluster, server)
    seen.ahead = own_backlog(cluster, server, tickets, far, slow)
    others = max(trust(cluster) * seen.hint, -seen.base / 2)
    seen.load = seen.base + cluster.serial * seen.ahead + others + _AS_LONG_AGAIN * late


@step
def draw_up(
    cluster: Cluster,
    servers: Servers,
    tickets: Tickets,
    table: Table,
    rows: Ints,
    set_start: Ints,
    members: Ints,
    set_of: Ints,
    key_hashes: Ints,
    priority: Ints,
    hedging: bool,
    late_row: int,
) -> tuple[Draft, Problem]:
    """A hedge may leave the preferred servers, but goes to no unfit one, and not to the row that is late."""
    total, edges = len(set_of), 0
    for one in set_of:
        edges += set_start[one + 1] - set_start[one]
    seen, number = np.empty(min(edges, len(rows)), SEEN), ints(len(rows), -1)
    start, replica, begin, holders = ints(total + 1, 0), ints(edges, 0), ints(total + 1, 0), ints(edges, 0)
    position, floor, cost, size = ints(total, 0), ints(total, 0), zeros(total), zeros(total)
    n = m = 0
    for key, one in enumerate(set_of):
        held, best = begin[n], USABLE if hedging else UNFIT
        for at in range(set_start[one], set_start[one + 1]):
            server = members[at]
            if priority[server] == DOWN or rows[server] == late_row:
                continue
            if number[server] < 0:
                _look_at(cluster, servers[rows[server]], tickets, USABLE if hedging else priority[server], seen[m])
                number[server], seen[m].server, seen[m].row, seen[m].holds, m = m, server, rows[server], 0, m + 1
            holders[held], held, best = number[server], held + 1, max(best, seen[number[server]].priority)
        edge = start[n]
        for at in range(begin[n], held):
            if seen[holders[at]].priority == best:
                replica[edge], edge = holders[at], edge + 1
                seen[holders[at]].holds += 1
        if edge > start[n]:
            position[n], floor[n], size[n] = key, best, size_of(cluster, table, key_hashes[key])
            cost[n], start[n + 1], begin[n + 1] = work_of(cluster, 1.0, size[n]), edge, held
            n += 1
    speed = zeros(m)
    for one in range(m):
        speed[one] = 1 / seen[one].slow
    problem = Problem(cost[:n], start[: n + 1], replica[: start[n]], zeros(m), speed)
    return Draft(seen[:m], position, size, begin, holders, floor), problem


@leaf
def add_up(draft: Draft, problem: Problem, chosen: Ints) -> float:
    """Fill in each server's work and count. Returns the makespan."""
    for seen in draft.seen:
        seen.work, seen.count = 0.0, 0
    makespan = 0.0
    for key, one in enumerate(chosen):
        seen = draft.seen[one]
        seen.work += problem.cost[key] * seen.slow
        seen.count += 1
        makespan = max(makespan, seen.load + seen.work)
    return makespan
