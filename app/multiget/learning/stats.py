"""What a learner shows of its servers."""

from multiget.learning.health import state_of
from multiget.learning.queue import lateness, recent_weight
from multiget.learning.records import CLUSTERS, SERVERS, Cluster, Servers
from multiget.learning.speed import factors
from multiget_solvers.core.arrays import zeros
from multiget_solvers.kernels.jit import FLOAT, INTS, Floats, Ints, kernel


@kernel(CLUSTERS, SERVERS, INTS, FLOAT, keep_gil=True)
def server_stats(clusters: Cluster, servers: Servers, rows: Ints, now: float) -> Floats:
    """Returns four numbers for each row: its state, its base time, its time for a byte, and its recent keys."""
    cluster, stats = clusters[0], zeros(4 * len(rows))
    last_plan_at, cluster.now = cluster.now, max(cluster.now, now)
    for at, row in enumerate(rows):
        server = servers[row]
        rtt_factor, service_time_factor = factors(cluster, server)
        late, expected = lateness(cluster, server, rtt_factor, service_time_factor)
        stats[4 * at] = state_of(cluster, server, rtt_factor, service_time_factor, late, expected)
        stats[4 * at + 1], stats[4 * at + 2] = cluster.base * rtt_factor, cluster.per_byte * service_time_factor
        stats[4 * at + 3] = server.recent_keys * recent_weight(cluster, server)
    cluster.now = last_plan_at
    return stats
