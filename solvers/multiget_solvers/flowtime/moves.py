"""The cheap heuristic, and the improvement of any assignment by moving and swapping jobs (simulated annealing)."""

import math
import time
from typing import NamedTuple

import numpy as np

from multiget_solvers.core.chance import below
from multiget_solvers.core.problem import OPTIMAL_WITHIN
from multiget_solvers.flowtime.jobs import JOBS, Jobs
from multiget_solvers.kernels.jit import FLAG, FLOAT, FLOATS, INT, INTS, Flags, Floats, Ints, kernel, leaf

# The search counts its effort in jobs looked at, some 50 million a second, so that its answer does not depend on time.
_EFFORT_A_JOB, _MOST_EFFORT = 60_000, 60_000_000
_STAGES = 200


class Queues(NamedTuple):
    """An assignment, server by server: ``edge[start[s]:end[s]]`` are server s's edges in order of release."""

    chosen: Ints
    start: Ints
    end: Ints
    edge: Ints
    wait: Floats
    """For each job, the work that its server still has when it arrives."""
    window: Ints
    """Scratch: the edges that a change affects."""
    heap: Floats
    """Scratch: what is left of each waiting job."""


QUEUES = Queues._make((INTS, INTS, INTS, INTS, FLOATS, INTS, FLOATS))


@kernel(JOBS, FLOAT, INTS, FLOATS, FLOATS)
def _dispatch(jobs: Jobs, thrift: float, chosen: Ints, backlog: Floats, last: Floats) -> None:
    """Send each job, as it arrives, where its wait + thrift × its cost is least."""
    for job, now in enumerate(jobs.release):
        least = np.inf
        for edge in range(jobs.start[job], jobs.start[job + 1]):
            server = jobs.server[edge]
            backlog[server], last[server] = max(0.0, backlog[server] - (now - last[server])), now
            if backlog[server] + thrift * jobs.cost[edge] < least:
                least, chosen[job] = backlog[server] + thrift * jobs.cost[edge], edge
        backlog[jobs.server[chosen[job]]] += jobs.cost[chosen[job]]


