"""Policies that are told nothing, and hear only their own replies: the events that drive them."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from multiget.replay.scenario import Scenario
from multiget.replay.servers import Servers
from multiget_solvers.kernels.jit import Floats, Ints

# An opset: its server, the balancer's own ticket for it, its number of keys, and how soon it is overdue, if ever.
Opset = tuple[int, Any, int, float | None]


class Balancer(Protocol):
    """What one proxy runs. `reads` are positions among the scenario's."""

    def plan(self, now: float, reads: Ints, late: Opset | None) -> tuple[list[Opset], Ints]:
        """The opsets, and the positions in `reads` of their keys, one after another. With `late`, a hedge of that."""

    def report(self, now: float, opset: Opset, reads: Ints) -> None:
        """The opset's reply is in."""


class Simulation:
    """Multi-gets, replies and hedges, in order of time. A key is read at its first reply. Nothing is cancelled."""

    def __init__(self, scenario: Scenario, servers: Servers, balancer: Callable[[int], Balancer]) -> None:
        self._scenario, self._servers = scenario, servers
        self._balancers = {proxy: balancer(proxy) for proxy in np.unique(scenario.proxy).tolist()}
        # When; a tie-break; the proxy; the opset; its reads; and how long it has been out if it is overdue, or None.
        self._events: list[tuple[float, int, int, Opset, Ints, float | None]] = []
        self._order = itertools.count()
        self._waited = np.full(scenario.start[-1], np.inf)
        self.hedged = 0
        """How many reads were sent twice."""

    def run(self, arrivals: Iterator[tuple[int, float, int]]) -> Floats:
        """Each multi-get's latency."""
        start = self._scenario.start.tolist()
        for request, now, proxy in arrivals:
            self._catch_up(now)
            self._ask(now, proxy, np.arange(start[request], start[request + 1]), None, 0.0)
        self._catch_up(math.inf)
        return np.maximum.reduceat(self._waited, start[:-1])

    def _catch_up(self, until: float) -> None:
        events = self._events
        while events and events[0][0] <= until:
            now, _, proxy, opset, reads, out_for = heapq.heappop(events)
            if out_for is None:
                self._balancers[proxy].report(now, opset, reads)
            else:
                self._ask(now, proxy, reads, opset, out_for)

    def _ask(self, now: float, proxy: int, reads: Ints, late: Opset | None, since_arrival: float) -> None:
        opsets, order = self._balancers[proxy].plan(now, reads, late)
        if not opsets:
            return
        to = np.array([opset[0] for opset in opsets]).repeat([opset[2] for opset in opsets])
        reads = reads[order[: len(to)]]
        cost = self._scenario.cost[reads]
        self._servers.send(proxy, now, to, cost, cost)
        delays = self._servers.delays
        if late is None:
            self._waited[reads] = delays[to]
        else:
            self._waited[reads] = np.minimum(self._waited[reads], since_arrival + delays[to])
            self.hedged += len(reads)
        end = 0
        for opset in opsets:
            server, _, count, overdue = opset
            own, delay = reads[end : (end := end + count)], delays.item(server)
            heapq.heappush(self._events, (now + delay, next(self._order), proxy, opset, own, None))
            if late is None and overdue is not None and overdue < delay:
                heapq.heappush(self._events, (now + overdue, next(self._order), proxy, opset, own, overdue))
