"""Sets what the solver minimises: the plan's own time, plus what the plan costs the caller and later reads."""

import numpy as np

from multiget.learning.candidates import Candidates
from multiget.learning.queue import wait_from_share
from multiget.learning.records import Cluster, Servers
from multiget_solvers.auto.priced.spread import Tariff
from multiget_solvers.core.arrays import total, zeros
from multiget_solvers.core.chance import below
from multiget_solvers.core.problem import Problem
from multiget_solvers.kernels.jit import Floats, step


@step
def price_servers(
    cluster: Cluster, servers: Servers, candidates: Candidates, problem: Problem, miss_probability: Floats
) -> Tariff:
    """Fill in the problem's loads, and return what its servers charge."""
    error, work = cluster.relative_error * cluster.typical, total(problem.cost)
    noise = cluster.NOISE_BASE * cluster.base + cluster.NOISE_ERROR * error
    taper = 1 / (1 + work / (cluster.PRICE_TAPER * cluster.typical))
    common_price = cluster.PRICE_BASE * cluster.base + cluster.PRICE_ERROR * error * taper
    rise = (cluster.RISE + cluster.RISE_PER_WAIT * cluster.mean_wait) / (cluster.typical + cluster.RISE_TAPER * work)
    prices, tolls, scale = zeros(len(candidates.servers)), zeros(len(candidates.servers)), np.sqrt(taper)
    for one, candidate in enumerate(candidates.servers):
        own, wait = cluster.serial_fraction * candidate.backlog, wait_from_share(cluster, servers[candidate.row])
        load = cluster.BACKLOG_WEIGHT * own + cluster.ESTIMATED_WEIGHT * (candidate.load - own) + wait
        problem.load[one] = load + noise * below(cluster.random_state, 1024) / 1024
        queue = candidate.load - candidate.base + cluster.TOLL_BACKLOG * own + wait
        tolls[one] = cluster.TOLL_QUEUE * rise * max(queue, 0.0)
        busy = cluster.base * cluster.busy_fraction * candidate.service_time_factor
        price = common_price + cluster.PRICE_BUSY * busy + cluster.PRICE_LOAD * candidate.load
        prices[one] = price * scale + cluster.PRICE_CALLER * cluster.per_opset + cluster.TOLL_BUSY * tolls[one] * busy
        if len(miss_probability) and miss_probability[candidate.server]:
            # Any one miss costs a second round trip, and the caller pays for one more plan and one more opset.
            chance = 1 - (1 - miss_probability[candidate.server]) ** candidate.eligible
            problem.load[one] += chance * cluster.base
            prices[one] += chance * (prices[one] + cluster.base)
    return Tariff(prices, tolls, rise)
