"""Simulated stores with random shapes, loads and faults, on which the learner's constants are fitted and checked."""

import math
import random
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from loadtest.learning import Spread
from loadtest.simulated_store import Store
from multiget.learning.key_hashes import hash_spellings
from multiget.learning.learner import DOWN, USABLE, Learner
from multiget_solvers.core.sets import ReplicaSets

# The share of the clusters that have each trait. A cluster may have several, or none.
TRAITS = {
    "slow server": 0.3,
    "pauses": 0.3,
    "failing server": 0.15,
    "zones": 0.2,
    "parallel servers": 0.15,
    "caller cost": 0.25,
    "late reports": 0.15,
    "spread requests": 0.12,
}
_KEYS = 5000
_KEY_HASHES = hash_spellings([f"item:{n}" for n in range(_KEYS)])
# The slow server and the failing one are replaced by others this many times in a run.
_PHASES = 3
# This share of the multi-gets, at the start, is not counted.
_WARM_UP = 0.15


class RandomCluster:
    """A store and a stream of multi-gets, both drawn from a seed. Times are in ms."""

    def __init__(self, seed: int) -> None:
        self.seed, self._chance = seed, random.Random(seed)
        chance, rng = self._chance, np.random.default_rng(seed)
        self.traits = {name for name, share in TRAITS.items() if chance.random() < share}
        self.copies = chance.choice([2, 3, 3])
        count = self.copies * round(self._between(5, 36) / self.copies)
        self.names = [f"s{n}" for n in range(count)]
        # Replica sets overlap on a ring, as in Cassandra, or are separate shards, as in Redis.
        firsts = range(0, count, chance.choice([1, 1, self.copies]))
        replicas = (np.array(firsts)[:, None] + np.arange(self.copies)) % count
        self.sets, self.set_of = ReplicaSets.of(replicas.tolist(), count), rng.integers(len(replicas), size=_KEYS)
        self.learners = chance.choice([2, 4] if "spread requests" in self.traits else [1, 1, 1, 2, 4, 8, 16, 32])
        if self.learners >= 4:
            self.traits.add("many learners")

        self._server = {
            "opset": self._between(0.03, 0.6),
            "per_kb": self._between(0.005, 0.15),
            "jitter": chance.uniform(0, 0.35),
            "parallel": "parallel servers" in self.traits,
        }
        trip, remote = self._between(0.05, 1), self._between(0.5, 3) * ("zones" in self.traits)
        self._trips = [trip + remote * (n % 3 > 0) for n in range(count)]
        sizes = rng.lognormal(7.5, chance.uniform(0.2, 1.2), _KEYS).astype(int)
        self._sizes = sizes.tolist()
        self._caller_cost = self._between(0.02, 0.3) * ("caller cost" in self.traits)
        self._hedge_retries = chance.choice([0, 8])

        reads = 1800 + 80 * self.learners
        popularity = np.cumsum(np.arange(1, _KEYS + 1) ** -chance.uniform(0, 1))
        lengths = rng.geometric(1 / self._between(2, 40), reads)
        stream = [np.unique(popularity.searchsorted(rng.random(n) * popularity[-1])) for n in lengths]
        # The utilisation is that of asking each replica set once, with no hedges.
        opset, per_byte = self._server["opset"], self._server["per_kb"] / 1000
        work, opsets = np.zeros(len(replicas)), 0
        for keys in stream:
            of_set = np.bincount(self.set_of[keys], sizes[keys] * per_byte, len(replicas))
            work, opsets = work + of_set + opset * (of_set > 0), opsets + np.count_nonzero(of_set)
        sick = len(self.traits & {"slow server", "failing server"})
        utilisation = chance.uniform(0.1, 0.9) * (5 if "parallel servers" in self.traits else 1)
        self._span = max(work.sum() / (count - sick), work.max() / (self.copies - (sick > 0))) / utilisation
        if utilisation > 0.6:
            self.traits.add("busy")
        times, callers = np.sort(rng.uniform(0, self._span, reads)), rng.integers(self.learners, size=reads)
        self._stream = list(
            zip((times / 1000).tolist(), callers.tolist(), (one.tolist() for one in stream), strict=True)
        )

        reply = trip + work.sum() / opsets
        self.report_lag = reply * self._between(0.5, 5) * ("late reports" in self.traits)
        self._changes = self._faults(reply)

    def latencies(self, constants: Mapping[str, float], seed: int = 0) -> tuple[float, float]:
        """The median and the tail, which is the geometric mean of the slowest 2% and so a steadier kind of p99."""
        store = Store(len(self.names), seed=self.seed + seed, **self._server)
        store.sizes, store.caller_cost, store.hedge_retries = self._sizes, self._caller_cost, self._hedge_retries
        for server, trip in zip(store.servers.values(), self._trips, strict=True):
            server.trip = trip
        for at, name, trait, value in self._changes:
            store.later(at / 1000, partial(_change, store, name, trait, value))
        callers: list[Any] = [_Caller(self, store, constants, 100 * seed + n) for n in range(self.learners)]
        if "spread requests" in self.traits:
            callers = [Spread(store, callers)] * self.learners
        run = store.play((at, callers[caller], keys) for at, caller, keys in self._stream)
        logs = np.sort(np.log(run.latencies[int(_WARM_UP * len(run.latencies)) :]))
        return 1000 * math.exp(np.median(logs)), 1000 * math.exp(logs[-len(logs) // 50 :].mean())

    def _between(self, low: float, high: float) -> float:
        return low * (high / low) ** self._chance.random()

    def _faults(self, reply: float) -> list[tuple[float, str, str, float]]:
        """When to change which server's trait, and to what."""
        chance, changes, phase = self._chance, [], self._span / _PHASES
        for fault, trait, sick, well in (
            ("slow server", "slow", self._between(2, 12), 1),
            ("failing server", "failing", True, False),
        ):
            for n, name in enumerate(chance.sample(self.names, _PHASES) * (fault in self.traits)):
                changes += [(n * phase, name, trait, sick), ((n + 1) * phase, name, trait, well)]
        if "pauses" in self.traits:
            length = min(reply * self._between(10, 300), self._span / 10)
            for _ in range(math.ceil(self._between(0.003, 0.03) * len(self.names) * self._span / length)):
                changes.append((chance.uniform(0, self._span), chance.choice(self.names), "pause", length))
        return changes


def _change(store: Store, name: str, trait: str, value: float) -> None:
    server = store.servers[name]
    if trait == "pause":
        server.busy_until = max(server.busy_until, store.now) + value / 1000
    else:
        setattr(server, trait, value)


class _Caller:
    """A client's three methods, straight on a learner and with numbers for keys, which takes a third of the CPU."""

    def __init__(self, cluster: RandomCluster, store: Store, constants: Mapping[str, float], seed: int) -> None:
        self._cluster, self._store = cluster, store
        self._learner = Learner(lambda: store.now, keys=16 * _KEYS, seed=seed, constants=constants)
        self._host_set = self._learner.host_set(cluster.names, cluster.sets)
        self._usable = np.full(len(cluster.names), USABLE)

    def plan(self, keys: list[int], down: Sequence[str] = (), late: Any = None) -> Any:
        names, priority, wanted = self._cluster.names, self._usable, np.array(keys, np.int64)
        if down or late:
            priority = np.where([name in down or (late and name == late["server"]) for name in names], DOWN, USABLE)
        planned, order = self._learner.plan(
            self._host_set, self._cluster.set_of[wanted], _KEY_HASHES[wanted], priority, late["ticket"] if late else 0
        )
        ordered, opsets, end, now = wanted[order].tolist(), [], 0, self._store.now
        for server, ticket, count, _, overdue_ms in planned:
            own = ordered[end : (end := end + count)]
            opsets.append({"server": names[server], "keys": own, "ticket": ticket, "overdue_ms": overdue_ms, "at": now})
        return {"opsets": opsets}

    def hedge(self, opset: Any) -> Any:
        return self.plan(opset["keys"], late=opset)

    def report(self, opset: Any, sizes: Any = None, failed: bool = False, took_ms: float | None = None) -> None:
        lag = self._cluster.report_lag
        if took_ms is None and not lag:
            return self._learner.report(opset["ticket"], sizes, failed)
        took_ms, key_hashes = (self._store.now - opset["at"]) * 1000, _KEY_HASHES[opset["keys"]].tolist()
        report = partial(self._learner.report, opset["ticket"], sizes, failed, took_ms, opset["server"], key_hashes)
        return self._store.later(self._store.chance.uniform(0, lag / 1000), report)
