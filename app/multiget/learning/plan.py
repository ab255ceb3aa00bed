"""Makes one plan: builds the problem, prices the servers, solves it, and adds a probe or decides on a hedge."""

from typing import Any

import numpy as np

from multiget.learning.candidates import Candidates, assign, build_problem
from multiget.learning.counters import HEDGES_REFUSED, HEDGES_SENT
from multiget.learning.hedging import deposit, should_hedge
from multiget.learning.opsets import record_opsets
from multiget.learning.pricing import price_servers
from multiget.learning.probes import add_probe
from multiget.learning.records import CLUSTERS, OPSETS, PLANNED, RING, SERVERS, Cluster, Opsets, Servers
from multiget.learning.reports import learn
from multiget.learning.sizes import TABLE, Table
from multiget_solvers.auto.priced.search import search
from multiget_solvers.core.chance import below
from multiget_solvers.kernels.jit import FLOAT, FLOATS, INT, INTS, Floats, Ints, array, kernel, leaf

# The solver opens or closes each server once, or as many as it can while it visits this many replicas in all.
_MAX_VISITS = 1200
# Ticks pass even if the clock stands still.
_MIN_TICKS = 1 / 8
_STATE = CLUSTERS, SERVERS, OPSETS, TABLE, FLOATS


@leaf
def _put_unavailable_last(candidates: Candidates, placed: int, order: Ints) -> None:
    keys, at = len(order), 0
    for key in range(keys if placed < keys else 0):
        if at < placed and candidates.position[at] == key:
            at += 1
        else:
            order[placed + key - at] = key


@kernel(*_STATE, FLOATS, INTS, INTS, INTS, INTS, INTS, INTS, FLOATS, FLOAT, INT, array(PLANNED), INTS, keep_gil=True)
def make_plan(
    clusters: Cluster,
    servers: Servers,
    opsets: Opsets,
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
    planned: Any,
    order: Ints,
) -> int:
    """Learn from the reports, then fill `planned` and `order` for `Learner.plan`. Returns the number of opsets."""
    learn(clusters, servers, opsets, table, counters, reports)
    cluster, hedging = clusters[0], late != 0
    passed = max(now - cluster.now, 0.0)
    cluster.ticks += max(np.log1p(passed / cluster.typical), _MIN_TICKS * (len(set_of) > 0))
    cluster.now = max(cluster.now, now)
    original = opsets[late % RING]
    late_row = original.row if hedging and original.ticket == late else -1
    candidates, problem = build_problem(
        cluster, servers, opsets, table, rows, set_start, members, set_of, key_hashes, priority, hedging, late_row
    )
    placed = len(problem.cost)
    _put_unavailable_last(candidates, placed, order)
    if not placed or (hedging and placed < len(set_of)):
        counters[HEDGES_REFUSED] += hedging
        return 0

    tariff = price_servers(cluster, servers, candidates, problem, miss_probability)
    moves = min(len(candidates.servers), max(2, _MAX_VISITS // len(problem.replica)))
    chosen = search(problem, tariff, below(cluster.random_state, 2**30), moves)
    makespan, work = assign(cluster, candidates, problem, chosen)
    if not hedging:
        deposit(cluster, work)
        cluster.plans += 1
        if add_probe(cluster, servers, candidates, problem, chosen, makespan):
            makespan, _ = assign(cluster, candidates, problem, chosen)
    elif not should_hedge(cluster, servers, original, late_row >= 0, makespan, work):
        counters[HEDGES_REFUSED] += 1
        return 0
    count = record_opsets(cluster, servers, opsets, candidates, chosen, key_hashes, makespan, late, planned, order)
    counters[HEDGES_SENT] += count * hedging
    return count
