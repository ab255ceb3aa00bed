"""Estimates what is ahead of a new opset at a server: our own pending opsets, and other callers' work.

A server is busy for `busy_fraction` of the base time, and the rest is the network's. `serial_fraction` is 1 for servers
that do one opset at a time, and less for those that do many at once. Other callers' work shows in a server's
*residual*, which is how much longer than expected its last reply took.
"""

import numpy as np

from multiget.learning.cost_model import work_of
from multiget.learning.records import RING, Cluster, Opset, Opsets, Server
from multiget_solvers.kernels.jit import leaf

# Only this many of a server's latest opsets are added up. Older ones are taken to be like them.
_DEPTH = 64
# Where reports may go to other learners, their absence means silence only once it is this unlikely to be chance.
_SIGNIFICANCE = 1 / 20


@leaf
def network_time(cluster: Cluster, rtt_factor: float, service_time_factor: float) -> float:
    return float(cluster.base * max(rtt_factor - cluster.busy_fraction * service_time_factor, 0.0))


@leaf
def backlog(cluster: Cluster, server: Server, opsets: Opsets, rtt_factor: float, service_time_factor: float) -> float:
    """How long from now our pending opsets would keep the server busy, if it did one at a time."""
    ticket, network = server.sent_ticket, network_time(cluster, rtt_factor, service_time_factor)
    work, until = 0.0, cluster.now
    for _ in range(_DEPTH):
        opset = opsets[ticket % RING]
        if ticket <= server.answered_ticket or opset.ticket != ticket:
            break
        work += cluster.base * rtt_factor - network + service_time_factor * work_of(cluster, opset.keys, opset.bytes)
        until, ticket = max(until, opset.sent_at + work), opset.previous
    else:
        work *= (server.sent_sequence - server.answered_sequence) / _DEPTH
    return float(max(until, server.replied_at - network + work) - cluster.now) if work else 0.0


@leaf
def lateness(cluster: Cluster, server: Server, rtt_factor: float, service_time_factor: float) -> tuple[float, float]:
    """How late the server's oldest pending opset is, allowing for the lag of reports, and its expected time."""
    if server.sent_ticket <= server.answered_ticket or not cluster.replies:
        return 0.0, cluster.typical
    if cluster.foreign_share > _SIGNIFICANCE and cluster.foreign_share**server.sent_since_report > _SIGNIFICANCE:
        return 0.0, cluster.typical
    work = service_time_factor * work_of(cluster, server.oldest_keys, server.oldest_bytes)
    expected = cluster.base * rtt_factor + work + cluster.per_opset * server.oldest_siblings
    begun = max(server.oldest_sent_at, server.replied_at - network_time(cluster, rtt_factor, service_time_factor))
    return max(cluster.now - cluster.report_lag - begun - expected, 0.0), expected


@leaf
def residual_now(cluster: Cluster, server: Server) -> float:
    half_lives = (cluster.now - server.replied_at) / (cluster.RESIDUAL_HALF_LIFE * cluster.typical)
    return float(server.residual / (1 + half_lives * half_lives))


@leaf
def load_from_others(cluster: Cluster, residual: float) -> float:
    """A residual counts as far as residuals have predicted the next ones. For a lone caller they predict nothing."""
    slope = cluster.RESIDUAL_WEIGHT * cluster.residual_covariance / (cluster.residual_variance + 1)
    return float(min(max(slope, 0.0), 1.0) * max(residual, 0.0))


@leaf
def recent_weight(cluster: Cluster, server: Server) -> float:
    """The factor by which the server's `recent_work` and `recent_keys` have decayed since they were stored."""
    return float(np.exp((server.recent_as_of - cluster.plans) / cluster.SHARE_WINDOW))


@leaf
def wait_from_share(cluster: Cluster, server: Server) -> float:
    """The wait that the server's share of our recent work implies, given that other callers choose as we do."""
    share = min(server.recent_work * recent_weight(cluster, server) / (cluster.mean_recent_work + 1), 3.0)
    return float(cluster.SHARE_WEIGHT * cluster.mean_wait * cluster.typical * share**cluster.SHARE_POWER)


