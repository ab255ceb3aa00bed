"""Flow-time optima by exhaustive search in exact arithmetic, and a check of any schedule. Shares no solver's code."""

import itertools
import math
import random
from fractions import Fraction
from functools import cache

import pytest


@cache
def one_server(jobs, objective):
    """The best flow of (release, cost) pairs in order: oldest first for the maximum, shortest first for the total."""
    coming, left, flows, now = list(jobs), [], [0], -math.inf
    while coming or left:
        now = now if left else max(now, coming[0][0])
        while coming and coming[0][0] <= now:
            left.append(list(coming.pop(0)))
        job = min(left, key=lambda job: job[0 if objective == "max_flow" else 1])
        spent = min(job[1], coming[0][0] - now) if coming else job[1]
        now, job[1] = now + spent, job[1] - spent
        if job[1] == 0:
            left.remove(job)
            flows.append(now - job[0])
    return max(flows) if objective == "max_flow" else sum(flows)


def optimum(releases, costs, objective):
    exact = [
        (Fraction(release), {s: Fraction(c) for s, c in one.items()})
        for release, one in zip(releases, costs, strict=True)
    ]

    @cache
    def flow_of(server, jobs):
        return float(one_server(tuple(sorted((exact[j][0], exact[j][1][server]) for j in jobs)), objective))

    def value(choice):
        flows = [flow_of(s, tuple(j for j, taken in enumerate(choice) if taken == s)) for s in set(choice)]
        return max(flows) if objective == "max_flow" else math.fsum(flows)

    return min(map(value, itertools.product(*costs)))


def check(releases, costs, found):
    """Every job runs in full on one of its servers, after its release and alone; the figures are the runs' own."""
    busy = {}
    for release, choices, server, runs, flow in zip(
        releases, costs, found.server_of, found.runs, found.flow, strict=True
    ):
        blur = 4 * len(runs) * math.ulp(max(abs(release), abs(runs[-1][1]))) + 1e-12 * flow
        assert release <= runs[0][0]
        assert all(start <= end for start, end in runs)
        assert runs == sorted(runs)
        assert sum(end - start for start, end in runs) == pytest.approx(choices[server], abs=blur)
        assert flow == pytest.approx(runs[-1][1] - release, abs=blur)
        busy.setdefault(server, []).extend(runs)
    for runs in busy.values():
        assert all(before[1] <= after[0] for before, after in itertools.pairwise(sorted(runs)))
    assert found.max_flow == max(found.flow, default=0)
    assert math.isclose(found.total_flow, math.fsum(found.flow), rel_tol=1e-12)


def small_case(seed):
    """Releases and costs: whole or not, close or far apart in size, at any scale and date, now and then a zero."""
    rng = random.Random(seed)
    n, m = rng.randint(1, 7), rng.randint(1, 3)
    draw = rng.choice([lambda: rng.randint(1, 9), lambda: rng.uniform(0.1, 9), lambda: 10 ** rng.uniform(-18, 2)])
    scale = rng.choice([1, 1, 1, 0.1, 1e-6, 1e-200, 1e60])
    date = rng.choice([0, 0, -5 * scale, 1.7e9 if scale > 1e-9 else 0])
    spread = rng.choice([0, 1, 1, 3])
    costs = []
    for _ in range(n):
        same = draw() if rng.random() < 0.4 else None
        servers = rng.sample(range(m), rng.randint(1, m))
        costs.append({server: 0 if rng.random() < 0.04 else (same or draw()) * scale for server in servers})
    return [date + draw() * spread * scale for _ in range(n)], costs


def stream(seed, n, m, use, replicas=3, draw=lambda rng: rng.uniform(1, 10)):
    """Poisson arrivals that would keep the servers this busy if each job ran where it is cheapest."""
    rng = random.Random(seed)
    costs = [{server: draw(rng) for server in rng.sample(range(m), replicas)} for _ in range(n)]
    gap = sum(min(one.values()) for one in costs) / (use * m * n)
    return list(itertools.accumulate(gap * rng.expovariate(1) for _ in range(n))), costs
