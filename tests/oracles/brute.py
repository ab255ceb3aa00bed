"""The optimum by exhaustive search, and a check of any answer. Shares no code with the solvers."""

import math


def setting(case):
    """A case is the keyword arguments of `solve`. Returns its live replicas, costs, loads and speeds."""
    m = len(case.get("loads") or case.get("speeds") or ()) or 1 + max(max(one, default=0) for one in case["replicas"])
    live = [[server for server in one if server not in case.get("down", ())] for one in case["replicas"]]
    return live, case.get("costs") or [1] * len(live), case.get("loads") or [0] * m, case.get("speeds") or [1] * m


def optimum(case):
    live, costs, loads, speeds = setting(case)
    keys = sorted((key for key in range(len(live)) if live[key]), key=lambda key: -costs[key])
    work, seen, best = [0.0] * len(loads), set(), math.inf

    def extend(placed, makespan):
        nonlocal best
        state = (placed, makespan, *work)
        if makespan >= best or state in seen:
            return
        seen.add(state)
        if placed == len(keys):
            best = makespan
            return
        key = keys[placed]
        for server in sorted(live[key], key=lambda server: loads[server] + work[server] / speeds[server]):
            before = work[server]
            work[server] += costs[key]
            extend(placed + 1, max(makespan, loads[server] + work[server] / speeds[server]))
            work[server] = before

    extend(0, 0.0)
    return best


def at_most(a, b):
    return a <= b or math.isclose(a, b, rel_tol=2e-9)


def check(case, solution, best=None):
    """No key is lost or misplaced, the figures are those of the partition, and no proof is claimed falsely."""
    live, costs, loads, speeds = setting(case)
    work = {}
    assert len(solution.server_of) == len(live)
    for key, server in enumerate(solution.server_of.tolist()):
        assert server in (live[key] or [-1])
        if server >= 0:
            work[server] = work.get(server, 0) + costs[key]
    makespan = max((loads[server] + work[server] / speeds[server] for server in work), default=0)
    assert math.isclose(solution.makespan, makespan, rel_tol=1e-12)
    assert solution.lower_bound <= solution.makespan
    assert solution.optimal == (solution.makespan <= solution.lower_bound * (1 + 1e-9))
    if best is not None:
        assert solution.lower_bound <= best * (1 + 1e-10)
        assert at_most(best, solution.makespan)
