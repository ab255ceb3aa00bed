"""The average server's time for an opset, fitted to the whole cluster's latest replies by robust regression.

    time = base + per_key × keys + per_byte × bytes + per_opset × the plan's other opsets

The last term is the caller's own time, since it sends and reads a plan's opsets in turn. Every fit starts afresh and
gives outliers little weight, so no absurd figure counts for much, and none outlasts the samples.
"""

import numpy as np

from multiget.learning.records import SAMPLES, Cluster, Opset
from multiget_solvers.kernels.jit import leaf

# A sample has the four terms above, the time, and three logarithms.
_BASE, _KEYS, _BYTES, _SIBLINGS, _TIME, _LOG_TIME, _LOG_KEYS, _LOG_BYTES = range(8)
_REFIT_EVERY = 128
# A fit weighs the samples this many times, and solves for each weighting by this many sweeps of coordinate descent.
_PASSES, _SWEEPS = 3, 40
# In a geometric mean, a logarithm counts as at most this far from the mean.
_LOG_CLIP = 4
# Replies that are all alike cannot tell base, keys and bytes apart. Those then get these shares of the time.
_PRIOR = 0.5, 0.2, 0.3
# The base and the keys always cost this share of the time, or a plan would pile them up without limit.
_MIN_SHARE = 0.01


@leaf
def work_of(cluster: Cluster, keys: float, size: float) -> float:
    """The time that an average server spends on these keys."""
    return float(cluster.per_key * keys + cluster.per_byte * size)


@leaf
def _geometric_mean(cluster: Cluster, count: int, column: int) -> float:
    mean, clip = 0.0, np.inf
    for _ in range(_PASSES):
        off = 0.0
        for at in range(count):
            off += min(max(cluster.samples[at, column] - mean, -clip), clip)
        mean, clip = mean + off / count, _LOG_CLIP
    return float(np.exp(mean))


@leaf
def _refit(cluster: Cluster) -> None:
    """Fit y = a·u + b·v + c·w + d·x, in units in which the typical reply has 1 key and 1 byte, and takes 1."""
    count, samples, prior = min(cluster.replies, SAMPLES), cluster.samples, cluster.PRIOR_WEIGHT
    typical = _geometric_mean(cluster, count, _LOG_TIME)
    per_key, per_byte = 1 / _geometric_mean(cluster, count, _LOG_KEYS), 1 / _geometric_mean(cluster, count, _LOG_BYTES)
    (a, b, c), d = _PRIOR, 0.0
    width, per_time = 1.0, 1 / typical
    for _ in range(_PASSES):
        aa = bb = cc = dd = prior  # These and the sums below are the normal equations.
        ay, by, cy = prior * _PRIOR[0], prior * _PRIOR[1], prior * _PRIOR[2]
        ab = ac = bc = ad = bd = cd = dy = misfit = 0.0
        for at in range(count):
            u, v, w = samples[at, _BASE], samples[at, _KEYS] * per_key, samples[at, _BYTES] * per_byte
            x, y = samples[at, _SIBLINGS], samples[at, _TIME] * per_time
            line = a * u + b * v + c * w + d * x
            scale = (line + 1) * (line + 1) / 4
            weight = 1 / (scale + ((y - line) / width) ** 2)
            misfit += 1 - scale * weight
            aa, bb, cc, dd = aa + weight * u * u, bb + weight * v * v, cc + weight * w * w, dd + weight * x * x
            ab, ac, bc = ab + weight * u * v, ac + weight * u * w, bc + weight * v * w
            ad, bd, cd = ad + weight * u * x, bd + weight * v * x, cd + weight * w * x
            ay, by, cy, dy = ay + weight * u * y, by + weight * v * y, cy + weight * w * y, dy + weight * x * y
        shrinkage = cluster.CALLER_SHRINKAGE * np.sqrt(dd) * width
        for _ in range(_SWEEPS):
            a = max((ay - ab * b - ac * c - ad * d) / aa, _MIN_SHARE)
            b = max((by - ab * a - bc * c - bd * d) / bb, _MIN_SHARE)
            c = max((cy - ac * a - bc * b - cd * d) / cc, 0.0)
            d = max((dy - ad * a - bd * b - cd * c - shrinkage) / dd, 0.0)
        width = max(0.25, 3 * width * np.sqrt(misfit / count))
    cluster.typical, cluster.base, cluster.per_opset = typical, a * typical, d * typical
    cluster.per_key, cluster.per_byte = b * typical * per_key, c * typical * per_byte


@leaf
def add_sample(cluster: Cluster, opset: Opset, rtt_factor: float, service_time_factor: float, took: float) -> None:
    """Add a reply from a server with these factors, which took this long apart from any wait behind our own opsets."""
    sample, scale = cluster.samples[cluster.replies % SAMPLES], service_time_factor**cluster.FACTOR_POWER
    sample[_BASE], sample[_SIBLINGS] = rtt_factor**cluster.FACTOR_POWER, opset.siblings
    sample[_KEYS], sample[_BYTES], sample[_TIME] = scale * opset.keys, scale * opset.bytes, took
    sample[_LOG_TIME], sample[_LOG_KEYS], sample[_LOG_BYTES] = np.log(took), np.log(opset.keys), np.log(opset.bytes + 1)
    cluster.replies += 1
    if cluster.replies >= cluster.refit_at:
        cluster.refit_at = cluster.replies + min(1 + cluster.replies // 4, _REFIT_EVERY)
        _refit(cluster)
