"""Ordered arcs laid out for the algorithms that walk once round the ring."""

from typing import NamedTuple

import numpy as np

from multiget_solvers.core.arrays import group, ints, pick
from multiget_solvers.core.chance import below, scramble
from multiget_solvers.core.problem import PROBLEM, Problem
from multiget_solvers.kernels.jit import FLOATS, INT, INTS, Floats, Ints, kernel, leaf


class Ring(NamedTuple):
    """Keys in the order of their arcs, over seats 0 to m - 1. The seam lies before seat 0.

    `first` and `last` both rise with the key. The arcs that cross the seam come last, and have last ≥ m.
    """

    first: Ints
    last: Ints
    cost: Floats
    load: Floats
    speed: Floats
    key: Ints
    """The problem's number for each key."""
    server: Ints
    """The problem's number for the server in each seat."""


RING = Ring._make((INTS, INTS, FLOATS, FLOATS, FLOATS, INTS, INTS))


@leaf
def _quietest_seam(opening: Ints, closing: Ints, chance: Ints) -> int:
    """A server before which the fewest arcs pass; the first such from a random one on."""
    m = len(opening)
    server = seam = below(chance, m)
    passing = fewest = 0
    for _ in range(m):
        passing += opening[server] - closing[server]
        server = server + 1 if server + 1 < m else 0
        if passing < fewest:
            seam, fewest = server, passing
    return seam


@kernel(PROBLEM, INTS, INTS, INT)
def arrange(problem: Problem, first: Ints, last: Ints, seed: int) -> Ring:
    """Cut the ring where the fewest arcs cross, and sort the keys.

    Walks fill early seats first. So that this makes no hot spot, neighbours that hold the very same keys (the
    members of a shard, say) take their seats in random order.
    """
    n, m = len(first), len(problem.load)
    opening, closing, chance = ints(m, 0), ints(m, 0), ints(1, scramble(~seed))
    for key in range(n):
        opening[first[key]] += 1
        closing[last[key] - m if last[key] >= m else last[key]] += 1
    seam = _quietest_seam(opening, closing, chance)

    seated, twins = np.empty(m, np.int64), 0
    for seat in range(m):
        server = seam + seat - m if seam + seat >= m else seam + seat
        previous = server - 1 if server else m - 1
        twins = twins + 1 if seat and not opening[server] and not closing[previous] else 0
        other = seat - below(chance, twins + 1) if twins else seat
        seated[seat] = seated[other]
        seated[other] = server

    middle = np.empty(n, np.int64)
    for key in range(n):
        middle[key] = first[key] + last[key] + 2 * ((m if first[key] < seam else 0) - seam)
    order = group(middle, 3 * m)[1]
    begin, end = np.empty(n, np.int64), np.empty(n, np.int64)
    for at, key in enumerate(order):
        turn = (m if first[key] < seam else 0) - seam
        begin[at], end[at] = first[key] + turn, last[key] + turn
    cost, load, speed = pick(problem.cost, order), pick(problem.load, seated), pick(problem.speed, seated)
    return Ring(begin, end, cost, load, speed, order, seated)


@kernel(RING, INTS, FLOATS)
def latest_finish(ring: Ring, seat_of: Ints, work: Floats) -> float:
    """The makespan of an answer for the ring. `work` is scratch space, one number a seat."""
    for seat in range(len(work)):
        work[seat] = 0.0
    for key, seat in enumerate(seat_of):
        work[seat] += ring.cost[key]
    latest = 0.0
    for seat in range(len(work)):
        if work[seat] > 0:
            latest = max(latest, ring.load[seat] + work[seat] / ring.speed[seat])
    return latest


@kernel(RING, INTS)
def unseat(ring: Ring, seat_of: Ints) -> Ints:
    """An answer for the ring, in the problem's own numbers."""
    server_of = np.empty(len(seat_of), np.int64)
    for at, seat in enumerate(seat_of):
        server_of[ring.key[at]] = ring.server[seat]
    return server_of
