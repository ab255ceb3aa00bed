"""Learns when an opset is overdue, and decides whether a hedge would then do more good than harm."""

import numpy as np

from multiget.learning.health import hedge_delay
from multiget.learning.records import Cluster, Opset, Server, Servers
from multiget_solvers.kernels.jit import leaf

# Hedges may add this share to the work.
_BUDGET = 0.05
# This is added to the win rate, so that a few opsets are still hedged after all hedges have lost.
_EXPLORATION = 1 / 25


@leaf
def learn_hedge_delay(cluster: Cluster, server: Server, expected: float, took: float) -> None:
    """Follow a high quantile of lateness. A server that is late again and again is left out, or hedging would stop."""
    late = took - expected > hedge_delay(cluster, expected)
    if not (late and server.was_late):
        step = cluster.HEDGE_DELAY_STEP * (late - cluster.OVERDUE_SHARE * (cluster.hedge_win_rate + _EXPLORATION))
        cluster.hedge_delay_factor = max(cluster.hedge_delay_factor * (1 + step), cluster.MIN_HEDGE_DELAY_FACTOR)
        if late:
            remaining = min((took - expected - hedge_delay(cluster, expected)) / cluster.typical, 64)
            cluster.overdue_remaining += (remaining - cluster.overdue_remaining) / 16
    server.was_late = late


@leaf
def deposit(cluster: Cluster, work: float) -> None:
    cluster.hedge_budget = min(cluster.hedge_budget + _BUDGET * work / cluster.typical, cluster.HEDGE_BURST)


@leaf
def should_hedge(cluster: Cluster, servers: Servers, original: Opset, ours: bool, makespan: float, work: float) -> bool:
    """Whether to send a hedge of this makespan and work. If so, the work is charged to the budget.

    An opset is hedged only if its server has gone quiet or has answered a later one, never for a queue that moves.
    Another learner's opset is taken to be like the hedge, and to have just become overdue.
    """
    expected, elapsed, stalled = makespan, makespan + hedge_delay(cluster, makespan), True
    if ours:
        server, expected, elapsed = servers[original.row], original.expected, cluster.now - original.sent_at
        overtaken, heard = original.ticket <= server.answered_ticket, server.replied_at
        quiet = cluster.now - heard > hedge_delay(cluster, cluster.typical) or heard < original.sent_at
        stalled = original.replied_at == np.inf and (overtaken or quiet)
        server.suspect |= stalled and not overtaken and elapsed > expected
    lost = elapsed - expected > cluster.LOST_AFTER * hedge_delay(cluster, expected)
    left = cluster.ELAPSED_WEIGHT * elapsed + cluster.REMAINING_WEIGHT * cluster.overdue_remaining * cluster.typical
    calm = cluster.mean_wait < cluster.CALM_WAIT and cluster.hedge_win_rate > cluster.CALM_WIN_RATE
    worthwhile = calm or left - makespan > cluster.HEDGE_HARM * work * cluster.mean_wait
    if not (stalled and (lost or (cluster.hedge_budget > 0 and worthwhile))):
        return False
    cluster.hedge_budget = max(cluster.hedge_budget - work / cluster.typical, -cluster.HEDGE_BURST)
    return True
