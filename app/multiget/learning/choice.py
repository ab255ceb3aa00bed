"""A plan: the draft, the price of each server, the solver, and then a try or a hedge's verdict."""

from typing import Any

import numpy as np

from multiget.learning.counters import HEDGES_REFUSED, HEDGES_SENT
from multiget.learning.draft import Draft, add_up, draw_up
from multiget.learning.hedging import earn, pays
from multiget.learning.issuing import issue
from multiget.learning.pricing import add_detours, set_terms
from multiget.learning.records import CLUSTERS, PARTS, SERVERS, TICKET_RING, TICKETS, Cluster, Servers, Tickets
from multiget.learning.reports import learn
from multiget.learning.sizes import TABLE, Table
from multiget.learning.tries import try_one
from multiget_solvers.auto.priced.search import search
from multiget_solvers.core.chance import below
from multiget_solvers.kernels.jit import FLOAT, FLOATS, INT, INTS, Floats, Ints, kernel, leaf

# The solver tries each server once, within this many looks at a replica. More tries gave no better reads.
_LOOKS = 1200
_LEAST_AGEING = 1 / 8
_MEMORY = CLUSTERS, SERVERS, TICKET_RING, TABLE, FLOATS


@leaf
def _work(cluster: Cluster, draft: Draft) -> float:
    work = 0.0
    for seen in draft.seen:
        work += seen.work + (seen.count > 0) * cluster.base * cluster.occupied
    return work


@leaf
def _put_the_lost_last(draft: Draft, placed: int, order: Ints) -> None:
    keys, at = len(order), 0
    for key in range(keys if placed < keys else 0):
        if at < placed and draft.position[at] == key:
            at += 1
        else:
            order[placed + key - at] = key


@kernel(*_MEMORY, FLOATS, INTS, INTS, INTS, INTS, INTS, INTS, FLOATS, FLOAT, INT, PARTS, INTS, keep_gil=True)
def choose(
    clusters: Cluster,
    servers: Servers,
    tickets: Tickets,
    table: Table,
    counters: Floats,
    reports: Floats,
    rows: Ints,
    set_start: Ints,
    members: Ints,
    set_of: Ints,
    key_hashes: Ints,
    priority: Ints,
    miss_probability: Floats,
    now: float,
    late: int,
    parts: Any,
    order: Ints,
) -> int:
    """Learn from the reports, then fill `parts` and return how many there are.

    `order` gets the keys' positions part by part, those with no replica last.
    """
    learn(clusters, servers, tickets, table, counters, reports)
    cluster, hedging = clusters[0], late != 0
    passed = max(now - cluster.now, 0.0)
    cluster.age += max(np.log1p(passed / cluster.typical), _LEAST_AGEING * (len(set_of) > 0))
    cluster.now = max(cluster.now, now)
    original = tickets[late % TICKETS]
    late_row = original.row if hedging and original.number == late else -1
    draft, problem = draw_up(
        cluster, servers, tickets, table, rows, set_start, members, set_of, key_hashes, priority, hedging, late_row
    )
    placed = len(problem.cost)
    _put_the_lost_last(draft, placed, order)
    if not placed or (hedging and placed < len(set_of)):
        counters[HEDGES_REFUSED] += hedging
        return 0

    tariff = set_terms(cluster, servers, draft, problem)
    if len(miss_probability):
        add_detours(cluster, draft, problem, miss_probability)
    tries = min(len(draft.seen), max(2, _LOOKS // len(problem.replica)))
    chosen = search(problem, tariff, below(cluster.chance, 2**30), tries)
    makespan = add_up(draft, problem, chosen)
    if not hedging:
        earn(cluster, _work(cluster, draft))
        cluster.plans += 1
        if try_one(cluster, servers, draft, problem, chosen, makespan):
            makespan = add_up(draft, problem, chosen)
    elif not pays(cluster, servers, original, late_row >= 0, makespan, _work(cluster, draft)):
        counters[HEDGES_REFUSED] += 1
        return 0
    count = issue(cluster, servers, tickets, draft, chosen, key_hashes, makespan, late, parts, order)
    counters[HEDGES_SENT] += count * hedging
    return count
