"""One policy over one scenario."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from multiget.replay.ewma import PeakEwma, Tuning
from multiget.replay.feedback import Balancer, Simulation
from multiget.replay.learned import Learned
from multiget.replay.policies import Policy, policy
from multiget.replay.scenario import Scenario
from multiget.replay.servers import Servers
from multiget_solvers.kernels.jit import Floats

ADAPTIVE = ("peak-ewma", "hedged", "plan")
_TICK = 500


class Setting(NamedTuple):
    """A policy, with what can be chosen of it."""

    name: str
    slack: float | None = None
    opset_price: float | None = None
    tuning: Tuning | None = None


class Run(NamedTuple):
    latency: Floats
    """For each multi-get, from its arrival until the last of its keys is read."""
    asked: float
    """The average number of opsets of a multi-get."""
    worked: Floats
    """The time that each server spends."""
    hedged: float
    """The share of the reads that are sent twice."""


def simulate(scenario: Scenario, setting: Setting | str, advance: Callable[[int], None] = lambda _: None) -> Run:
    """`advance` is told how many more multi-gets are done."""
    name, slack, opset_price, tuning = Setting(setting) if isinstance(setting, str) else setting
    arrivals, servers, hedged = _arrivals(scenario, advance), Servers(scenario, watched=name not in ADAPTIVE), 0

    def balancer(proxy: int) -> Balancer:
        seed = scenario.seed * 1009 + proxy
        return Learned(scenario, seed) if name == "plan" else PeakEwma(scenario, tuning or Tuning(), seed)

    if name in ADAPTIVE:
        simulation = Simulation(scenario, servers, balancer)
        latency, hedged = simulation.run(arrivals), simulation.hedged
    else:
        latency = _told(scenario, servers, policy(name, scenario.sets, slack, opset_price), arrivals)
    return Run(latency, servers.opsets / len(latency), servers.worked, hedged / int(scenario.start[-1]))


def _arrivals(scenario: Scenario, advance: Callable[[int], None]) -> Iterator[tuple[int, float, int]]:
    """Each multi-get's number, time and proxy."""
    for request, (now, proxy) in enumerate(zip(scenario.time.tolist(), scenario.proxy.tolist(), strict=True)):
        yield request, now, proxy
        if request % _TICK == _TICK - 1:
            advance(_TICK)
    advance(len(scenario.time) % _TICK)


def _told(scenario: Scenario, servers: Servers, choose: Policy, arrivals: Iterator[tuple[int, float, int]]) -> Floats:
    """A policy that is handed the costs and the loads has no use for replies, so the arrivals are the only events."""
    start, latency = scenario.start.tolist(), np.empty(len(scenario.time))
    seeds = np.random.default_rng([scenario.seed, 2]).integers(2**62, size=len(latency)).tolist()
    for request, now, proxy in arrivals:
        reads = slice(start[request], start[request + 1])
        estimate, loads = scenario.estimate[reads], servers.loads(proxy, now - scenario.stale)
        server_of = choose(scenario.set_of[reads], estimate, loads, seeds[request])
        latency[request] = servers.send(proxy, now, server_of, scenario.cost[reads], estimate)
    return latency
