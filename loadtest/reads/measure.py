"""Rounds in which every client reads the same multi-gets, in an order drawn anew."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import NamedTuple

import numpy as np

from loadtest.deployments import Deployment, Node
from loadtest.reads.callers import KINDS, Callers
from loadtest.reads.conditions import BETWEEN_PAUSES, PAUSE, limited, pausing
from loadtest.reads.scenarios import Scenario, multi_gets

# As (shard, copy), one a round. A third of them are primaries, as a third of the nodes are.
SLOW_NODES = [(0, 1), (1, 0), (2, 2), (0, 2), (2, 0), (1, 1)]
WARM_UP_SLOW_NODE = (1, 2)
SECONDS_BETWEEN_CALLS = 0.004


class Figures(NamedTuple):
    p50: float
    p99: float
    calls_per_second: float


def race(
    scenario: Scenario,
    cluster: Deployment,
    seed: int,
    effort: float,
    entrants: AbstractContextManager[Callers] | None = None,
) -> dict[str, Figures]:
    """`entrants` take the place of the drop-in client and its peers."""
    rng = np.random.default_rng(seed)
    times, seconds = defaultdict(list), defaultdict(float)
    with entrants or KINDS[scenario.caller_kind](scenario, cluster.primaries[0].port) as (names, turn):
        for shard, copy in [WARM_UP_SLOW_NODE, *SLOW_NODES]:
            stream = multi_gets(scenario, rng, max(round(scenario.calls * effort / len(SLOW_NODES)), 1))
            links = dict.fromkeys(cluster.nodes, scenario.megabits) if scenario.megabits else {}
            if scenario.slow_megabits:
                links[cluster.shards[shard % len(cluster.shards)][copy]] = scenario.slow_megabits
            nodes = [cluster.nodes[at] for at in rng.permutation(len(cluster.nodes))]
            counted = (shard, copy) != WARM_UP_SLOW_NODE
            with limited(links):
                for name in rng.permutation(names).tolist():
                    started, read = time.perf_counter(), partial(turn, name)
                    took = _among_pauses(read, stream, nodes, effort) if scenario.pauses and counted else read(stream)
                    if counted:
                        times[name] += took
                        seconds[name] += time.perf_counter() - started
    return {name: Figures(*np.percentile(times[name], [50, 99]), len(times[name]) / seconds[name]) for name in names}


def _among_pauses(
    read: Callable[[list[list[str]]], list[float]], stream: list[list[str]], nodes: list[Node], effort: float
) -> list[float]:
    """Until each node has paused once, so that a quick client meets as many pauses as a slow one."""
    took: list[float] = []
    end = time.monotonic() + len(nodes) * (PAUSE + BETWEEN_PAUSES) * effort
    with pausing(nodes):
        while time.monotonic() < end or not took:
            took += read([stream[len(took) % len(stream)]])
            time.sleep(SECONDS_BETWEEN_CALLS)
    return took
