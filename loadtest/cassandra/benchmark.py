"""Race the Cassandra reader against the other ways to read many keys, on real nodes, and print tables in Markdown."""

import argparse
import asyncio
import gc
import random
import sys
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from cassandra import ConsistencyLevel
from cassandra.concurrent import execute_concurrent_with_args
from loadtest.cassandra import Cluster, Node
from loadtest.cassandra.stopping import stopping
from multiget.cassandra import Reader
from multiget.race import cassandra_rivals as rivals
from multiget.race.cassandra_rivals import Rival
from multiget.race.verdict import OURS

ONE_KEY, MANY_KEYS = "SELECT k, v FROM race.items WHERE k = ?", "SELECT k, v FROM race.items WHERE k IN ?"
KEYS, MEAN_BYTES, MISSING = 10_000, 330, 0.1
SECONDS_A_TURN, SECONDS_BETWEEN_CALLS = 0.5, 0.004
# The default is ten minutes. A run should meet a few resets, since a node forwards reads just after one.
SETTINGS = {"dynamic_snitch_reset_interval": "60s"}


class Scenario(NamedTuple):
    keys: int = 100
    """In a call."""
    trouble: tuple[float, float] | None = None
    """The seconds for which one node is stopped, and those for which it runs before each stop."""
    level: int = ConsistencyLevel.LOCAL_ONE
    rounds: int = 12
    all_rivals: bool = True


PAUSES, SLOW = (0.2, 0.3), (0.02, 0.005)
SCENARIOS = {
    "nothing wrong": Scenario(),
    "nodes that pause for 200 ms": Scenario(trouble=PAUSES),
    "one slow node": Scenario(trouble=SLOW),
    "nothing wrong, 10 keys": Scenario(10, rounds=4, all_rivals=False),
    "nothing wrong, 1 key": Scenario(1, rounds=4, all_rivals=False),
    "nothing wrong, QUORUM": Scenario(level=ConsistencyLevel.QUORUM, rounds=8, all_rivals=False),
    "pauses, QUORUM": Scenario(trouble=PAUSES, level=ConsistencyLevel.QUORUM, rounds=8, all_rivals=False),
}


class Table:
    """The rows, and random multi-gets of them."""

    def __init__(self, session: Any, count: int) -> None:
        self._random = chance = random.Random(0)
        self._values = {
            f"item:{n}": chance.randbytes(1 + int(chance.expovariate(1 / MEAN_BYTES))) for n in range(count)
        }
        self.keys = list(self._values)
        session.execute("CREATE KEYSPACE race WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 3}")
        session.execute("CREATE TABLE race.items (k text PRIMARY KEY, v blob)")
        insert = session.prepare("INSERT INTO race.items (k, v) VALUES (?, ?)")
        insert.consistency_level = ConsistencyLevel.ALL
        execute_concurrent_with_args(session, insert, self._values.items(), concurrency=30)

    def draw(self, count: int) -> list[tuple[str]]:
        chance = self._random
        return [(f"no {key}" if chance.random() < MISSING else key,) for key in chance.sample(self.keys, count)]

    def timed(self, read: Rival, keys: list[tuple[str]]) -> float:
        """Milliseconds. Every row is checked."""
        started = time.perf_counter()
        found = read(keys)
        took = time.perf_counter() - started
        if found != [[(key, self._values[key])] if key in self._values else [] for (key,) in keys]:
            raise AssertionError("a client read wrong rows")
        return took * 1000


@contextmanager
def connected(cluster: Cluster, level: int, all_rivals: bool) -> Iterator[dict[str, Rival]]:
    """The reader gets the default profile, and so makes named tuples, which the tuned rivals are spared."""
    with ExitStack() as stack:
        session = cluster.connect(execution_profiles=rivals.profiles(consistency_level=level))
        stack.enter_context(session.cluster)
        reader = stack.enter_context(Reader(session))
        reader.wait_until_ready()
        clients = {
            OURS: partial(reader.mget, session.prepare(ONE_KEY)),
            rivals.STOCK: rivals.key_by_key(session, ONE_KEY, tuned=False),
            rivals.GROUPED: rivals.with_in(session, MANY_KEYS, "items"),
        }
        if all_rivals:
            clients[rivals.TUNED] = rivals.key_by_key(session, ONE_KEY, tuned=True)
            clients["one IN, paged"] = rivals.with_in(session, MANY_KEYS, None, paged=True)
            clients["one IN, unpaged"] = rivals.with_in(session, MANY_KEYS, None)
            if find_spec("acsylla"):
                clients["acsylla"] = stack.enter_context(_acsylla(cluster.addresses))
        yield clients


@contextmanager
def _acsylla(addresses: list[str]) -> Iterator[Rival]:
    import acsylla

    async def connect() -> Any:
        session = await acsylla.create_cluster(addresses, log_level="disabled").create_session()
        return session, await session.create_prepared(ONE_KEY)

    async def read(keys: list[tuple[Any, ...]]) -> list[list[Any]]:
        results = await asyncio.gather(*(session.execute(statement.bind(list(key))) for key in keys))
        return [[row.as_tuple() for row in result] for result in results]

    with asyncio.Runner() as runner:
        session, statement = runner.run(connect())
        try:
            yield lambda keys: runner.run(read(keys))
        finally:
            runner.run(session.close())


def turn(table: Table, read: Rival, keys: int, seconds: float) -> list[float]:
    took, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        took.append(table.timed(read, table.draw(keys)))
        time.sleep(SECONDS_BETWEEN_CALLS)
    return took


