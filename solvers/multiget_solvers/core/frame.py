"""From the caller's numbers to a `Problem`, and from its answer back.

A key that costs nothing is no part of the problem. It joins a server that is asked anyway, or else its least loaded
replica, which no partition can better.
"""

import numpy as np

from multiget_solvers.core.arrays import ints, pick, zeros
from multiget_solvers.core.chance import scramble
from multiget_solvers.core.checks import OutOfRangeError, in_range
from multiget_solvers.core.problem import Problem, credible
from multiget_solvers.kernels.jit import FLAGS, FLOAT, FLOATS, INT, INTS, Flags, Floats, Ints, kernel, leaf

# A cost up to this is placed as if it were 0, which keeps every quotient of a cost and a speed within a float's range.
FREE = 1e-90

# A `ReplicaSets`' start and members; each key's set and cost; each server's load, speed and whether it is down.
Given = tuple[Ints, Ints, Ints, Floats, Floats, Floats, Flags]
GIVEN = (INTS, INTS, INTS, FLOATS, FLOATS, FLOATS, FLAGS)
# Each key's server; each server's work and finish; the makespan and the bound.
Report = tuple[Ints, Floats, Floats, float, float]


@kernel(GIVEN)
def restrict(given: Given) -> tuple[Problem, Ints, Ints]:
    """The problem without down and unasked servers, and the caller's numbers for its keys and its servers."""
    set_start, members, set_of, cost, load, speed, down = given
    if not in_range(len(set_start) - 1, set_of, cost, load, speed):
        raise OutOfRangeError("a number is out of range")
    number, edges = ints(len(load), -1), 0
    for key, one in enumerate(set_of):
        if cost[key] > FREE:
            edges += set_start[one + 1] - set_start[one]
            for at in range(set_start[one], set_start[one + 1]):
                number[members[at]] = 0
    servers, m = np.empty(len(load), np.int64), 0
    for server in range(len(load)):
        if down[server]:
            number[server] = -1
        elif number[server] == 0:
            number[server], servers[m] = m, server
            m += 1

    keys, start, replica = np.empty(len(set_of), np.int64), ints(len(set_of) + 1, 0), np.empty(edges, np.int64)
    n = edges = 0
    for key, one in enumerate(set_of):
        if cost[key] > FREE:
            for at in range(set_start[one], set_start[one + 1]):
                replica[edges] = number[members[at]]
                edges += replica[edges] >= 0
        if edges > start[n]:
            keys[n], start[n + 1] = key, edges
            n += 1
    keys, servers = keys[:n], servers[:m]
    problem = Problem(pick(cost, keys), start[: n + 1], replica[:edges], pick(load, servers), pick(speed, servers))
    return problem, keys, servers


@leaf
def _home_of_free_key(replicas: Ints, load: Floats, down: Flags, asked: Ints, seed: int) -> tuple[int, float]:
    """Its server, or -1 if none is live; and the least load among its live replicas."""
    home, best, least = -1, np.inf, np.inf
    for at in range(len(replicas)):
        server = replicas[(at + seed % len(replicas)) % len(replicas)]
        if not down[server]:
            least = min(least, load[server])
            added = -1.0 if asked[server] else load[server]
            if added < best:
                home, best = server, added
    return home, least if home >= 0 else 0.0


@kernel(GIVEN, INTS, INTS, INTS, FLOAT, INT)
def report(given: Given, keys: Ints, servers: Ints, chosen: Ints, bound: float, seed: int) -> Report:
    """The answer in the caller's numbers, its figures worked out afresh from the caller's costs."""
    set_start, members, set_of, cost, load, speed, down = given
    server_of, asked, work, finish = ints(len(cost), -1), ints(len(load), 0), zeros(len(load)), zeros(len(load))
    for at, key in enumerate(keys):
        server_of[key] = servers[chosen[at]]
        asked[server_of[key]] = 1
    for key, one in enumerate(set_of):
        if cost[key] <= FREE:
            replicas = members[set_start[one] : set_start[one + 1]]
            server_of[key], least = _home_of_free_key(replicas, load, down, asked, scramble(seed + key))
            bound = max(bound, least)
        if server_of[key] >= 0:
            asked[server_of[key]] = 1
            work[server_of[key]] += cost[key]
    makespan = 0.0
    for server in range(len(load)):
        finish[server] = load[server] + work[server] / speed[server]
        if asked[server]:
            makespan = max(makespan, finish[server])
    return server_of, work, finish, makespan, credible(bound, makespan)
