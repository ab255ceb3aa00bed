"""The K-type dynamic program at K = 2, round the ring (Canon, Dugois and Marchal, §5.1).

Keys of one cost may as well be placed in the order of their arcs, so a state is how many large and how many small
keys are placed. Having placed more never hurts: for each count of large keys only the most small keys are kept.
Counts start at minus the number of keys placed just after the seam, and a walk closes if it gains a full turn.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import ints, zeros
from solvers.jit import FLOAT, INT, INTS, Floats, Ints, kernel, leaf, step
from solvers.problem import OPTIMAL_WITHIN
from solvers.ring.layout import RING, Ring, latest_finish
from solvers.room import room_by, set_rooms

_DEAD = -(2**40)


class Queue(NamedTuple):
    """The keys of one cost. Once i seats are filled, the count placed is from ``due[i]`` to ``released[i]``."""

    cost: float
    keys: Ints
    due: Ints
    released: Ints


class Table(NamedTuple):
    """After i seats with x large keys placed, cell ``row[i] + x`` has the most small keys, and the x before."""

    row: Ints
    most: Ints
    before: Ints
    window: Ints


@kernel(RING, FLOAT)
def queue_of(ring: Ring, cost: float) -> Queue:
    m = len(ring.load)
    keys, due, released, count = np.empty(len(ring.cost), np.int64), ints(m + 1, 0), ints(m + 1, 0), 0
    for key in range(len(ring.cost)):
        if ring.cost[key] == cost:
            keys[count] = key
            count += 1
            released[ring.first[key] + 1] += 1
            crosses = ring.last[key] >= m
            due[ring.last[key] + 1 - (m if crosses else 0)] += 1
            due[0] -= crosses
    for seat in range(m):
        due[seat + 1] += due[seat]
        released[seat + 1] += released[seat]
    return Queue(cost, keys[:count], due, released)


@step
def _table_for(large: Queue) -> Table:
    row, cells = np.empty(len(large.due), np.int64), 0
    for filled in range(len(row)):
        row[filled] = cells - large.due[filled]
        cells += large.released[filled] - large.due[filled] + 1
    return Table(row, np.empty(cells, np.int64), np.empty(cells, np.int64), np.empty(len(large.keys) + 1, np.int64))


@leaf
def _advance(large: Queue, small: Queue, table: Table, seat: int, room: float) -> bool:
    """Fill the row after this seat from the one before. False if no state survives.

    The best state to come from is the one with the most work placed, among those near enough for the large keys
    between to fit. `window` holds those states, best first.
    """
    row, most, before, window = table
    old, new, ratio = row[seat], row[seat + 1], large.cost / small.cost
    spare, source, head, tail, alive = room / small.cost, large.due[seat], 0, 0, False
    for count in range(large.due[seat + 1], large.released[seat + 1] + 1):
        while source <= min(count, large.released[seat]):
            if most[old + source] > _DEAD:
                while tail > head:
                    rival = window[tail - 1]
                    if most[old + rival] - most[old + source] > (source - rival) * ratio:
                        break
                    tail -= 1
                window[tail] = source
                tail += 1
            source += 1
        while head < tail and (count - window[head]) * ratio > spare:
            head += 1
        most[new + count] = _DEAD
        if head < tail:
            best = window[head]
            reached = min(most[old + best] + np.floor(spare - (count - best) * ratio), small.released[seat + 1])
            if reached >= small.due[seat + 1]:
                most[new + count], before[new + count], alive = int(reached), best, True
    return alive


@leaf
def _walk(
    large: Queue, small: Queue, table: Table, room: Floats, large_start: int, small_start: int
) -> tuple[int, int]:
    """The state after the last seat that has a full turn of large keys and the most small ones."""
    for count in range(large.due[0], 1):
        table.most[table.row[0] + count] = small_start if count == large_start else _DEAD
    end, most = 0, _DEAD
    for seat in range(len(room)):
        if not _advance(large, small, table, seat, room[seat]):
            return end, most
    for count in range(large_start + len(large.keys), len(large.keys) + 1):
        if table.most[table.row[-1] + count] > most:
            end, most = count, table.most[table.row[-1] + count]
    return end, most


@leaf
def _trace(large: Queue, small: Queue, table: Table, end: int, seat_of: Ints) -> None:
    """Read the walk back. A key that it placed on both sides of the seam keeps one of its seats."""
    for seat in range(len(table.row) - 2, -1, -1):
        cell = table.row[seat + 1] + end
        begin = table.before[cell]
        for at in range(begin, end):
            seat_of[large.keys[at]] = seat
        for at in range(table.most[table.row[seat] + begin], table.most[cell]):
            seat_of[small.keys[at]] = seat
        end = begin


@leaf
def _fits(large: Queue, small: Queue, table: Table, room: Floats, seat_of: Ints, steps: int) -> tuple[bool, int]:
    """Try each count of large keys after the seam. Returns whether one fits, and the steps left (< 0: undecided).

    A walk that starts with fewer small keys placed ends with no more. So from the highest start, each walk that
    falls short shows the highest start that could still close.
    """
    for large_start in range(large.due[0], 1):
        small_start = 0
        while small_start >= small.due[0]:
            steps -= len(table.most)
            if steps < 0:
                return False, steps
            end, most = _walk(large, small, table, room, large_start, small_start)
            if most - len(small.keys) >= small_start:
                _trace(large, small, table, end, seat_of)
                return True, steps
            small_start = most - len(small.keys)
    return False, steps


@leaf
def _next_finish(ring: Ring, large: Queue, small: Queue, target: float) -> float:
    """The first time past the target at which a seat could finish some mix of the two costs."""
    soonest = np.inf
    for seat in range(len(ring.load)):
        room = room_by(target, ring.load[seat], ring.speed[seat], False)
        for count in range(large.released[seat + 1] - large.due[seat] + 1):
            work = count * large.cost
            beyond = work > room
            if not beyond:
                work += (np.floor((room - work) / small.cost) + 1) * small.cost
            soonest = min(soonest, ring.load[seat] + work / ring.speed[seat])
            if beyond:
                break
    return soonest


@kernel(RING, FLOAT, FLOAT, FLOAT, INTS, INT)
def place_two(
    ring: Ring, small_cost: float, large_cost: float, bound: float, seat_of: Ints, steps: int
) -> tuple[bool, float]:
    """Search the target from a known bound up. Returns whether `seat_of` is optimal, and the bound reached."""
    small, large = queue_of(ring, small_cost), queue_of(ring, large_cost)
    table, room = _table_for(large), zeros(len(ring.load))
    target, best, stride = bound, np.inf, 0.0
    while best > bound * (1 + OPTIMAL_WITHIN / 2):
        set_rooms(room, target, ring.load, ring.speed, False)
        fits, steps = _fits(large, small, table, room, seat_of, steps)
        if steps < 0:
            return False, bound
        if fits:
            best = latest_finish(ring, seat_of, room)
        else:
            bound = _next_finish(ring, large, small, target)
        # The optimum is seldom far above the bound: gallop up from there, then bisect.
        target = min(bound + stride, (bound + best) / 2)
        stride = 2 * stride + bound / 50
    return True, bound
