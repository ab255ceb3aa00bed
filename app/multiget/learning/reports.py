"""Feeding reports to the measures."""

import numpy as np

from multiget.learning.counters import (
    ESTIMATE_RATIO,
    ESTIMATE_RATIO_AT,
    FAILED_READS,
    HEDGES_WON,
    READ_SECONDS,
    READ_SECONDS_AT,
)
from multiget.learning.health import note_failure, note_reply
from multiget.learning.hedging import learn_patience
from multiget.learning.peers import add_sample, work_of
from multiget.learning.queue import (
    dequeue,
    learn_lag,
    learn_owner,
    learn_queueing,
    learn_surprise,
    learn_wait,
    trip,
    waited,
)
from multiget.learning.records import (
    CLUSTERS,
    MARKS,
    SERVERS,
    TICKET_RING,
    TICKETS,
    Cluster,
    Server,
    Servers,
    Ticket,
    Tickets,
)
from multiget.learning.sizes import LARGEST, TABLE, Table, learn_size, size_of
from multiget.learning.speed import learn_speed, multiples, scatter
from multiget_solvers.kernels.jit import FLOATS, Floats, kernel, leaf

# A report is these numbers, its sizes and its key hashes. One that is not given is NaN, and a size of NaN is a miss.
_TICKET, _ROW, _NOW, _TOOK, _FAILED, _SIZES, _MARKS, _HEAD = range(8)
# A clock may be too coarse to see a reply at all; no reply takes a year.
_SHORTEST, _LONGEST = 1e-4, 3e10
# Waiting behind our own opsets counts for this much in the cluster's mean wait.
_OWN_WAIT = 0.58
# An opset that queued is timed less surely, by this share of its wait.
_BLUR = 0.1
# A surprise counts for at most this many spreads. A pause that has ended says nothing of the queue.
_MOST_SURPRISE = 5.3
_READ_MS, _RATIOS = np.array(READ_SECONDS) * 1000, np.array(ESTIMATE_RATIO)


@leaf
def _count(counters: Floats, at: int, bounds: Floats, value: float, unit: float) -> None:
    place = 0
    while place < len(bounds) and value > bounds[place]:
        place += 1
    counters[at + place] += 1
    counters[at + len(bounds) + 1] += min(value, 100 * bounds[len(bounds) - 1]) * unit


@leaf
def _learn_sizes(cluster: Cluster, table: Table, report: Floats, first_mark: int) -> float:
    """Returns the opset's bytes. The key_hashes are the report's own, or else in the ring from `first_mark` on."""
    sizes, key_hashes, total = int(report[_SIZES]), int(report[_MARKS]), 0.0
    for key in range(max(sizes, key_hashes)):
        key_hash = (
            int(report[_HEAD + sizes + key]) if key_hashes else cluster.key_hashes[(first_mark + key) & MARKS - 1]
        )
        if sizes:
            size = min(report[_HEAD + key], LARGEST) if report[_HEAD + key] >= 0 else -1.0
            if key_hashes or first_mark >= 0:
                learn_size(cluster, table, key_hash, size)
        else:
            size = size_of(cluster, table, key_hash)
        total += max(size, 0.0)
    return total


@leaf
def _learn_time(cluster: Cluster, server: Server, tickets: Tickets, ticket: Ticket) -> None:
    took, work = ticket.replied - ticket.sent, work_of(cluster, ticket.count, ticket.bytes)
    far, slow = multiples(cluster, server)
    expected = cluster.base * far + work * slow
    wait = waited(cluster, tickets, ticket, trip(cluster, far, slow)) if cluster.replies else 0.0
    served = max(took - cluster.serial * wait, min(took, expected) / 8, _SHORTEST)
    handling = cluster.per_part * ticket.others
    verdict, miss = learn_speed(cluster, server, work, served - handling, _BLUR * wait)
    took -= handling
    if wait > 0:
        learn_queueing(cluster, wait, miss, expected)
    most = _MOST_SURPRISE * scatter(cluster, expected)
    surprise = min(max(took - expected - cluster.serial * ticket.ahead, -most), most)
    learn_surprise(cluster, server, ticket.replied, surprise, ticket.hint)
    note_reply(server, ticket.sent, verdict)
    add_sample(cluster, far, slow, ticket.count, ticket.bytes, ticket.others, served)
    learn_wait(cluster, took - expected - (1 - _OWN_WAIT) * wait)


@kernel(CLUSTERS, SERVERS, TICKET_RING, TABLE, FLOATS, FLOATS, keep_gil=True)
def learn(
    clusters: Cluster, servers: Servers, tickets: Tickets, table: Table, counters: Floats, reports: Floats
) -> None:
    """Another learner's ticket still teaches, if it has a row and a time. A repeated one is passed over."""
    cluster, at = clusters[0], 0
    while at < len(reports):
        report = reports[at:]
        at += _HEAD + int(report[_SIZES]) + int(report[_MARKS])
        number, row, now, took = int(report[_TICKET]), int(report[_ROW]), report[_NOW], report[_TOOK]
        ticket = tickets[number % TICKETS]
        known = number > 0 and ticket.number == number and (row < 0 or row == ticket.row)
        if known:
            if ticket.replied < np.inf:
                continue
            took = took if took >= 0 else now - ticket.sent
        elif row >= 0 and took >= 0:
            ticket = tickets[TICKETS]  # a spare, outside the ring
            ticket.row, ticket.sent, ticket.before = row, now - min(took, _LONGEST), -1
            ticket.count = max(int(report[_SIZES]), int(report[_MARKS]))
        else:
            continue
        server, took = servers[ticket.row], min(max(took, _SHORTEST), _LONGEST)
        ticket.replied = ticket.sent + took
        if known:
            dequeue(server, tickets, ticket)
        learn_owner(cluster, server, tickets, known, ticket.sent)
        if report[_FAILED]:
            counters[FAILED_READS] += 1
            note_failure(cluster, server, ticket.sent if known else now, now)
        else:
            _count(counters, READ_SECONDS_AT, _READ_MS, took, 0.001)
            if ticket.count in (report[_SIZES], report[_MARKS]) and ticket.count:
                kept = known and cluster.next_mark - ticket.first_mark <= MARKS
                ticket.bytes = _learn_sizes(cluster, table, report, ticket.first_mark if kept else -1)
            if known and ticket.expected:
                _count(counters, ESTIMATE_RATIO_AT, _RATIOS, took / ticket.expected, 1.0)
                learn_patience(cluster, server, ticket.expected, took)
                original = tickets[ticket.hedges % TICKETS]
                if ticket.hedges:
                    won = original.number != ticket.hedges or original.replied > ticket.replied
                    counters[HEDGES_WON] += won
                    cluster.won += (won - cluster.won) / 16
            if ticket.count:
                _learn_time(cluster, server, tickets, ticket)
            else:
                note_reply(server, ticket.sent, 0)
        if known:
            learn_lag(cluster, now - ticket.replied)
        # A time that reaches into the future must not make later opsets seem to have waited for it.
        ticket.replied, server.heard_at = min(ticket.replied, now), min(server.heard_at, now)
