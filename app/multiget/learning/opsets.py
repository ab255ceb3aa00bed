"""Groups a plan's keys into opsets, and records each under the ticket by which its report will find it."""

from typing import Any

import numpy as np

from multiget.learning.candidates import LAST_RESORT, Candidates
from multiget.learning.health import hedge_delay
from multiget.learning.queue import enqueue
from multiget.learning.records import KEY_RING, RING, Cluster, Opsets, Servers
from multiget_solvers.kernels.jit import Ints, leaf


@leaf
def _can_hedge(candidates: Candidates, key: int, server: int) -> bool:
    for edge in range(candidates.start[key], candidates.start[key + 1]):
        other = candidates.replicas[edge]
        if other != server and candidates.servers[other].priority > LAST_RESORT:
            return True
    return False


@leaf
def record_opsets(
    cluster: Cluster,
    servers: Servers,
    opsets: Opsets,
    candidates: Candidates,
    chosen: Ints,
    key_hashes: Ints,
    makespan: float,
    late: int,
    planned: Any,
    order: Ints,
) -> int:
    """Fill `planned`, and `order` with the keys' positions. Returns the number of opsets."""
    count = placed = 0
    for candidate in candidates.servers:
        candidate.opset, candidate.next_place = count, placed
        count, placed = count + (candidate.keys > 0), placed + candidate.keys
    for candidate in candidates.servers:
        if candidate.keys:
            ticket, expected, overdue = cluster.next_ticket + candidate.opset, 0.0, np.inf
            if cluster.replies:
                expected = candidate.load + candidate.work + (count - 1) * cluster.per_opset
                overdue = max(expected + hedge_delay(cluster, expected), cluster.OVERDUE_PLAN_SHARE * makespan)
            out, opset = planned[candidate.opset], opsets[ticket % RING]
            out.server, out.ticket, out.keys = candidate.server, ticket, candidate.keys
            out.expected, out.overdue = expected, overdue
            opset.ticket, opset.row, opset.hedge_of, opset.keys = ticket, candidate.row, late, candidate.keys
            opset.sent_at, opset.replied_at, opset.expected, opset.bytes = cluster.now, np.inf, expected, 0.0
            opset.first_key, opset.siblings = cluster.next_key + candidate.next_place, count - 1
            opset.backlog, opset.residual = candidate.backlog, candidate.residual
    for key, one in enumerate(chosen):
        candidate, position = candidates.servers[one], candidates.position[key]
        order[candidate.next_place] = position
        cluster.key_hashes[(cluster.next_key + candidate.next_place) & KEY_RING - 1] = key_hashes[position]
        candidate.next_place += 1
        opsets[planned[candidate.opset].ticket % RING].bytes += candidates.size[key]
        if not _can_hedge(candidates, key, one):
            planned[candidate.opset].overdue = np.inf
    cluster.next_ticket, cluster.next_key = cluster.next_ticket + count, cluster.next_key + placed
    for candidate in candidates.servers:
        if candidate.keys:
            server = servers[candidate.row]
            work = candidate.service_time_factor * cluster.base * cluster.busy_fraction + candidate.work
            enqueue(cluster, server, opsets, opsets[planned[candidate.opset].ticket % RING], work)
            server.sent_at, server.idle_since_tick = cluster.now, cluster.ticks
    return count
