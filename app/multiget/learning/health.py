"""Decides whether a server is healthy, and when one that gets no reads is due for a probe."""

from multiget.learning.records import Cluster, Server
from multiget_solvers.kernels.jit import leaf

# These strings are released. An ejected server is shown as "resting".
STATES = ("ok", "slow", "silent", "resting")
OK, SLOW, SILENT, EJECTED = range(len(STATES))
# A server is shown as slow when a typical opset takes this many times as long there. That changes no plan.
_SLOW_FROM = 2.5


@leaf
def hedge_delay(cluster: Cluster, expected: float) -> float:
    """How far past its expected time an opset may be before it is overdue."""
    return float(cluster.hedge_delay_factor * (expected + cluster.typical) / 2)


@leaf
def state_of(
    cluster: Cluster, server: Server, rtt_factor: float, service_time_factor: float, late: float, expected: float
) -> int:
    if server.ejected:
        return EJECTED
    if server.suspect or late > cluster.SILENT_AFTER * hedge_delay(cluster, expected):
        return SILENT
    base = min(cluster.base, cluster.typical)
    time = base * rtt_factor + (cluster.typical - base) * service_time_factor
    return SLOW if time > _SLOW_FROM * cluster.typical else OK


@leaf
def intervals_idle(cluster: Cluster, server: Server, state: int) -> float:
    """For how many probe intervals the server has had no opset. From 1 on, a probe is due."""
    idle, silence = cluster.ticks - server.idle_since_tick, server.sent_at - server.oldest_sent_at
    if state == SILENT and idle < cluster.MAX_PROBE_INTERVAL and cluster.now - server.sent_at < silence:
        return 0.0  # The next probe waits until the silence has doubled, so that a long pause delays few reads.
    return float(idle / (server.probe_interval or cluster.MIN_PROBE_INTERVAL))


@leaf
def note_probe(cluster: Cluster, server: Server) -> None:
    server.probe_interval = min(max(2 * server.probe_interval, cluster.MIN_PROBE_INTERVAL), cluster.MAX_PROBE_INTERVAL)


@leaf
def note_failure(cluster: Cluster, server: Server, sent_at: float, now: float) -> None:
    """Eject the server, for twice as long as the last time. Opsets that were pending together count as one failure."""
    if sent_at >= server.failed_at:
        server.failures = min(server.failures + 1, 8)
        server.probe_interval = min(cluster.MIN_PROBE_INTERVAL * (1 << server.failures - 1), cluster.MAX_PROBE_INTERVAL)
        server.ejected, server.failed_at, server.idle_since_tick = 1, now, cluster.ticks


@leaf
def note_reply(cluster: Cluster, server: Server, sent_at: float, recovering: bool) -> None:
    """A reply ends an ejection only if its opset was sent after the failure."""
    if server.suspect or (server.ejected and sent_at >= server.failed_at):
        server.probe_interval = cluster.MIN_PROBE_INTERVAL
    server.suspect = 0
    if sent_at >= server.failed_at:
        server.ejected, server.failures = 0, server.failures // 2
    if recovering:
        server.probe_interval = cluster.MIN_PROBE_INTERVAL * cluster.RECOVERY_PROBE_SHARE
