"""The problem as every algorithm sees it, and the measure of an answer."""

from typing import NamedTuple

import numba
import numpy as np

from solvers.jit import FLOATS, INTS, Flags, Floats, Ints, leaf, step

# A makespan within this relative distance of a bound meets it.
OPTIMAL_WITHIN = 1e-9
# Work fits if it passes a target by no more than this share of it. That covers the rounding in a sum of 100,000
# floats (each addition errs by 1.1e-16 at most), so what is found not to fit truly does not.
ROUNDING = 2e-11


class Problem(NamedTuple):
    """Keys that have a live replica, and the live servers that hold any of them, renumbered in the same order.

    Key ``j`` may be read from ``replica[start[j]:start[j + 1]]``. There is at least one key. Costs and loads are
    finite and ≥ 0, speeds are > 0, and no finish can overflow.
    """

    cost: Floats
    start: Ints
    replica: Ints
    load: Floats
    speed: Floats


PROBLEM = numba.types.NamedTuple((FLOATS, INTS, INTS, FLOATS, FLOATS), Problem)


class Outcome(NamedTuple):
    """What an algorithm returns: each key's server, and the best lower bound that it proved (0 for none)."""

    server_of: Ints
    lower_bound: float


@step
def restrict(
    set_start: Ints, members: Ints, set_of: Ints, cost: Floats, load: Floats, speed: Floats, down: Flags
) -> tuple[Problem, Ints, Ints]:
    """The problem that is left without down and unasked servers, with the caller's numbers for its keys and servers."""
    number = np.full(len(load), -1, np.int64)
    edges = 0
    for one in set_of:
        for at in range(set_start[one], set_start[one + 1]):
            if not down[members[at]]:
                number[members[at]] = 0
                edges += 1
    servers = np.empty(len(load), np.int64)
    m = 0
    for server in range(len(load)):
        if number[server] == 0:
            number[server], servers[m] = m, server
            m += 1

    keys = np.empty(len(set_of), np.int64)
    start = np.zeros(len(set_of) + 1, np.int64)
    replica = np.empty(edges, np.int64)
    n = edges = 0
    for key, one in enumerate(set_of):
        for at in range(set_start[one], set_start[one + 1]):
            if number[members[at]] >= 0:
                replica[edges] = number[members[at]]
                edges += 1
        if edges > start[n]:
            keys[n], start[n + 1] = key, edges
            n += 1
    keys, servers = keys[:n], servers[:m]
    return Problem(pick(cost, keys), start[: n + 1], replica, pick(load, servers), pick(speed, servers)), keys, servers


@step
def pick(values: Floats, which: Ints) -> Floats:
    """``values[which]``, which numba is slow to compile."""
    picked = np.empty(len(which))
    for at in range(len(which)):
        picked[at] = values[which[at]]
    return picked


@leaf
def finish(problem: Problem, server: int, work: float) -> float:
    """When a server would be done with this much work."""
    return float(problem.load[server] + work / problem.speed[server])


@step
def work_of(problem: Problem, server_of: Ints) -> Floats:
    """Each server's work, summed in the keys' order."""
    work = np.zeros(len(problem.load))
    for key, server in enumerate(server_of):
        work[server] += problem.cost[key]
    return work


@step
def makespan_of(problem: Problem, server_of: Ints) -> float:
    """The latest finish among the servers that get a key."""
    work = work_of(problem, server_of)
    latest = 0.0
    for server in server_of:
        latest = max(latest, finish(problem, server, work[server]))
    return latest
