"""Spreading the keys over a given choice of servers, quickly enough to try many choices."""

from typing import NamedTuple

import numpy as np

from multiget_solvers.core.problem import ROUNDING, Problem
from multiget_solvers.kernels.jit import FLOAT, FLOATS, Floats, Ints, leaf

# Rounds of moving every key to its earliest replica. Small requests settle in two or three.
_ROUNDS = 6
# The bottleneck looks for a key to swap among this many, so that a swap's search does not grow with the square.
_SWAPS_WITHIN = 128


class Tariff(NamedTuple):
    """A server that is given work of time t charges price + t × (toll + rise × t)."""

    price: Floats
    toll: Floats
    rise: float


TARIFF = Tariff._make((FLOATS, FLOATS, FLOAT))


@leaf
def _earliest(problem: Problem, pace: Floats, finish: Floats, key: int, beat: float) -> int:
    """The open replica that would finish the key first, and before `beat`; or -1. A closed one's finish is infinite."""
    found = -1
    for edge in range(problem.start[key], problem.start[key + 1]):
        server = problem.replica[edge]
        done = finish[server] + problem.cost[key] * pace[server]
        if done < beat:
            found, beat = server, done
    return found


@leaf
def _move(problem: Problem, pace: Floats, finish: Floats, count: Ints, server_of: Ints, key: int, to: int) -> None:
    home = server_of[key]
    if home >= 0:
        count[home] -= 1
        finish[home] = finish[home] - problem.cost[key] * pace[home] if count[home] else problem.load[home]
    server_of[key] = to
    count[to] += 1
    finish[to] += problem.cost[key] * pace[to]


@leaf
def _score(problem: Problem, tariff: Tariff, finish: Floats, count: Ints) -> tuple[float, int]:
    """Makespan + what the servers charge, and the server that finishes last."""
    makespan, paid, last = 0.0, 0.0, 0
    for server in range(len(count)):
        if count[server]:
            work = finish[server] - problem.load[server]
            paid += tariff.price[server] + work * (tariff.toll[server] + tariff.rise * work)
            if finish[server] > makespan:
                makespan, last = finish[server], server
    return makespan + paid, last


@leaf
def _relieve(problem: Problem, pace: Floats, finish: Floats, count: Ints, server_of: Ints, last: int) -> bool:
    """Move one key off the last server to another, which passes one of its own on, or back, to make room."""
    limit, n = finish[last] * (1 - ROUNDING), min(len(server_of), _SWAPS_WITHIN)
    for key in range(n):
        if server_of[key] != last:
            continue
        for edge in range(problem.start[key], problem.start[key + 1]):
            other = problem.replica[edge]
            if other == last or finish[other] == np.inf:
                continue
            _move(problem, pace, finish, count, server_of, key, other)
            if finish[other] < limit:
                return True
            for second in range(n):
                if server_of[second] == other and finish[other] - problem.cost[second] * pace[other] < limit:
                    to = _earliest(problem, pace, finish, second, limit)
                    if to >= 0:
                        _move(problem, pace, finish, count, server_of, second, to)
                        return True
            _move(problem, pace, finish, count, server_of, key, last)
    return False


@leaf
def spread(
    problem: Problem,
    tariff: Tariff,
    pace: Floats,
    finish: Floats,
    count: Ints,
    server_of: Ints,
    beat: float,
    swaps: int,
) -> float:
    """Fill `server_of` and `count`, and return the score; or infinity, as soon as it is plain that it cannot `beat`.

    The keys come largest first. On entry `count` is nonzero for the open servers, of which every key has one.
    """
    work, speed, paid, n = 0.0, 0.0, 0.0, len(server_of)
    for server in range(len(count)):
        finish[server] = problem.load[server] if count[server] else np.inf
        if count[server]:
            work += problem.load[server] * problem.speed[server]
            speed, paid = speed + problem.speed[server], paid + tariff.price[server]
        count[server] = 0
    latest = 0.0
    for key in range(n):
        choices, only = 0, 0
        for edge in range(problem.start[key], problem.start[key + 1]):
            is_open = finish[problem.replica[edge]] < np.inf
            choices, only = choices + is_open, only + is_open * problem.replica[edge]
        server_of[key], work = -1, work + problem.cost[key]
        if choices == 1:
            _move(problem, pace, finish, count, server_of, key, only)
            latest = max(latest, finish[only])
    if max(latest, work / speed) + paid >= beat:
        return np.inf
    for _ in range(_ROUNDS):
        moved = False
        for key in range(n):
            home = server_of[key]
            to = _earliest(problem, pace, finish, key, finish[home] * (1 - ROUNDING) if home >= 0 else np.inf)
            if to >= 0:
                _move(problem, pace, finish, count, server_of, key, to)
                moved = True
        if not moved:
            break
    score, last = _score(problem, tariff, finish, count)
    while swaps and _relieve(problem, pace, finish, count, server_of, last):
        (score, last), swaps = _score(problem, tariff, finish, count), swaps - 1
    return score
