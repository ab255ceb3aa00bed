"""Updates every estimate from a batch of reports."""

import numpy as np

from multiget.learning.cost_model import add_sample, work_of
from multiget.learning.counters import (
    ESTIMATE_RATIO,
    ESTIMATE_RATIO_AT,
    FAILED_READS,
    HEDGES_WON,
    READ_SECONDS,
    READ_SECONDS_AT,
)
from multiget.learning.health import note_failure, note_reply
from multiget.learning.hedging import learn_hedge_delay
from multiget.learning.queue import (
    dequeue,
    learn_fractions,
    learn_mean_wait,
    learn_report_lag,
    learn_residual,
    network_time,
    own_wait,
)
from multiget.learning.records import CLUSTERS, KEY_RING, OPSETS, RING, SERVERS, Cluster, Opset, Opsets, Server, Servers
from multiget.learning.sizes import MAX_SIZE, TABLE, Table, learn_size, size_of
from multiget.learning.speed import factors, learn_speed, usual_error
from multiget_solvers.kernels.jit import FLOATS, Floats, kernel, leaf

# A report is these numbers, then its sizes, then its key hashes. NaN means not given, or for a size, a miss.
_TICKET, _ROW, _NOW, _TOOK, _FAILED, _SIZES, _KEY_HASHES, _HEADER = range(8)
# A clock may be too coarse to see a reply at all, and no reply takes a year.
_MIN_TIME, _MAX_TIME = 1e-4, 3e10
_READ_MS, _RATIOS = np.array(READ_SECONDS) * 1000, np.array(ESTIMATE_RATIO)


@leaf
def _add_to_histogram(counters: Floats, at: int, bounds: Floats, value: float, unit: float) -> None:
    bucket = 0
    while bucket < len(bounds) and value > bounds[bucket]:
        bucket += 1
    counters[at + bucket] += 1
    counters[at + len(bounds) + 1] += min(value, 100 * bounds[len(bounds) - 1]) * unit


@leaf
def _learn_sizes(cluster: Cluster, table: Table, report: Floats, first_key: int) -> float:
    """Returns the opset's bytes. The key hashes are in the report, or else in the ring, unless `first_key` is -1."""
    sizes, hashes, total = int(report[_SIZES]), int(report[_KEY_HASHES]), 0.0
    for key in range(max(sizes, hashes)):
        in_ring = (first_key + key) & KEY_RING - 1
        key_hash = int(report[_HEADER + sizes + key]) if hashes else cluster.key_hashes[in_ring]
        if sizes:
            size = min(report[_HEADER + key], MAX_SIZE) if report[_HEADER + key] >= 0 else -1.0
            if hashes or first_key >= 0:
                learn_size(cluster, table, key_hash, size)
        else:
            size = size_of(cluster, table, key_hash)
        total += max(size, 0.0)
    return total


@leaf
def _learn_time(cluster: Cluster, server: Server, opsets: Opsets, opset: Opset) -> bool:
    """Returns whether the server seems to be recovering from being slow."""
    took, work = opset.replied_at - opset.sent_at, work_of(cluster, opset.keys, opset.bytes)
    rtt_factor, service_time_factor = factors(cluster, server)
    expected, caller_time = cluster.base * rtt_factor + work * service_time_factor, cluster.per_opset * opset.siblings
    wait = own_wait(opsets, opset, network_time(cluster, rtt_factor, service_time_factor)) if cluster.replies else 0.0
    without_wait = max(took - cluster.serial_fraction * wait, min(took, expected) / 8, _MIN_TIME)
    recovering, error = learn_speed(cluster, server, work, without_wait - caller_time, wait)
    if wait > 0:
        learn_fractions(cluster, wait, error, expected)
    # The residual is clipped, because a pause that has ended says nothing of the queue.
    excess, most = took - caller_time - expected, cluster.MAX_RESIDUAL * usual_error(cluster, expected)
    learn_residual(cluster, server, opset, min(max(excess - cluster.serial_fraction * opset.backlog, -most), most))
    add_sample(cluster, opset, rtt_factor, service_time_factor, without_wait)
    learn_mean_wait(cluster, excess - (1 - cluster.OWN_WAIT_WEIGHT) * wait)
    return recovering


@kernel(CLUSTERS, SERVERS, OPSETS, TABLE, FLOATS, FLOATS, keep_gil=True)
def learn(clusters: Cluster, servers: Servers, opsets: Opsets, table: Table, counters: Floats, reports: Floats) -> None:
    """A report of another learner's opset is used if it has a row and a time. A repeated report is ignored."""
    cluster, at = clusters[0], 0
    while at < len(reports):
        report = reports[at:]
        at += _HEADER + int(report[_SIZES]) + int(report[_KEY_HASHES])
        ticket, row, now, took = int(report[_TICKET]), int(report[_ROW]), report[_NOW], report[_TOOK]
        opset = opsets[ticket % RING]
        ours = ticket > 0 and opset.ticket == ticket and (row < 0 or row == opset.row)
        if ours and opset.replied_at == np.inf:
            took = took if took >= 0 else now - opset.sent_at
        elif not ours and row >= 0 and took >= 0:
            opset = opsets[RING]  # a spare record, outside the ring
            opset.row, opset.sent_at, opset.previous = row, now - min(took, _MAX_TIME), -1
            opset.keys = max(int(report[_SIZES]), int(report[_KEY_HASHES]))
        else:
            continue
        server, took = servers[opset.row], min(max(took, _MIN_TIME), _MAX_TIME)
        opset.replied_at = opset.sent_at + took
        dequeue(cluster, server, opsets, opset, ours)
        if report[_FAILED]:  # A failure says nothing of speed, however fast it came.
            counters[FAILED_READS] += 1
            note_failure(cluster, server, opset.sent_at if ours else now, now)
        else:
            _add_to_histogram(counters, READ_SECONDS_AT, _READ_MS, took, 0.001)
            if opset.keys in (report[_SIZES], report[_KEY_HASHES]) and opset.keys:
                in_ring = ours and cluster.next_key - opset.first_key <= KEY_RING
                opset.bytes = _learn_sizes(cluster, table, report, opset.first_key if in_ring else -1)
            if ours and opset.expected:
                _add_to_histogram(counters, ESTIMATE_RATIO_AT, _RATIOS, took / opset.expected, 1.0)
                learn_hedge_delay(cluster, server, opset.expected, took)
                if opset.hedge_of:
                    original = opsets[opset.hedge_of % RING]
                    won = original.ticket != opset.hedge_of or original.replied_at > opset.replied_at
                    counters[HEDGES_WON] += won
                    cluster.hedge_win_rate += (won - cluster.hedge_win_rate) / 16
            recovering = opset.keys > 0 and _learn_time(cluster, server, opsets, opset)
            note_reply(cluster, server, opset.sent_at, recovering)
        if ours:
            learn_report_lag(cluster, now - opset.replied_at)
        # A time that reaches into the future must not make later opsets seem to have waited for it.
        opset.replied_at, server.replied_at = min(opset.replied_at, now), min(server.replied_at, now)
