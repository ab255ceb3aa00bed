"""The baselines that are told nothing and adapt: peak EWMA, as in Finagle and Linkerd, and the same with hedges."""

from collections import deque
from typing import NamedTuple

import numpy as np

from multiget.replay.feedback import Opset
from multiget.replay.scenario import Scenario
from multiget_solvers.core.arrays import group, ints, total, zeros
from multiget_solvers.core.chance import scramble
from multiget_solvers.kernels.jit import FLAG, FLOAT, INT, INTS, Floats, Ints, array, kernel, leaf

# For each server: its peak EWMA, when that was last updated, and the opsets or keys that it has not answered.
_PEAK, _SINCE, _PENDING = range(3)
_TABLE = array(np.float64, 2)
# The percentile is taken of this many replies, anew after each twentieth of them.
_WINDOW = 1000
# Hedges may be saved up for a burst, to the worth of this many average multi-gets.
_SAVINGS = 20


class Tuning(NamedTuple):
    """What a user of such a balancer has to choose."""

    by_key: bool = True
    """Whether the load counts keys, the multi-get's own earlier ones too. Counting opsets asks fewer servers."""
    decay: float = 30.0
    """The mean life of a measurement, in the time that one server takes over an average multi-get."""
    hedges: float = 0.0
    """The share of the keys that may be read twice. An opset is late once it is among that share of the slowest."""

    def __str__(self) -> str:
        hedges = f", at p{100 - 100 * self.hedges:g}" * bool(self.hedges)
        return f"counting {'keys' if self.by_key else 'opsets'}, decay {self.decay:g}{hedges}"


@leaf
def _kept(state: Floats, server: int, now: float, life: float) -> float:
    return float(np.exp((state[server, _SINCE] - now) / life))


@kernel(_TABLE, INT, FLOAT, FLOAT, FLOAT, INT)
def _hear(state: Floats, server: int, now: float, life: float, took: float, answered: int) -> None:
    """A latency above the average takes its place; a lower one pulls it down by the time that has passed."""
    kept = _kept(state, server, now, life)
    state[server, _PEAK] = max(took, state[server, _PEAK] * kept + took * (1 - kept))
    state[server, _SINCE] = now
    state[server, _PENDING] -= answered


@kernel(_TABLE, INTS, INTS, INTS, FLOAT, FLOAT, FLAG, INT, INT)
def _choose(
    state: Floats,
    start: Ints,
    members: Ints,
    set_of: Ints,
    now: float,
    life: float,
    by_key: bool,
    excluded: int,
    seed: int,
) -> tuple[Ints, Ints]:
    """Send each key to its replica of least latency × (load + 1). Returns the counts, and the keys by server.

    The latency of a server that is not heard from fades, so that it is tried again. While it owes a reply, it does not
    fade below the mean: silence is no sign of speed. Ties go by one random order for the whole multi-get.
    """
    servers = len(state)
    latency, mean = zeros(servers), max(total(state[:, _PEAK]) / servers, 1e-9 * life)
    for server in range(servers):
        peak = state[server, _PEAK] or mean
        faded = peak * _kept(state, server, now, life)
        latency[server] = max(faded, min(peak, mean) if state[server, _PENDING] else 1e-3 * mean)
        latency[server] *= 1 + 1e-6 * (scramble(scramble(seed) + server) / 2.0**63)
    counts, server_of = ints(servers, 0), ints(len(set_of), servers)
    for key, one in enumerate(set_of):
        least = np.inf
        for server in members[start[one] : start[one + 1]]:
            score = latency[server] * (state[server, _PENDING] + by_key * counts[server] + 1)
            if server != excluded and score < least:
                least, server_of[key] = score, server
        if least < np.inf:
            counts[server_of[key]] += 1
    for server in range(servers):
        state[server, _PENDING] += counts[server] if by_key else min(counts[server], 1)
    return counts, group(server_of, servers + 1)[1]


class PeakEwma:
    """One proxy's. A ticket is the time of sending."""

    def __init__(self, scenario: Scenario, tuning: Tuning, seed: int) -> None:
        keys = len(scenario.cost) / len(scenario.time)
        self._sets, self._set_of, self._tuning, self._seed = scenario.sets, scenario.set_of, tuning, seed << 20
        self._life = tuning.decay * (scenario.opset_cost + scenario.average * keys)
        self._state = np.zeros((len(scenario.speed), 3))
        self._latencies, self._heard = deque[float](maxlen=_WINDOW), 0
        self._overdue: float | None = None
        self._saved, self._most_saved = 0.0, _SAVINGS * keys

    def plan(self, now: float, reads: Ints, late: Opset | None) -> tuple[list[Opset], Ints]:
        if late is None:
            self._saved = min(self._saved + self._tuning.hedges * len(reads), self._most_saved)
        elif self._saved < len(reads) or not self._elsewhere(reads):
            return [], reads[:0]
        else:
            self._saved -= len(reads)
        self._seed += 1
        counts, order = _choose(
            self._state,
            self._sets.start,
            self._sets.members,
            self._set_of[reads],
            now,
            self._life,
            self._tuning.by_key,
            -1 if late is None else late[0],
            self._seed,
        )
        return [(server, now, count, self._overdue) for server, count in enumerate(counts.tolist()) if count], order

    def report(self, now: float, opset: Opset, reads: Ints) -> None:
        server, sent, count, _ = opset
        _hear(self._state, server, now, self._life, now - sent, count if self._tuning.by_key else 1)
        if self._tuning.hedges:
            self._latencies.append(now - sent)
            self._heard += 1
            if self._heard % (_WINDOW // 20) == 0:
                self._overdue = sorted(self._latencies)[int((1 - self._tuning.hedges) * len(self._latencies))]

    def _elsewhere(self, reads: Ints) -> bool:
        """Whether every key has another replica. If not, the opset must be waited for anyway."""
        sets = self._set_of[reads]
        return bool((self._sets.start[sets + 1] - self._sets.start[sets] > 1).all())
