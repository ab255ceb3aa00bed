"""Pushing work from servers that have too much to servers that have room, and the bound that shows when it cannot be.

With keys split this is a maximum flow, and for equal costs it never splits one. With keys kept whole and a margin
of the largest cost, it is the unsplittable flow of Gairing, Lücking, Mavronicolas and Monien. Either way a key is
allowed only on the replicas where it would fit alone.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import ints, zeros
from solvers.jit import Floats, Ints, leaf, step
from solvers.problem import Problem, edges_by_server, finish
from solvers.room import set_rooms, water_level


class Flow(NamedTuple):
    """The first three fields are those of `edges_by_server`."""

    begin: Ints
    edges: Ints
    key_of: Ints
    share: Floats
    """How much of its key each edge carries."""
    work: Floats
    distance: Ints
    """How many moves each server is from one with room; m if there is no way."""
    queue: Ints
    seen: Ints


@step
def empty_flow(problem: Problem) -> Flow:
    n, m = len(problem.cost), len(problem.load)
    begin, edges, key_of = edges_by_server(problem)
    return Flow(begin, edges, key_of, zeros(len(edges)), zeros(m), ints(m, 0), ints(m, 0), ints(n, 0))


@leaf
def pour(problem: Problem, flow: Flow, room: Floats, server_of: Ints) -> None:
    """Start an empty flow from an assignment. A key that does not fit its server goes to its roomiest replica."""
    cost, start, replica = problem[:3]
    for key in range(len(cost)):
        chosen, stays = start[key], cost[key] <= room[server_of[key]]
        for edge in range(start[key] + 1, start[key + 1]):
            if replica[edge] == server_of[key] if stays else room[replica[edge]] > room[replica[chosen]]:
                chosen = edge
        flow.share[chosen] = cost[key]
        flow.work[replica[chosen]] += cost[key]


@leaf
def _measure(problem: Problem, flow: Flow, room: Floats) -> int:
    """Search breadth first, backwards from the servers with room. Returns how many it reached and queued."""
    cost, start, replica = problem[:3]
    begin, edges, key_of, share, work, distance, queue, seen = flow
    m, reached = len(room), 0
    for key in range(len(seen)):
        seen[key] = 0
    for server in range(m):
        distance[server] = m
        if work[server] < room[server]:
            distance[server], queue[reached] = 0, server
            reached += 1
    head = 0
    while head < reached < m:
        server = queue[head]
        head += 1
        for at in range(begin[server], begin[server + 1]):
            key = key_of[edges[at]]
            if seen[key] or cost[key] > room[server]:
                continue
            seen[key] = 1
            for edge in range(start[key], start[key + 1]):
                if (distance[replica[edge]] == m) & (share[edge] > 0):
                    distance[replica[edge]], queue[reached] = distance[server] + 1, replica[edge]
                    reached += 1
    return reached


@leaf
def _discharge(problem: Problem, flow: Flow, room: Floats, server: int, margin: float) -> None:
    """Pass the server's excess one step nearer to room, last keys first. With a margin, keys move whole."""
    cost, start, replica = problem[:3]
    begin, edges, key_of, share, work, distance = flow[:6]
    for at in range(begin[server + 1] - 1, begin[server] - 1, -1):
        source = edges[at]
        if share[source] == 0:
            continue
        key = key_of[source]
        for edge in range(start[key], start[key + 1]):
            other = replica[edge]
            free = room[other] - work[other] if distance[other] == 0 else np.inf
            if distance[other] >= distance[server] or free <= 0 or cost[key] > room[other]:
                continue
            excess = work[server] - room[server]
            amount = share[source] if margin else min(share[source], excess, free)
            share[source] -= amount
            share[edge] += amount
            work[other] = room[other] if amount == free else work[other] + amount
            work[server] = room[server] if amount == excess else work[server] - amount
            if work[server] <= room[server] + margin:
                return


@leaf
def drain(problem: Problem, flow: Flow, room: Floats, margin: float, rounds: int) -> tuple[bool, int]:
    """Push until no server is over its room by more than the margin. Returns whether it is stuck, and rounds left.

    When stuck, the servers at distance m are all full, one is over, and none of their keys is allowed elsewhere.
    """
    m = len(room)
    while rounds > 0:
        over = False
        for server in range(m):
            over |= flow.work[server] > room[server] + margin
        if not over:
            break
        rounds -= 1
        reached = _measure(problem, flow, room)
        for server in range(m):
            if flow.distance[server] == m and flow.work[server] > room[server] + margin:
                return True, rounds
        for at in range(reached - 1, -1, -1):
            if flow.work[flow.queue[at]] > room[flow.queue[at]] + margin:
                _discharge(problem, flow, room, flow.queue[at], margin)
    return False, rounds


@leaf
def _relief(problem: Problem, flow: Flow, room: Floats, whole: bool) -> float:
    """The earliest time at which the stuck servers have room for the keys confined to them, or one can leave."""
    cost, start, replica, load, speed = problem
    m, confined, escape = len(room), 0.0, np.inf
    for key in range(len(cost)):
        free, leaves = False, np.inf
        for edge in range(start[key], start[key + 1]):
            if flow.distance[replica[edge]] < m:
                if cost[key] <= room[replica[edge]]:
                    free = True
                    break
                leaves = min(leaves, finish(problem, replica[edge], cost[key]))
        if not free:
            confined, escape = confined + cost[key], min(escape, leaves)
    count = 0
    for server in range(m):
        if flow.distance[server] == m:
            flow.queue[count] = server
            count += 1
    return min(escape, water_level(confined, flow.queue[:count], load, speed, whole)) if confined else 0.0


@step
def settle(
    problem: Problem, server_of: Ints, bound: float, whole: bool, margin: float, rounds: int
) -> tuple[Flow, float]:
    """Raise a bound, no less than `slowest_key`, until the flow fits or the rounds run out. Returns both."""
    flow, room = empty_flow(problem), zeros(len(problem.load))
    set_rooms(room, bound, problem.load, problem.speed, whole)
    pour(problem, flow, room, server_of)
    while True:
        stuck, rounds = drain(problem, flow, room, margin, rounds)
        relief = _relief(problem, flow, room, whole) if stuck else 0.0
        if relief <= bound:
            return flow, bound
        bound = relief
        set_rooms(room, bound, problem.load, problem.speed, whole)


@leaf
def read_flow(problem: Problem, flow: Flow, server_of: Ints) -> None:
    """Give each key to the server that has most of it."""
    for key in range(len(server_of)):
        most = problem.start[key]
        for edge in range(most + 1, problem.start[key + 1]):
            most = edge if flow.share[edge] > flow.share[most] else most
        server_of[key] = problem.replica[most]
