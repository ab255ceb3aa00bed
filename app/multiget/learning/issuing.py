"""From an assignment to a plan's parts, each with the ticket that its report will find."""

from typing import Any

import numpy as np

from multiget.learning.draft import UNFIT, Draft
from multiget.learning.health import grace
from multiget.learning.queue import add_work, enqueue
from multiget.learning.records import MARKS, TICKETS, Cluster, Servers, Tickets
from multiget.learning.survey import count_keys
from multiget_solvers.kernels.jit import Ints, leaf

# No hedge is due before this share of the whole plan's time, since the caller waits that long anyway.
_PLAN_SHARE = 0.45


@leaf
def _has_spare(draft: Draft, key: int, server: int) -> bool:
    for edge in range(draft.begin[key], draft.begin[key + 1]):
        if draft.holders[edge] != server and draft.seen[draft.holders[edge]].priority > UNFIT:
            return True
    return False


@leaf
def issue(
    cluster: Cluster,
    servers: Servers,
    tickets: Tickets,
    draft: Draft,
    chosen: Ints,
    key_hashes: Ints,
    makespan: float,
    late: int,
    parts: Any,
    order: Ints,
) -> int:
    """Fill `parts`, and `order` with their keys' positions. Returns how many parts there are."""
    count = placed = 0
    others = -1
    for seen in draft.seen:
        others += seen.count > 0
    handling = others * cluster.per_part
    for seen in draft.seen:
        if seen.count:
            part, ticket = parts[count], tickets[cluster.next_ticket % TICKETS]
            part.server, part.ticket, part.count = seen.server, cluster.next_ticket, seen.count
            part.expected, part.overdue = 0.0, np.inf
            if cluster.replies:
                part.expected = seen.load + seen.work + handling
                part.overdue = max(part.expected + grace(cluster, part.expected), _PLAN_SHARE * makespan)
            ticket.number, ticket.row, ticket.hedges, ticket.count = part.ticket, seen.row, late, part.count
            ticket.sent, ticket.replied, ticket.expected, ticket.bytes = cluster.now, np.inf, part.expected, 0.0
            ticket.first_mark, ticket.ahead, ticket.hint = cluster.next_mark + placed, seen.ahead, seen.hint
            ticket.others = others
            seen.part, seen.next_place = count, placed
            count, placed, cluster.next_ticket = count + 1, placed + part.count, cluster.next_ticket + 1
    for key, one in enumerate(chosen):
        seen, position = draft.seen[one], draft.position[key]
        order[seen.next_place] = position
        cluster.key_hashes[(cluster.next_mark + seen.next_place) & MARKS - 1] = key_hashes[position]
        seen.next_place += 1
        tickets[parts[seen.part].ticket % TICKETS].bytes += draft.size[key]
        if not _has_spare(draft, key, one):
            parts[seen.part].overdue = np.inf
    cluster.next_mark += placed
    for seen in draft.seen:
        if seen.count:
            server = servers[seen.row]
            enqueue(server, tickets, tickets[parts[seen.part].ticket % TICKETS])
            add_work(cluster, server, seen.slow * cluster.base * cluster.occupied + seen.work)
            count_keys(cluster, server, seen.count)
            server.sent_at, server.sent_age = cluster.now, cluster.age
    return count
