"""The problem as every algorithm sees it, and the measure of an answer."""

from typing import NamedTuple

import numpy as np

from multiget_solvers.core.arrays import descending, group, ints, pick, zeros
from multiget_solvers.kernels.jit import FLOAT, FLOATS, INTS, Floats, Ints, kernel, leaf, step

# A makespan within this relative distance of a bound meets it.
OPTIMAL_WITHIN = 1e-9
# Work fits if it passes a target by no more than this share of it. That covers the rounding in a sum of 100,000
# floats (each addition errs by 1.1e-16 at most), so what is found not to fit truly does not.
ROUNDING = 2e-11


class Problem(NamedTuple):
    """Keys that have a live replica, and the live servers that hold any of them, renumbered in the same order.

    Key ``j`` may be read from ``replica[start[j]:start[j + 1]]``. There is at least one key. Costs and speeds are
    above 0, loads are ≥ 0, and no finish can overflow.
    """

    cost: Floats
    start: Ints
    replica: Ints
    load: Floats
    speed: Floats


PROBLEM = Problem._make((FLOATS, INTS, INTS, FLOATS, FLOATS))


class Outcome(NamedTuple):
    """What an algorithm returns: each key's server, and the best lower bound that it proved (0 for none)."""

    server_of: Ints
    lower_bound: float


@kernel(FLOAT, FLOAT)
def credible(bound: float, reached: float) -> float:
    """The bound to report beside a value that was reached: the value itself, if only rounding parts them.

    A bound truly above it is a fault of ours, and proves nothing. The answer still stands, so 0 is reported.
    """
    if bound < reached * (1 - 3 * ROUNDING):
        return bound
    return reached if bound <= reached * (1 + 5 * ROUNDING) else 0.0


@step
def edges_by_server(problem: Problem) -> tuple[Ints, Ints, Ints]:
    """An edge is a place in `replica`. Server i has ``edges[begin[i]:begin[i + 1]]``; `key_of` is each edge's key."""
    begin, edges = group(problem.replica, len(problem.load))
    key_of = np.empty(len(edges), np.int64)
    for key in range(len(problem.cost)):
        for edge in range(problem.start[key], problem.start[key + 1]):
            key_of[edge] = key
    return begin, edges, key_of


@kernel(PROBLEM)
def largest_first(problem: Problem) -> tuple[Problem, Ints]:
    """The problem with its keys in falling order of cost, and each one's former number."""
    order = descending(problem.cost)
    start, replica, edges = ints(len(order) + 1, 0), np.empty(len(problem.replica), np.int64), 0
    for at, key in enumerate(order):
        for edge in range(problem.start[key], problem.start[key + 1]):
            replica[edges] = problem.replica[edge]
            edges += 1
        start[at + 1] = edges
    return Problem(pick(problem.cost, order), start, replica, problem.load, problem.speed), order


@leaf
def finish(problem: Problem, server: int, work: float) -> float:
    """When a server would be done with this much work."""
    return float(problem.load[server] + work / problem.speed[server])


@kernel(PROBLEM, INTS)
def work_of(problem: Problem, server_of: Ints) -> Floats:
    """Each server's work, summed in the keys' order."""
    work = zeros(len(problem.load))
    for key, server in enumerate(server_of):
        work[server] += problem.cost[key]
    return work


@kernel(PROBLEM, INTS)
def makespan_of(problem: Problem, server_of: Ints) -> float:
    """The latest finish among the servers that get a key."""
    work, latest = zeros(len(problem.load)), 0.0
    for key, server in enumerate(server_of):
        work[server] += problem.cost[key]
    for server in range(len(work)):
        latest = max(latest, finish(problem, server, work[server]) * (work[server] > 0))
    return latest
