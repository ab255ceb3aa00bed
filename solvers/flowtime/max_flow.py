"""The first LP for the maximum flow (§3), and the search on D.

A job may use a server only if its cost there is at most D, and the work that a server is given of the jobs released
in any interval is at most the interval's length + D. Of the n² intervals, only those found violated are written out.
D is a variable of that LP, so the search is only over the costs that D admits.
"""

from typing import NamedTuple

import numpy as np

from solvers.flowtime.jobs import Jobs, by_server
from solvers.flowtime.rounding import ZERO, Fractional, check_size, solved
from solvers.highs import Entries, Program, join
from solvers.jit import Floats, Ints
from solvers.options import Options
from solvers.problem import ROUNDING

# The search on D stops when it knows D this closely, and an interval counts as violated from this excess on.
PRECISION = 1e-3


class Interval(NamedTuple):
    """The jobs from `first` to `last` on one server."""

    server: int
    first: int
    last: int


class Search:
    """Closes in on the least D whose LP is feasible. `lower` is proven at every moment, also if time runs out."""

    def __init__(self, jobs: Jobs, lower: float, upper: float, options: Options) -> None:
        self.lower = lower
        self._jobs, self._unit, self._options = jobs, upper, options
        self._intervals: list[Interval] = []

    def run(self) -> Fractional:
        """A solution of the LP at that D."""
        low = self.lower
        high, best, low = self._attempt(self._unit, low)
        admitted = low
        while high > low * (1 + 2 * PRECISION):
            reached, found, low = self._attempt(admitted, low, admitted)
            if reached < high:
                high, best = reached, found
            admitted = (low + high) / 2
        return best

    def _attempt(self, admitted: float, low: float, enough: float = 0.0) -> tuple[float, Fractional, float]:
        """Lower D, to `enough` at most, with the costs up to `admitted`.

        Returns a D that is feasible, its solution, and a new `low` under which no D is.
        """
        jobs, edges = self._jobs.restricted(self._jobs.cost <= admitted)
        floor = max(low, enough)
        lp = IntervalProgram(jobs, self._unit, floor, self._intervals, steer=True)
        while True:
            share, flow, weight = lp.solve(self._options)
            if not (violated := _violated(jobs, share, flow * (1 + PRECISION))):
                break
            lp.add(violated)
        self._intervals = [interval for interval, y in zip(lp.intervals, weight, strict=True) if y > 0]
        if flow > floor * (1 + ZERO):
            # Either a dearer edge is used, or the LP holds. Its weights are sharpest when D is its only objective.
            dearer = float(self._jobs.cost[self._jobs.cost > admitted].min(initial=np.inf))
            plain = IntervalProgram(jobs, self._unit, 0.0, self._intervals, steer=False)
            self.lower = max(self.lower, min(dearer, plain.proven(plain.solve(self._options)[2])))
            low = max(low, min(dearer, flow))
        used = np.flatnonzero(share > ZERO)
        job, size = jobs.job[used], jobs.cost[used]
        largest = float(size.max())  # p_max
        # The paper takes any basic solution of the later LPs. This objective picks one near the first LP's.
        price, groups = -share[used], [(largest, 2 * largest)]
        found = Fractional(edges[used], job, jobs.server[used], jobs.release[job], size, price, share[used], groups)
        return max(flow, largest), found, low


class IntervalProgram:
    """Minimise D ≥ `floor` over the intervals added so far. The columns are the edges' shares, then D in `unit`s."""

    def __init__(self, jobs: Jobs, unit: float, floor: float, intervals: list[Interval], steer: bool) -> None:
        self.intervals: list[Interval] = []
        self._jobs, self._unit, self._size = jobs, unit, jobs.cost / unit
        self._queues = {int(jobs.server[queue[0]]): queue for queue in by_server(jobs.server)}
        self._members: list[Ints] = []
        self._lengths: list[float] = []
        self._program, n = Program(), len(jobs.release)
        # Among the solutions of least D, prefer little work, with ties broken: else each round would overload new
        # intervals at no cost, for hundreds of rounds.
        work = self._size / self._size.mean() * np.random.default_rng(0).uniform(1, 1.01, len(jobs.cost))
        columns = self._program.add_columns(len(jobs.cost), cost=work if steer else 0.0)
        self._program.add_columns(1, cost=1000.0 * n if steer else n, lower=floor / unit)
        self._program.add_rows(n, Entries(jobs.job, columns, 1.0), lower=1.0, upper=1.0)
        self.add(intervals)

    def add(self, intervals: list[Interval]) -> None:
        jobs, rows = self._jobs, []
        room = 10 * len(jobs.cost) + sum(map(len, self._members))
        for row, (server, first, last) in enumerate(intervals):
            queue = self._queues.get(server, np.empty(0, np.int64))
            members = queue[slice(*np.searchsorted(queue, jobs.start[[first, last + 1]]))]
            check_size(room := room + len(members))
            self._members.append(members)
            self._lengths.append((jobs.release[last] - jobs.release[first]) / self._unit)
            rows += [Entries(row, members, self._size[members]), Entries(row, len(jobs.cost), -1.0)]
        if intervals:
            self._program.add_rows(len(intervals), join(*rows), upper=self._lengths[len(self.intervals) :])
            self.intervals += intervals

    def solve(self, options: Options) -> tuple[Floats, float, Floats]:
        """The edges' shares, D, and each interval's dual weight."""
        result = solved(self._program, options)
        weight = np.maximum(-result.duals[len(self._jobs.release) :], 0.0)
        return result.values[:-1], float(result.values[-1]) * self._unit, weight

    def proven(self, weight: Floats) -> float:
        """A bound on D from any weights ≥ 0, so one that owes nothing to the solver's tolerances.

        Add up the intervals' constraints by weight: each job puts at least its cheapest edge's worth on the left.
        """
        if not weight.any():
            return 0.0
        toll = np.zeros(len(self._size))
        for members, y in zip(self._members, weight, strict=True):
            toll[members] += y
        work = np.minimum.reduceat(toll * self._size, self._jobs.start[:-1]).sum()
        return float((work * (1 - ROUNDING) - weight @ self._lengths * (1 + ROUNDING)) / weight.sum() * self._unit)


def _violated(jobs: Jobs, share: Floats, limit: float) -> list[Interval]:
    """The worst interval of each busy period in which a server's backlog passes the limit."""
    used = np.flatnonzero(share > 0)
    worst: dict[tuple[int, int], tuple[float, int]] = {}
    for queue in by_server(jobs.server[used]):
        edges = used[queue]
        server, job = int(jobs.server[edges[0]]), jobs.job[edges]
        gaps = np.diff(jobs.release[job], prepend=jobs.release[job[0]]).tolist()
        backlog, first = 0.0, 0
        for last, gap, work in zip(job.tolist(), gaps, (share[edges] * jobs.cost[edges]).tolist(), strict=True):
            backlog, first = (backlog - gap + work, first) if backlog > gap else (work, last)
            if backlog > worst.get((server, first), (limit, 0))[0]:
                worst[server, first] = backlog, last
    return [Interval(server, first, last) for (server, first), (_, last) in worst.items()]
