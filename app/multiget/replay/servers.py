"""The simulated servers, and what a proxy that is told the loads sees of them.

A server runs opsets one at a time in order of arrival, so an opset's end is known the moment it is sent. A far server's
round trip is all spent on the way back, which keeps that order the order of sending.
"""

import numpy as np

from multiget.replay.pauses import with_pauses
from multiget.replay.scenario import Scenario
from multiget_solvers.kernels.jit import FLOAT, FLOATS, INT, INTS, Floats, Ints, array, kernel, leaf

# The log has a row for each opset. A proxy's opsets on one server are chained by NEXT, and TOTAL runs along the chain.
_SENT, _BEGIN, _END, _ESTIMATE, _TOTAL, _NEXT = range(6)
# For each proxy and server, three places in that chain: the oldest opset that the proxy takes to be unfinished, the
# oldest that it does not yet count, and the last. Row 0 of the log stands for none.
_OPEN, _UNSEEN, _LAST = range(3)
# For each server. The first three are of the last opset that it was sent.
_DELAY, _TRUE, _GUESSED, _BACKLOG, _SINCE, _WORKED, _SPEED = range(7)
# For the cluster: an opset's cost, a pause's length, the time between pauses (0 for none), and their seed.
_FIXED, _PAUSE, _PERIOD, _SEED = range(4)

_TABLE, _PLACES = array(np.float64, 2), array(np.int64, 2)


@kernel(_TABLE, _PLACES, FLOATS, FLOAT, FLOATS)
def _observe(log: Floats, chains: Ints, trips: Floats, then: float, loads: Floats) -> None:
    """The estimated work that one proxy had outstanding on each server at that time, and the way there and back."""
    for server in range(len(loads)):
        chain = chains[server]
        while chain[_UNSEEN] and log[chain[_UNSEEN], _SENT] <= then:
            chain[_UNSEEN] = int(log[chain[_UNSEEN], _NEXT])
        while chain[_OPEN] != chain[_UNSEEN] and log[chain[_OPEN], _END] <= then:
            chain[_OPEN] = int(log[chain[_OPEN], _NEXT])
        loads[server] = trips[server]
        if chain[_OPEN] != chain[_UNSEEN]:
            oldest, unseen = log[chain[_OPEN]], log[chain[_UNSEEN]]
            total = unseen[_TOTAL] - unseen[_ESTIMATE] if chain[_UNSEEN] else log[chain[_LAST], _TOTAL]
            left = 1.0 if oldest[_BEGIN] >= then else (oldest[_END] - then) / (oldest[_END] - oldest[_BEGIN])
            loads[server] += max(0.0, total - oldest[_TOTAL]) + left * oldest[_ESTIMATE]


@leaf
def _note(log: Floats, row: int, chain: Ints, now: float, wait: float, took: float, estimate: float) -> None:
    entry = log[row]
    entry[_SENT], entry[_BEGIN], entry[_END] = now, now + wait, now + (wait + took)
    entry[_ESTIMATE] = entry[_TOTAL] = estimate
    if chain[_OPEN]:
        entry[_TOTAL] += log[chain[_LAST], _TOTAL]
        log[chain[_LAST], _NEXT] = row
    chain[_OPEN], chain[_UNSEEN], chain[_LAST] = chain[_OPEN] or row, chain[_UNSEEN] or row, row


@kernel(_TABLE, INT, _PLACES, FLOATS, _TABLE, FLOATS, FLOAT, INTS, FLOATS, FLOATS)
def _send(
    log: Floats,
    row: int,
    chains: Ints,
    trips: Floats,
    state: Floats,
    cluster: Floats,
    now: float,
    to: Ints,
    cost: Floats,
    guess: Floats,
) -> tuple[float, int]:
    """Queue some opsets, logging them from `row` on if there is room. Returns their latency and the next row."""
    for server in to:
        state[server, _TRUE] = state[server, _GUESSED] = cluster[_FIXED]
    for key, server in enumerate(to):
        state[server, _TRUE] += cost[key]
        state[server, _GUESSED] += guess[key]
    latency = 0.0
    for server in to:
        own = state[server]
        if own[_TRUE] < 0:
            continue
        # The latency comes from backlogs, not from clock times, which grow coarser as the trace goes on.
        wait = max(0.0, own[_BACKLOG] - (now - own[_SINCE]))
        work = took = own[_TRUE] / own[_SPEED]
        if cluster[_PERIOD]:
            took = with_pauses(
                now + wait, work, cluster[_PAUSE], cluster[_PERIOD], (int(cluster[_SEED]) << 24) + server
            )
        own[_BACKLOG], own[_SINCE], own[_WORKED], own[_TRUE] = wait + took, now, own[_WORKED] + work, -1.0
        own[_DELAY] = wait + took + trips[server]
        latency = max(latency, own[_DELAY])
        if row < len(log):
            _note(log, row, chains[server], now, wait, took, own[_GUESSED])
        row += 1
    return latency, row


class Servers:
    """The queues of one run. Only if they are `watched` can `loads` be asked."""

    def __init__(self, scenario: Scenario, *, watched: bool = True) -> None:
        count, proxies = len(scenario.speed), scenario.proxies
        self._state = np.zeros((count, 7))
        self._state[:, _SPEED] = scenario.speed
        period = scenario.pause_length / scenario.pauses if scenario.pauses else 0.0
        self._cluster = np.array([scenario.opset_cost, scenario.pause_length, period, scenario.seed], np.float64)
        most_opsets = int(np.minimum(np.diff(scenario.start), count).sum()) if watched else 0
        self._log, self._row = np.zeros((most_opsets + 1, 6)), 1
        self._chains = list(np.zeros((proxies, count, 3), np.int64))
        self._trips = [scenario.trips[proxy % len(scenario.trips)] for proxy in range(proxies)]
        self._loads = np.zeros(count)
        self.delays = self._state[:, _DELAY]
        """For each server, how long after it was sent its latest opset is answered."""

    @property
    def opsets(self) -> int:
        return self._row - 1

    @property
    def worked(self) -> Floats:
        """The time that each server has been given to spend."""
        return self._state[:, _WORKED].copy()

    def loads(self, proxy: int, then: float) -> Floats:
        """What a proxy had outstanding on each server at a time, which may not go back from one call to the next."""
        _observe(self._log, self._chains[proxy], self._trips[proxy], then, self._loads)
        return self._loads

    def send(self, proxy: int, now: float, server_of: Ints, cost: Floats, estimate: Floats) -> float:
        """Queue a multi-get, and return its latency."""
        chains, trips = self._chains[proxy], self._trips[proxy]
        latency, self._row = _send(
            self._log, self._row, chains, trips, self._state, self._cluster, now, server_of, cost, estimate
        )
        return latency
