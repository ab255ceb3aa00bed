"""What the solver is to minimise: the plan's own time, and what it costs the caller and later reads."""

import numpy as np

from multiget.learning.draft import Draft
from multiget.learning.queue import crowding
from multiget.learning.records import Cluster, Servers
from multiget_solvers.auto.priced.spread import Tariff
from multiget_solvers.core.arrays import total, zeros
from multiget_solvers.core.chance import below
from multiget_solvers.core.problem import Problem
from multiget_solvers.kernels.jit import Floats, leaf, step

# Our own opsets are sure to be in the way, and count for more than the loads that are guessed.
_OWN = 1.4
_GUESSED = 0.69
# Noise on the loads, as shares of the base and of the usual miss, so that equals share and callers do not herd.
_NOISE_BASE = 0.096
_NOISE_SPREAD = 0.14
# One more server asked costs these shares of: the time that an opset holds it up, the base time, the usual miss of an
# estimate (one more chance to wait), and its load. They shrink once a multi-get's work passes `_SMALL` typical replies.
_PRICE_HELD = 0.21
_PRICE_BASE = 0.026
_PRICE_SPREAD = 0.11
_PRICE_LOAD = 0.023
_SMALL = 1.3
# It also costs the caller time. The last reply feels about this many times as much of that as the average one.
_PRICE_PART = 3.0
# Work delays later reads by its time × the queue that they meet, and more so in a cluster whose reads wait.
_RISE = 0.1
_RISE_BUSY = 0.59
_RISE_SIZE = 0.078
_TOLL_QUEUE = 2.1
_TOLL_HELD = 0.6
_OWN_TOLL = 0.76


@leaf
def add_detours(cluster: Cluster, draft: Draft, problem: Problem, miss_probability: Floats) -> None:
    """A server costs a second trip if any of its keys must then be asked of another."""
    for one, seen in enumerate(draft.seen):
        if miss_probability[seen.server]:
            problem.load[one] += cluster.base * (1 - (1 - miss_probability[seen.server]) ** seen.holds)


@step
def set_terms(cluster: Cluster, servers: Servers, draft: Draft, problem: Problem) -> Tariff:
    """Fill in the problem's loads, and return what its servers charge."""
    usual, work = cluster.spread * cluster.typical, total(problem.cost)
    small, noise = 1 / (1 + work / (_SMALL * cluster.typical)), (_NOISE_BASE * cluster.base + _NOISE_SPREAD * usual)
    rise = (_RISE + _RISE_BUSY * cluster.wait) / (cluster.typical + _RISE_SIZE * work)
    prices, tolls, taper = zeros(len(draft.seen)), zeros(len(draft.seen)), np.sqrt(small)
    for one, seen in enumerate(draft.seen):
        crowd, own = crowding(cluster, servers[seen.row]), cluster.serial * seen.ahead
        problem.load[one] = (
            _OWN * own + _GUESSED * (seen.load - own) + crowd + noise * below(cluster.chance, 1024) / 1024
        )
        tolls[one] = _TOLL_QUEUE * rise * max(seen.load - seen.base + _OWN_TOLL * own + crowd, 0.0)
        held = cluster.base * cluster.occupied * seen.slow
        price = (
            _PRICE_HELD * held + _PRICE_BASE * cluster.base + _PRICE_SPREAD * usual * small + _PRICE_LOAD * seen.load
        )
        prices[one] = price * taper + _PRICE_PART * cluster.per_part + _TOLL_HELD * tolls[one] * held
    return Tariff(prices, tolls, rise)