@leaf
def _total_flow(jobs: Jobs, edges: Ints, heap: Floats) -> float:
    """The total flow of these edges on one server, shortest remaining time first."""
    total, size = 0.0, 0
    for at, edge in enumerate(edges):
        hole = size
        while hole and heap[(hole - 1) // 2] > jobs.cost[edge]:
            heap[hole], hole = heap[(hole - 1) // 2], (hole - 1) // 2
        heap[hole], size = jobs.cost[edge], size + 1
        gap = jobs.release[jobs.job[edges[at + 1]]] - jobs.release[jobs.job[edge]] if at + 1 < len(edges) else np.inf
        while size and heap[0] <= gap:
            total, gap, size = total + size * heap[0], gap - heap[0], size - 1
            hole, child = 0, 1
            while child < size:
                child += child + 1 < size and heap[child + 1] < heap[child]
                if heap[child] >= heap[size]:
                    break
                heap[hole], hole, child = heap[child], child, 2 * child + 1
            heap[hole] = heap[size]
        if size:
            total, heap[0] = total + size * gap, heap[0] - gap
    return total


@leaf
def _lateness(jobs: Jobs, edges: Ints, target: float) -> float:
    """How far these edges' flows pass the target, first come first served.

    A maximum is flat almost everywhere and this is not. The work counts a little too, since it takes room from others.
    """
    total, backlog, last = 0.0, 0.0, jobs.release[0]
    for edge in edges:
        now = jobs.release[jobs.job[edge]]
        backlog, last = max(0.0, backlog - (now - last)) + jobs.cost[edge], now
        total += max(0.0, backlog - target) + 0.1 * jobs.cost[edge]
    return total


@leaf
def _position(queues: Queues, server: int, edge: int) -> int:
    """Where an edge stands, or would stand, in its server's queue."""
    low, high = queues.start[server], queues.end[server]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if queues.edge[middle] < edge else (low, middle)
    return int(low)


@leaf
def _change(jobs: Jobs, queues: Queues, leaving: int, joining: int, target: float, total: bool) -> tuple[float, int]:
    """What it costs one server that an edge leaves and another joins (-1 for none), and the effort of finding out.

    Only the jobs between two moments at which the server is idle either way are looked at.
    """
    server, final = jobs.server[max(leaving, joining)], max(leaving, joining)
    first = _position(queues, server, final if min(leaving, joining) < 0 else min(leaving, joining))
    first = max(first - 1, queues.start[server])
    while first > queues.start[server] and queues.wait[jobs.job[queues.edge[first]]] > 0:
        first -= 1
    at, size, backlog, last = first, 0, 0.0, jobs.release[0]
    while at < queues.end[server] or joining >= 0:
        joins = joining >= 0 and (at == queues.end[server] or joining < queues.edge[at])
        edge = joining if joins else queues.edge[at]
        now = jobs.release[jobs.job[edge]]
        backlog, last = max(0.0, backlog - (now - last)), now
        if edge > final and backlog == 0 and queues.wait[jobs.job[edge]] == 0:
            break
        at, joining = (at, -1) if joins else (at + 1, joining)
        if edge != leaving:
            queues.window[size], size, backlog = edge, size + 1, backlog + jobs.cost[edge]
    before, after = queues.edge[first:at], queues.window[:size]
    if total:
        return _total_flow(jobs, after, queues.heap) - _total_flow(jobs, before, queues.heap), 4 * size
    return _lateness(jobs, after, target) - _lateness(jobs, before, target), size


@leaf
def _update_waits(jobs: Jobs, queues: Queues, server: int, first: int) -> None:
    """Work out the waits on a server from this position on."""
    for at in range(first, queues.end[server]):
        job, wait = jobs.job[queues.edge[at]], 0.0
        if at > queues.start[server]:
            ahead = jobs.job[queues.edge[at - 1]]
            wait = queues.wait[ahead] + jobs.cost[queues.edge[at - 1]] - (jobs.release[job] - jobs.release[ahead])
        queues.wait[job] = max(0.0, wait)


@leaf
def _move(jobs: Jobs, queues: Queues, edge: int) -> int:
    """Take an edge's job from its server and put it on that edge. Returns the effort."""
    old = queues.chosen[jobs.job[edge]]
    source, server = jobs.server[old], jobs.server[edge]
    left, joined = _position(queues, source, old), _position(queues, server, edge)
    queues.end[source] -= 1
    for at in range(left, queues.end[source]):
        queues.edge[at] = queues.edge[at + 1]
    for at in range(queues.end[server], joined, -1):
        queues.edge[at] = queues.edge[at - 1]
    queues.end[server] += 1
    queues.edge[joined] = queues.chosen[jobs.job[edge]] = edge
    _update_waits(jobs, queues, source, left)
    _update_waits(jobs, queues, server, joined)
    return int(queues.end[source] - left + queues.end[server] - joined) // 2


@leaf
def _partner(jobs: Jobs, queues: Queues, edge: int, source: int, chance: Ints) -> int:
    """For a swap: the edge to `source` of a job that stands near where `edge` would; -1 if it has none."""
    server = jobs.server[edge]
    reach = 2 if below(chance, 4) else 16
    near = _position(queues, server, edge)
    low, high = max(near - reach, queues.start[server]), min(near + reach, queues.end[server])
    if low < high:
        job = jobs.job[queues.edge[low + below(chance, high - low)]]
        for back in range(jobs.start[job], jobs.start[job + 1]):
            if jobs.server[back] == source:
                return back
    return -1


@kernel(JOBS, QUEUES, INTS, FLOAT, FLAG, FLOAT, INT, INTS)
def _anneal(
    jobs: Jobs, queues: Queues, pool: Ints, target: float, total: bool, heat: float, effort: int, chance: Ints
) -> None:
    """Try moves and swaps of the jobs in `pool` at one temperature."""
    while effort > 0:
        effort -= 8
        job = pool[below(chance, len(pool))]
        old, new = queues.chosen[job], jobs.start[job] + below(chance, jobs.start[job + 1] - jobs.start[job])
        if new == old:
            continue
        back = _partner(jobs, queues, new, jobs.server[old], chance) if below(chance, 2) else -1
        other = queues.chosen[jobs.job[back]] if back >= 0 else -1
        here, effort_here = _change(jobs, queues, old, back, target, total)
        there, effort_there = _change(jobs, queues, other, new, target, total)
        effort -= effort_here + effort_there
        if here + there <= -heat * math.log((1 + below(chance, 1 << 30)) / (1 << 30)):
            effort -= _move(jobs, queues, new)
            if back >= 0:
                effort -= _move(jobs, queues, back)


@kernel(JOBS, QUEUES, FLAG)
def _measure(jobs: Jobs, queues: Queues, total: bool) -> float:
    """Bring the waits up to date, and return the objective."""
    value = 0.0
    for server, first in enumerate(queues.start):
        _update_waits(jobs, queues, server, first)
        if total:
            value += _total_flow(jobs, queues.edge[first : queues.end[server]], queues.heap)
    if not total:
        for job, edge in enumerate(queues.chosen):
            value = max(value, queues.wait[job] + jobs.cost[edge])
    return value


def _queues(jobs: Jobs, chosen: Ints) -> Queues:
    room = np.bincount(jobs.server)
    start = np.cumsum(room) - room
    taken = np.zeros(len(jobs.server), np.bool_)
    taken[chosen] = True
    end = start + np.bincount(jobs.server[chosen], minlength=len(room))
    n = len(chosen)
    return Queues(chosen.copy(), start, end, np.lexsort((~taken, jobs.server)), np.zeros(n), chosen.copy(), np.empty(n))


def value_of(jobs: Jobs, chosen: Ints, total: bool) -> float:
    """An assignment's total or maximum flow."""
    return _measure(jobs, _queues(jobs, chosen), total)


def greedy(jobs: Jobs, total: bool) -> Ints:
    """The best of a few dispatch rules, from the server that finishes a job first to the one where it is cheapest."""
    servers, tries = int(jobs.server.max()) + 1, []
    for thrift in (1.0, 2.0, 4.0, 16.0, 1e9):
        tries.append(np.empty(len(jobs.release), np.int64))
        _dispatch(jobs, thrift, tries[-1], np.zeros(servers), np.full(servers, jobs.release[0]))
    return min(tries, key=lambda chosen: value_of(jobs, chosen, total))


def improve(jobs: Jobs, chosen: Ints, total: bool, lower: float, seed: int, deadline: float) -> Ints:
    """The best assignment met on the way from this one. Stops at the lower bound, and by `time.perf_counter`."""
    queues, chance = _queues(jobs, chosen), np.full(1, seed)
    best, free = _measure(jobs, queues, total), np.diff(jobs.start) > 1
    effort, typical = min(_EFFORT_A_JOB * int(free.sum()), _MOST_EFFORT) // _STAGES, float(jobs.cheapest().mean())
    for stage in range(_STAGES):
        if best <= lower * (1 + OPTIMAL_WITHIN) or not free.any() or time.perf_counter() > deadline:
            break
        cooled = 0.01 ** (stage / _STAGES)
        target = max(lower, best * (1 - 0.2 * cooled))
        promising = free if total else free & _near_late(jobs, queues, target)
        pool = np.flatnonzero(promising if promising.any() else free)
        _anneal(jobs, queues, pool, target, total, 0.3 * typical * cooled, effort, chance)
        value = _measure(jobs, queues, total)
        if value < best:
            best, chosen = value, queues.chosen.copy()
    return chosen


def _near_late(jobs: Jobs, queues: Queues, target: float) -> Flags:
    """Which jobs arrive close enough to a late one for their move to make room for it."""
    late = jobs.release[queues.wait + jobs.cost[queues.chosen] > target]
    return np.searchsorted(late, jobs.release + 4 * target, "right") > np.searchsorted(late, jobs.release - target)