@leaf
def _set_oldest(server: Server, opset: Opset) -> None:
    server.oldest_sent_at, server.oldest_siblings = opset.sent_at, opset.siblings
    server.oldest_keys, server.oldest_bytes = opset.keys, opset.bytes


@leaf
def enqueue(cluster: Cluster, server: Server, opsets: Opsets, opset: Opset, work: float) -> None:
    if server.sent_ticket <= server.answered_ticket:
        _set_oldest(server, opset)
    if opsets[server.sent_ticket % RING].ticket == server.sent_ticket:
        opsets[server.sent_ticket % RING].next = opset.ticket
    opset.previous, opset.next, server.sent_ticket = server.sent_ticket, 0, opset.ticket
    opset.sequence = server.sent_sequence = server.sent_sequence + 1
    server.sent_since_report += 1
    kept = recent_weight(cluster, server)
    server.recent_work = server.recent_work * kept + min(work / cluster.typical, 64)
    server.recent_keys, server.recent_as_of = server.recent_keys * kept + opset.keys, cluster.plans
    cluster.mean_recent_work += (server.recent_work - cluster.mean_recent_work) / 32


@leaf
def dequeue(cluster: Cluster, server: Server, opsets: Opsets, opset: Opset, ours: bool) -> None:
    """The server has answered this opset, so ours that were sent earlier are no longer pending, reported or not.

    About as many of our reports go to other learners as come here from them, so `foreign_share` estimates both.
    """
    cluster.foreign_share += ((not ours) - cluster.foreign_share) / 32
    ticket, server.sent_since_report = opset.ticket if ours else server.sent_ticket, 0
    for _ in range(_DEPTH):
        own = opsets[ticket % RING]
        if ticket <= server.answered_ticket or own.ticket != ticket:
            break
        if own.sent_at <= opset.sent_at:
            server.answered_ticket, server.answered_sequence = ticket, own.sequence
            _set_oldest(server, opsets[own.next % RING])
        ticket = own.previous


@leaf
def own_wait(opsets: Opsets, opset: Opset, network: float) -> float:
    """How long an answered opset waited behind our own, if the server does one at a time."""
    previous = opsets[opset.previous % RING]
    if previous.ticket == opset.previous and previous.replied_at <= opset.replied_at:
        return float(max(previous.replied_at - network - opset.sent_at, 0.0))
    return float(min(opset.backlog, (opset.replied_at - opset.sent_at) / 2))


@leaf
def learn_fractions(cluster: Cluster, wait: float, error: float, expected: float) -> None:
    """Take a gradient step, for an opset that waited behind our own and then was off its estimate by `error`."""
    step = cluster.QUEUE_LEARNING_RATE * error / (wait * wait + expected * expected)
    cluster.serial_fraction = min(max(cluster.serial_fraction + step * wait, cluster.MIN_SERIAL_FRACTION), 1.0)
    cluster.busy_fraction = min(max(cluster.busy_fraction + step * expected, 0.05), 1.0)


@leaf
def learn_residual(cluster: Cluster, server: Server, opset: Opset, residual: float) -> None:
    earlier, kept = opset.residual / cluster.typical, 1 - 1 / cluster.REPORT_WINDOW
    cluster.residual_variance = cluster.residual_variance * kept + earlier * earlier
    cluster.residual_covariance = cluster.residual_covariance * kept + earlier * residual / cluster.typical
    if opset.replied_at >= server.replied_at:
        server.residual, server.replied_at = residual, opset.replied_at


@leaf
def learn_mean_wait(cluster: Cluster, wait: float) -> None:
    wait = min(max(wait / cluster.typical, 0.0), cluster.MAX_WAIT)
    cluster.mean_wait += (wait - cluster.mean_wait) * max(1 / cluster.replies, 1 / 256)


@leaf
def learn_report_lag(cluster: Cluster, lag: float) -> None:
    """Keep a decaying maximum of the time that reports take to come. One very late report can only double it."""
    decayed = cluster.report_lag * (1 - 1 / cluster.REPORT_WINDOW)
    cluster.report_lag = max(decayed, np.minimum(lag, 2 * cluster.report_lag + cluster.typical))
