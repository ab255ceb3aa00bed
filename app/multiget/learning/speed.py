"""Tracks how a server differs from the average one, by a Kalman filter on two factors.

`rtt_factor` multiplies the base time, and `service_time_factor` the time for keys and bytes. One slow reply is clipped,
since it may be a pause, but a run of them is taken for a change of speed. Both factors decay towards 1.
"""

import numpy as np

from multiget.learning.records import Cluster, Server
from multiget_solvers.kernels.jit import leaf

# These limits keep an absurd report from doing lasting harm. A reply counts as at most `_MAX_JUMP` times too slow.
_MIN_FACTOR, _MAX_FACTOR, _MAX_JUMP, _MIN_RELATIVE_ERROR = 0.02, 1000.0, 30.0, 0.017


@leaf
def _retained(cluster: Cluster, server: Server) -> float:
    return float(cluster.FACTOR_HALF_LIFE / (cluster.FACTOR_HALF_LIFE + cluster.ticks - server.measured_tick))


@leaf
def factors(cluster: Cluster, server: Server) -> tuple[float, float]:
    """The RTT factor and the service time factor, as they have decayed."""
    kept = _retained(cluster, server) if server.rtt_factor else 0.0
    return 1 + (server.rtt_factor - 1) * kept, 1 + (server.service_time_factor - 1) * kept


@leaf
def usual_error(cluster: Cluster, time: float) -> float:
    """How far from its estimate a reply usually is, if the estimate is this time."""
    share = cluster.ERROR_OWN_SHARE
    return float(cluster.relative_error * (share * time + (1 - share) * cluster.typical))


@leaf
def _predict(cluster: Cluster, server: Server) -> None:
    kept = _retained(cluster, server) ** 2
    if not server.rtt_factor:
        server.rtt_variance, server.service_variance, kept = cluster.NEW_RTT_VARIANCE, cluster.SERVICE_VARIANCE, 1.0
    rtt, service = factors(cluster, server)
    server.rtt_variance += (1 - kept) * (cluster.RTT_VARIANCE * rtt**2 - server.rtt_variance)
    server.service_variance += (1 - kept) * (cluster.SERVICE_VARIANCE * service**2 - server.service_variance)
    server.covariance *= kept
    server.rtt_factor, server.service_time_factor, server.measured_tick = rtt, service, cluster.ticks


@leaf
def _allow_jump(server: Server, share: float) -> None:
    """Widen the variances, to allow for a sudden change of both factors by about this share."""
    rtt, service = share * server.rtt_factor, share * server.service_time_factor
    server.rtt_variance += rtt * rtt
    server.service_variance += service * service
    server.covariance += rtt * service / 2


@leaf
def _update(server: Server, base: float, work: float, error: float, noise: float) -> None:
    """No reply can more than halve a factor."""
    to_rtt = server.rtt_variance * base + server.covariance * work
    to_service = server.covariance * base + server.service_variance * work
    total = max(to_rtt * base + to_service * work, 0.0) + noise**2
    rtt, service = server.rtt_factor, server.service_time_factor
    server.rtt_factor = min(max(rtt + to_rtt * error / total, rtt / 2, _MIN_FACTOR), _MAX_FACTOR)
    server.service_time_factor = min(max(service + to_service * error / total, service / 2, _MIN_FACTOR), _MAX_FACTOR)
    server.rtt_variance = max(server.rtt_variance - to_rtt * to_rtt / total, 0.0)
    server.service_variance = max(server.service_variance - to_service * to_service / total, 0.0)
    bound = np.sqrt(server.rtt_variance * server.service_variance)
    server.covariance = min(max(server.covariance - to_rtt * to_service / total, -bound), bound)


@leaf
def learn_speed(cluster: Cluster, server: Server, work: float, took: float, wait: float) -> tuple[bool, float]:
    """Learn from a reply of this much average work. Returns whether the server is recovering, and the clipped error."""
    if not cluster.replies:
        return False, 0.0
    _predict(cluster, server)
    expected = cluster.base * server.rtt_factor + work * server.service_time_factor
    error, usual = took - expected, usual_error(cluster, expected)
    noise = usual + cluster.WAIT_UNCERTAINTY * wait
    limit, recovering = cluster.OUTLIER_ERRORS * noise, False
    # The relative error follows a median, which a few sick servers cannot move.
    step, relative = 1 + max(1 / 64, 4 / cluster.replies), cluster.relative_error
    cluster.relative_error = max(_MIN_RELATIVE_ERROR, relative * step if abs(error) * 1.5 > usual else relative / step)
    clipped = min(error, limit)
    if error > limit:
        enough = cluster.OUTLIER_RUN + cluster.OUTLIER_RUN_PER_WAIT * cluster.mean_wait
        server.outlier_run += min(1 + np.log(error / limit), enough / 2)  # A very slow reply counts for several.
        if server.outlier_run >= enough:
            error = min(error, _MAX_JUMP * expected)
            _allow_jump(server, error / expected)
        else:
            error = limit
    else:
        server.outlier_run = 0
        if error < -min(limit, expected / 2) and expected > cluster.RECOVERY_FROM * (cluster.base + work):
            # The estimate is at most halved, so the work that the server gets at most doubles.
            error, recovering = max(error, -expected / 2), True
            _allow_jump(server, 1.0)
    _update(server, cluster.base, work, error, noise)
    return recovering, clipped
