"""Reads from several threads go on through faults. None may be wrong, and none may fail while its level can be met."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from random import Random

import pytest
from cassandra import ConsistencyLevel, OperationTimedOut, ReadFailure, ReadTimeout, Unavailable

from loadtest.deployments import wait_until
from multiget.cassandra import Reader
from tests.cassandra.support import batches, ready, watching, write

KEYS = 300
SELECT = "SELECT c, v FROM shop.steady WHERE k = ?"


def rows_of(key):
    return [(c, f"{key}.{c}") for c in range(key % 4)] if key < KEYS else []


@pytest.fixture(scope="module", autouse=True)
def _table(session):
    session.execute("CREATE TABLE shop.steady (k int, c int, v text, PRIMARY KEY (k, c))")
    rows = [(key, *row) for key in range(KEYS) for row in rows_of(key)]
    write(session, "INSERT INTO shop.steady (k, c, v) VALUES (?, ?, ?)", rows)


class Traffic:
    """A thread for each of: batches and single keys, at ONE and at QUORUM."""

    def __init__(self, session, reader):
        self.reader, self.faults, self.stopping, self.statements = reader, [], threading.Event(), []
        for text in (SELECT, f"{SELECT} ORDER BY c"):
            for level in (ConsistencyLevel.ONE, ConsistencyLevel.QUORUM):
                self.statements.append(statement := session.prepare(text))
                statement.consistency_level = level
        self.calls = [0] * len(self.statements)

    def run(self, number):
        random = Random(number)
        while not self.stopping.wait(0.1):
            keys = random.choices(range(KEYS + 30), k=random.randint(1, 40 if number < 2 else 6))
            try:
                assert self.reader.mget(self.statements[number], [(key,) for key in keys]) == list(map(rows_of, keys))
            except Exception as error:
                self.faults.append(error)
            self.calls[number] += 1

    def goes_on(self, calls=15):
        goals = [made + calls for made in self.calls]
        wait_until(lambda: self.faults or all(map(int.__ge__, self.calls, goals)), "the calls", 300)
        assert self.faults == []

    def server(self, node):
        servers = self.reader.stats()["servers"]
        return next((one for one in servers if one["server"] == f"{node.address}:9042"), {"keys": 0})

    def comes_to(self, node):
        before = self.server(node)["keys"]
        wait_until(lambda: self.faults or self.server(node)["keys"] > before + 50, "the node to be read from", 300)
        self.goes_on()


@contextmanager
def traffic(session, **options):
    with ready(Reader(session, **options)) as reader, ExitStack() as stack:
        going = Traffic(session, reader)
        for number in range(len(going.statements)):
            thread = threading.Thread(target=going.run, args=[number])
            thread.start()
            stack.callback(thread.join)
        stack.callback(going.stopping.set)
        going.goes_on()
        yield going
    assert going.faults == []


@pytest.mark.parametrize("hedge", [True, False])
def test_a_paused_node(cassandra, session, hedge):
    node = cassandra.nodes[2]
    with traffic(session, hedge=hedge, prefer={"servers": [f"{node.address}:9042"]}) as going:
        with node.paused():
            going.goes_on()
            stats = going.reader.stats()
            assert stats["hedges"] + stats["retries"]
            assert hedge or not stats["hedges"]
        going.comes_to(node)


def test_a_long_read_on_a_node_that_is_well_is_not_run_again(cassandra, session):
    """The read is long because it needs every replica, and one of the others is paused."""
    select = session.prepare(SELECT)
    select.consistency_level = ConsistencyLevel.ALL
    asked, other, _ = (host.address for host in session.cluster.metadata.get_replicas("shop", (3).to_bytes(4)))

    def is_asked_once():
        options = {"hedge": False, "prefer": {"servers": [f"{asked}:9042"]}}
        with ready(Reader(session, **options)) as reader, ThreadPoolExecutor() as threads:
            with cassandra.nodes[cassandra.addresses.index(other)].paused():
                rows = threads.submit(reader.mget, select, [(3,)])
                time.sleep(2.5)
                assert not rows.done()
            assert rows.result() == [rows_of(3)]
            return reader.stats()["queries"] == 1

    assert any(is_asked_once() for _ in range(5))  # On a loaded machine, the node may be late with a probe too.


def test_a_killed_node_and_its_restart(cassandra, session):
    node = cassandra.nodes[0]
    node.nodetool(["flush"])
    with traffic(session) as going:
        node.kill()
        try:
            going.goes_on()
            wait_until(lambda: going.server(node)["state"] == "down", "the node to be known as down")
            everywhere = session.prepare(SELECT)
            everywhere.consistency_level = ConsistencyLevel.ALL

            def unavailable():
                with pytest.raises((Unavailable, ReadTimeout, ReadFailure, OperationTimedOut)) as raised:
                    hasty.mget(everywhere, [(key,) for key in range(40)])
                return raised.type is Unavailable

            with ready(Reader(session, timeout=4)) as hasty:
                wait_until(unavailable, "the others to know that it is down")
        finally:
            node.start()
            cassandra.wait_until_up()
        going.comes_to(node)


def test_a_node_that_joins(cassandra, session):
    with traffic(session) as going:
        going.comes_to(cassandra.join())


def test_a_change_of_replication_is_followed(cassandra, session):
    replication = "KEYSPACE moving WITH replication = {{'class': 'SimpleStrategy', 'replication_factor': {}}}".format
    session.execute(f"CREATE {replication(3)}")
    session.execute("CREATE TABLE moving.t (k int PRIMARY KEY)")
    select, keys = session.prepare("SELECT k FROM moving.t WHERE k = ?"), [(key,) for key in range(60)]

    def goes_to_the_only_replicas():
        with watching(session) as sent:
            reader.mget(select, keys)
        replicas = partial(session.cluster.metadata.get_replicas, "moving")
        return all(replicas(key.to_bytes(4)) == [host] for host, asked in batches(sent) for key in asked)

    with ready(Reader(session)) as reader:
        assert not goes_to_the_only_replicas()
        session.execute(f"ALTER {replication(1)}")
        wait_until(goes_to_the_only_replicas, "the new replicas to be used")