def race(cluster: Cluster, table: Table, scenario: Scenario, effort: float) -> dict[str, list[float]]:
    """In each round every client has a turn, in an order drawn anew, while the same node is in trouble."""

    def trouble(node: Node) -> AbstractContextManager[None]:
        return stopping([node.pid], *scenario.trouble) if scenario.trouble else nullcontext()

    times, rounds = defaultdict(list), max(round(scenario.rounds * effort), 1)
    with connected(cluster, scenario.level, scenario.all_rivals) as clients:
        for read in clients.values():
            turn(table, read, scenario.keys, SECONDS_A_TURN * min(effort, 1))
        gc.collect()
        gc.freeze()  # A full collection would fall on any client.
        for number in range(rounds):
            node = cluster.nodes[number * len(cluster.nodes) // rounds]
            for name in random.sample(list(clients), len(clients)):
                with trouble(node):
                    times[name] += turn(table, clients[name], scenario.keys, SECONDS_A_TURN)
        gc.unfreeze()
        return {name: times[name] for name in clients}


def local_reads(cluster: Cluster, table: Table, keys: int, calls: int) -> tuple[float, float]:
    """For each key of an IN that goes to a replica of them all: the reads on that node, and those on the others."""
    session = cluster.connect()
    with session.cluster as client:
        hosts, select = client.metadata.all_hosts(), session.prepare(MANY_KEYS)
        select.fetch_size, own, others = None, 0, 0
        query = (
            "SELECT count FROM system_views.local_read_latency WHERE keyspace_name = 'race' AND table_name = 'items'"
        )

        def counts() -> Any:
            return np.array([session.execute(query, host=host).one()[0] for host in hosts])

        for at, host in enumerate(hosts):
            held = [key for key in table.keys if host in client.metadata.get_replicas("race", key.encode())]
            before = counts()
            for _ in range(calls):
                session.execute(select, [random.sample(held, keys)], host=host)
            read = counts() - before
            own, others = own + read[at], others + read.sum() - read[at]
    return own / (len(hosts) * calls * keys), others / (len(hosts) * calls * keys)


def long_calls(cluster: Cluster, table: Table) -> list[list[str]]:
    lines = []
    with connected(cluster, ConsistencyLevel.LOCAL_ONE, all_rivals=False) as clients:
        for keys in (len(table.keys) // 100, len(table.keys) // 10, len(table.keys)):
            line = [f"{keys:,}"]
            for read in clients.values():
                took = np.median([table.timed(read, table.draw(keys)) for _ in range(3)])
                line.append(f"{took:,.1f} ms, {_peak(partial(read, table.draw(keys))) / 1e6:.2f} MB")
            lines.append(line)
        return [["keys in a call", *clients], *lines]


def _peak(call: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def show(header: Sequence[str], *lines: Sequence[str]) -> None:
    for line in [header, ["---", *["---:"] * (len(header) - 1)], *lines]:
        print(f"| {' | '.join(line)} |")
    print(flush=True)


def report(cluster: Cluster, table: Table, names: Sequence[str], effort: float) -> None:
    ratios = []
    for name in names:
        times = race(cluster, table, SCENARIOS[name], effort)
        ms = {client: np.percentile(took, [50, 99]) for client, took in times.items()}
        lines = ([one, *(f"{value:.2f}" for value in ms[one]), str(len(times[one]))] for one in times)
        show([name, "p50 ms", "p99 ms", "calls"], *lines)
        over = ("{:.1f}, {:.1f}".format(*ms[rival] / ms[OURS]) for rival in (rivals.STOCK, rivals.GROUPED))
        ratios.append([name, *over])
    show(["p50, p99", f"over {rivals.STOCK}", f"over {rivals.GROUPED}"], *ratios)
    shares = {keys: local_reads(cluster, table, keys, max(round(100 * effort), 1)) for keys in (10, 30, 100)}
    lines = ([str(keys), f"{own:.1%}", f"{others:.1%}"] for keys, (own, others) in shares.items())
    show(["keys in an IN", "read by the node itself", "read by others"], *lines)
    show(*long_calls(cluster, table))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m loadtest.cassandra.benchmark", description=__doc__)
    parser.add_argument("--nodes", type=int, default=4, choices=range(3, 13), help="how many (default: 4)")
    parser.add_argument("--scenario", action="append", choices=SCENARIOS, help="only this one; may be repeated")
    parser.add_argument("--effort", type=float, default=1, help="a multiple of the rounds (default: 1)")
    parser.add_argument("--warm-up", type=float, default=180, help="seconds for the JVMs to compile in (default: 180)")
    options = parser.parse_args()
    print("Starting the nodes, and warming them up.", file=sys.stderr)
    with Cluster(options.nodes, optimised=True, settings=SETTINGS) as cluster:
        table = Table(cluster.connect(), KEYS)
        warm_up(cluster, table, options.warm_up)
        report(cluster, table, options.scenario or list(SCENARIOS), options.effort)


def warm_up(cluster: Cluster, table: Table, seconds: float) -> None:
    for level, share in [(ConsistencyLevel.QUORUM, 0.25), (ConsistencyLevel.LOCAL_ONE, 0.75)]:
        with connected(cluster, level, all_rivals=True) as clients:
            end = time.monotonic() + share * seconds
            while time.monotonic() < end:
                for name, read in clients.items():
                    if name not in (rivals.STOCK, rivals.TUNED) or random.random() < 0.2:  # They mostly warm Python.
                        read(table.draw(100))


if __name__ == "__main__":
    main()
