"""`solve`, the one way in."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from solvers.bounds.simple import slowest_key
from solvers.catalog import CATALOG
from solvers.checks import check_options, down_flags, explain_range, floats, indices
from solvers.options import Options
from solvers.problem import OPTIMAL_WITHIN, makespan_of, restrict, work_of
from solvers.sets import ReplicaSets
from solvers.solution import Solution


def solve(
    replicas: ReplicaSets | Iterable[Iterable[int]],
    costs: ArrayLike | None = None,
    *,
    set_of: ArrayLike | None = None,
    loads: ArrayLike | None = None,
    speeds: ArrayLike | None = None,
    down: ArrayLike | None = None,
    algorithm: str = "auto",
    budget_ms: float | None = None,
    epsilon: float = 0.25,
    bound: str | None = None,
    slack: float | None = None,
    seed: int = 0,
) -> Solution:
    """Give each key to one of its replicas so that the last server finishes as early as possible.

    `replicas` lists each key's servers, numbered from 0 in ring order; or, with `set_of`, it is a table of sets and
    key ``j`` is on set ``set_of[j]``. `loads` and `speeds` have one number a server; `down` lists server numbers.
    """
    check_options(algorithm, budget_ms, epsilon, bound, slack)
    if not isinstance(replicas, ReplicaSets):
        per_server = loads if loads is not None else speeds
        replicas = ReplicaSets.of(replicas, None if per_server is None else np.size(per_server))
    m = replicas.servers
    which = np.arange(len(replicas)) if set_of is None else indices("set_of", set_of)
    cost, load = floats("costs", costs, len(which), 1.0), floats("loads", loads, m, 0.0)
    speed = floats("speeds", speeds, m, 1.0)
    explain_range(len(replicas), which, cost, load, speed)
    problem, keys, servers = restrict(replicas.start, replicas.members, which, cost, load, speed, down_flags(down, m))
    server_of, work, makespan, lower = np.full(len(which), -1), np.zeros(m), 0.0, 0.0
    name = "greedy" if algorithm == "auto" else algorithm
    if len(keys):
        run = CATALOG[name].load()
        chosen, lower = run(problem, Options(1000.0 if budget_ms is None else budget_ms, epsilon, seed % 2**63))
        server_of[keys], work[servers] = servers[chosen], work_of(problem, chosen)
        makespan = makespan_of(problem, chosen)
        lower = min(makespan, max(lower, slowest_key(problem)))
    optimal = makespan <= lower * (1 + OPTIMAL_WITHIN)
    return Solution(server_of, work, load + work / speed, makespan, lower, optimal, name)
