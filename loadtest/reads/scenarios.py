"""What is read, by how many callers, and what is wrong with the cluster meanwhile."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np

from multiget.replay.distributions import Popularity, multiget_sizes, value_sizes

KEYS, SKEW, MOST_KEYS = 4_000, 0.8, 300
SMALL, LARGE = 1, 30
"""Times the sizes in Facebook's ETC pool: 330 bytes and 10 kB on average."""
FIELDS = ["first", "second", "third"]
Workload = Literal["strings", "hashes", "writes"]


@dataclass(frozen=True)
class Scenario:
    title: str
    calls: int
    """Of each client, over all rounds and callers."""
    scale: int = SMALL
    megabits: int | None = None
    slow_megabits: int | None = None
    pauses: bool = False
    workload: Workload = "strings"
    miss_ratio: float = 0.1
    other_policies: bool = False
    """Whether the reader also runs with its other ways to treat a miss."""
    callers: int = 1
    caller_kind: Literal["thread", "task", "process"] = "thread"
    clustered: bool = True


SLOW = Scenario("one slow node", 900, LARGE, megabits=800, slow_megabits=40)
LINKS = Scenario("full links", 600, LARGE, megabits=200)
PAUSES = Scenario("nodes that pause", 300, pauses=True)
PLAIN = Scenario("nothing wrong", 2400)
_CONDITIONS = {"slow-node": SLOW, "pauses": PAUSES, "links": LINKS, "plain": PLAIN}

HEADLINE = "misses"
PUBLISHED = {
    HEADLINE: {f"{name}-misses": replace(one, other_policies=True) for name, one in _CONDITIONS.items()},
    "hashes": {
        "slow-node-hashes": replace(SLOW, workload="hashes", calls=600),
        "pauses-hashes": replace(PAUSES, workload="hashes"),
        "plain-hashes": replace(PLAIN, workload="hashes", calls=1500),
    },
    "writes": {
        "slow-node-writes": replace(SLOW, workload="writes", calls=480),
        "plain-writes": replace(PLAIN, workload="writes", calls=1200),
    },
    "unsharded": {
        "unsharded-slow": replace(SLOW, clustered=False, calls=360),
        "unsharded-pauses": replace(PAUSES, clustered=False),
        "unsharded-plain": replace(PLAIN, clustered=False),
    },
    "threads": {
        "plain-threads": replace(PLAIN, title="nothing wrong, 16 threads", callers=16, calls=1500),
        "slow-threads": replace(SLOW, title="one slow node, 16 threads", callers=16, calls=600),
    },
    "tasks": {
        "plain-task": replace(PLAIN, title="nothing wrong, 1 task", caller_kind="task", calls=900),
        "plain-tasks": replace(PLAIN, title="nothing wrong, 32 tasks", caller_kind="task", callers=32, calls=1500),
        "slow-tasks": replace(SLOW, title="one slow node, 32 tasks", caller_kind="task", callers=32),
    },
    "processes": {
        "links-processes": replace(
            LINKS, title="full links, 4 processes", caller_kind="process", callers=4, megabits=100
        ),
    },
}
"""The latency tables of docs/race.md, each with its columns."""
TABLES = PUBLISHED | {"scenarios": {name: replace(one, miss_ratio=0) for name, one in _CONDITIONS.items()}}
"""Those, and one in which every key exists. The endpoint's benchmark runs that one."""


@cache
def values_of(scale: int, workload: Workload = "strings", count: int = KEYS) -> dict[str, Any]:
    """Each key's reply. A hash has the same bytes as a string would, shared among its `FIELDS`."""
    rng = np.random.default_rng(scale)
    values: list[Any] = [rng.bytes(int(size)) for size in np.minimum(value_sizes(rng, count), 13_000) * scale]
    if workload == "hashes":
        values = [[value[at :: len(FIELDS)] for at in range(len(FIELDS))] for value in values]
    return {f"{workload}:{scale}:{n}": value for n, value in enumerate(values)}


def multi_gets(scenario: Scenario, rng: np.random.Generator, count: int) -> list[list[str]]:
    """A missing key has never been asked for before, so no client can have learned that it is missing."""
    popularity = Popularity(KEYS, SKEW)

    def key(n: int) -> str:
        missing = rng.random() < scenario.miss_ratio
        return f"{scenario.workload}:{scenario.scale}:{rng.integers(10**6, 10**12) if missing else n}"

    lengths = np.minimum(multiget_sizes(rng, count), MOST_KEYS)
    return [[key(n) for n in popularity.distinct(rng, length).tolist()] for length in lengths]
