"""A good makespan for problems too large for brute force, from the textbook integer program on SciPy."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.oracles.brute import setting


def best_makespan(case):
    """The true makespan of the program's answer: never below the optimum, whatever the solver's tolerances."""
    live, costs, loads, speeds = setting(case)
    edges = [(key, server) for key, replicas in enumerate(live) for server in replicas]
    if not edges:
        return 0
    n, m, scale = len(live), len(loads), max(costs) or max(loads) or 1
    # Variables: one for each edge, whether each server is asked, and the makespan.
    placed, finish, asks = (np.zeros((rows, len(edges) + m + 1)) for rows in (n, m, m))
    for column, (key, server) in enumerate(edges):
        placed[key, column], finish[server, column], asks[server, column] = 1, costs[key] / speeds[server] / scale, 1
    finish[:, len(edges) : -1], finish[:, -1] = np.diag(loads) / scale, -1
    asks[:, len(edges) : -1] = -n * np.eye(m)
    wanted = placed.any(axis=1).astype(float)
    rows = [LinearConstraint(placed, wanted, wanted), LinearConstraint(np.vstack([finish, asks]), ub=0)]
    whole = np.append(np.ones(len(edges) + m), 0)
    bounds = Bounds(0, np.where(whole, 1, np.inf))
    chosen = milp(1 - whole, constraints=rows, integrality=whole, bounds=bounds, options={"node_limit": 20}).x
    work = {}
    for (key, server), share in zip(edges, chosen, strict=False):
        if share > 0.5:
            work[server] = work.get(server, 0) + costs[key]
    return max(loads[server] + work[server] / speeds[server] for server in work)
