"""A store in simulated time, in seconds, and callers that plan, read, hedge and report through real clients."""

import heapq
import itertools
import math
import random
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from multiget import LocalClient


@dataclass
class Server:
    """It does one opset at a time, unless it is `parallel`. Its times are in the store's `unit`."""

    trip: float = 0.5
    opset: float = 0.2
    per_kb: float = 0.05
    slow: float = 1.0
    jitter: float = 0.0  # the deviation of the logarithm of its times, on top of an even 15% either way
    parallel: bool = False
    failing: bool = False
    busy_until: float = 0.0  # in seconds: set it to pause the server, or to infinity to switch it off


@dataclass
class Run:
    """What a stretch of multi-gets came to."""

    latencies: list[float] = field(default_factory=list)
    keys: Counter[str] = field(default_factory=Counter)
    opsets: Counter[str] = field(default_factory=Counter)
    hedged_keys: int = 0

    def share(self, server: str) -> float:
        return self.keys[server] / self.keys.total()

    def percentile(self, share: float) -> float:
        return sorted(self.latencies)[int(share * (len(self.latencies) - 1))]


class Store:
    """A ring of servers named s0, s1 and so on. `unit` is about the seconds that a small read takes."""

    def __init__(self, servers: int = 6, copies: int = 3, unit: float = 0.001, seed: int = 0, **traits: Any) -> None:
        self.now, self.unit, self.chance = 0.0, unit, random.Random(seed)
        self.servers = {f"s{n}": Server(**traits) for n in range(servers)}
        self.topology = {"kind": "ring", "servers": list(self.servers), "replication": copies}
        self.sizes: Any = {f"item:{n}": int(1000 * self.chance.lognormvariate(0.5, 1)) for n in range(3000)}
        self.caller_cost = 0.0  # the units that a caller spends on each opset, half to send it and half to read it
        self.hedge_retries = 8  # how often a caller asks again for a hedge that was refused
        self._names, self._seed = list(self.sizes), itertools.count(seed * 1000)
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    @cached_property
    def callers(self) -> list[Any]:
        return [self.client()]

    def client(self) -> LocalClient:
        client = LocalClient(self.topology, clock=lambda: self.now)
        client._planner.learner.reseed(next(self._seed))
        return client

    def later(self, seconds: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (self.now + seconds, next(self._order), action))

    def run(self, reads: int, gap: float = 2.0, keys: int | Callable[[], int] = 12, **options: Any) -> Run:
        """Multi-gets that arrive at random, `gap` units apart on average. One that never ends has an infinite time."""
        stream, at = [], self.now
        for _ in range(reads):
            at += self.chance.expovariate(1 / (gap * self.unit))
            wanted = self.chance.sample(self._names, keys() if callable(keys) else keys)
            stream.append((at, self.chance.choice(self.callers), wanted))
        return self.play(stream, **options)

    def play(self, stream: Iterable[tuple[float, Any, list[Any]]], **options: Any) -> Run:
        """Multi-gets in order of time, each given as its time, its caller and its keys."""
        run = Run()
        for at, caller, keys in stream:
            self._advance(at)
            self.now = at
            _Read(self, caller, run, keys, options).begin()
        self._advance(float("inf"))
        return run

    def _advance(self, until: float) -> None:
        events = self._events
        while events and events[0][0] < until:
            self.now, _, action = heapq.heappop(events)
            action()

    def reply_in(self, name: str, keys: list[Any]) -> float:
        server, unit = self.servers[name], self.unit
        if server.failing:
            return server.trip * unit / 10
        work = (server.opset + server.per_kb * sum(map(self.sizes.__getitem__, keys)) / 1000) * server.slow
        if server.jitter:
            work *= math.exp(self.chance.gauss(0, server.jitter))
        done = max(server.busy_until, self.now + server.trip * unit / 2) + work * unit * self.chance.uniform(0.85, 1.15)
        if not server.parallel:
            server.busy_until = done
        return done + server.trip * unit / 2 - self.now


class _Read:
    def __init__(self, store: Store, client: Any, run: Run, keys: list[Any], options: Any) -> None:
        self._store, self._client, self._run, self._options = store, client, run, options
        self._keys, self._wanted, self._began, self._number = keys, set(keys), store.now, len(run.latencies)

    def begin(self) -> None:
        self._run.latencies.append(float("inf"))
        self._ask(self._client.plan(self._keys, **self._options))

    def _ask(self, plan: Any) -> None:
        opsets, store, run = plan["opsets"], self._store, self._run
        for position, opset in enumerate(opsets):
            name, keys, overdue_ms = opset["server"], opset["keys"], opset["overdue_ms"]
            run.keys[name] += len(keys)
            run.opsets[name] += 1
            took = store.reply_in(name, keys) + store.caller_cost * store.unit * (len(opsets) + position) / 2
            store.later(took, partial(self._failed if store.servers[name].failing else self._answered, opset))
            if overdue_ms is not None and overdue_ms / 1000 < took:
                wait = overdue_ms / 1000
                store.later(wait, partial(self._overdue, opset, store.now + took, wait, store.hedge_retries))

    def _answered(self, opset: Any) -> None:
        self._client.report(opset, sizes=[*map(self._store.sizes.__getitem__, opset["keys"])])
        if self._wanted:
            self._wanted.difference_update(opset["keys"])
            if not self._wanted:
                self._run.latencies[self._number] = self._store.now - self._began

    def _failed(self, opset: Any) -> None:
        self._client.report(opset, failed=True)
        keys = [key for key in opset["keys"] if key in self._wanted]
        self._ask(self._client.plan(keys, **self._options, down=[opset["server"]]))

    def _overdue(self, opset: Any, replies_at: float, wait: float, retries: int) -> None:
        if self._store.now < replies_at and not self._wanted.isdisjoint(opset["keys"]):
            hedge = self._client.hedge(opset)
            self._run.hedged_keys += len(opset["keys"]) * bool(hedge["opsets"])
            self._ask(hedge)
            if retries and not hedge["opsets"]:
                self._store.later(wait, partial(self._overdue, opset, replies_at, 2 * wait, retries - 1))
