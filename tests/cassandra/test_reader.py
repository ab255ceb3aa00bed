"""What the reader sends and to whom, its options, and its errors."""

import asyncio
import gc
import os
import subprocess
import sys
import uuid
import weakref
from collections import Counter

import pytest
from cassandra import ConsistencyLevel, DriverException, InvalidRequest, OperationTimedOut, Unavailable
from cassandra.cluster import EXEC_PROFILE_DEFAULT, ExecutionProfile
from cassandra.policies import RetryPolicy, WhiteListRoundRobinPolicy
from cassandra.query import UNSET_VALUE, SimpleStatement
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from prometheus_client import CollectorRegistry

from loadtest.deployments import wait_until
from multiget import AsyncClient, Client
from multiget.cassandra import AsyncReader, Reader
from multiget.reading import rollout
from tests.cassandra.support import batches, ready, watching, write

PATHS = ("reader", "client")
SELECT = "SELECT name FROM shop.people WHERE id = ?"
KEYS = [(f"id {n}",) for n in range(110)]
ROWS = [[(f"name {n}",)] if n < 100 else [] for n in range(110)]


@pytest.fixture(scope="module")
def select(session):
    session.execute("CREATE TABLE shop.people (id text PRIMARY KEY, name text)")
    write(session, "INSERT INTO shop.people (id, name) VALUES (?, ?)", [(f"id {n}", f"name {n}") for n in range(100)])
    return session.prepare(SELECT)


def test_each_chosen_node_gets_one_query_of_keys_that_it_holds(session, select):
    with ready(Reader(session, hedge=False)) as reader, watching(session) as sent:
        assert reader.mget(select, KEYS[40:]) == ROWS[40:]
        stats = reader.stats()
    asked = batches(sent)
    for host, keys in asked:
        assert all(host in session.cluster.metadata.get_replicas("shop", key.encode()) for key in keys)
    assert stats["retries"] or len({host for host, _ in asked}) == len(asked) == stats["queries"]
    assert (stats["ready"], stats["calls"], stats["keys"], stats["misses"], stats["errors"]) == (True, 1, 70, 10, 0)
    assert {one["zone"] for one in stats["servers"]} == {"rack1", "rack2"}


def test_a_query_keeps_to_max_batch_and_to_one_write_of_the_driver(session, select):
    long = [(f"{n:0500}",) for n in range(100)]
    with ready(Reader(session, max_batch=9)) as reader, watching(session) as sent:
        assert reader.mget(select, KEYS) == ROWS
        assert reader.mget(select, long) == [[]] * 100
    assert 5 <= max(len(keys) for _, keys in batches(sent)) <= 9
    assert 2000 < max(one.request_encoded_size for one in sent) < 4096 - 10


def test_ten_thousand_keys(reader, select):
    assert reader.mget(select, KEYS * 45 + [(f"absent {n}",) for n in range(5050)]) == ROWS * 45 + [[]] * 5050
    assert reader.stats()["queries"] < 400


def test_a_preferred_rack_gets_the_keys_that_it_holds(cassandra, session, select):
    with ready(Reader(session, prefer={"zone": "rack2"}, hedge=False)) as reader:
        assert reader.mget(select, KEYS) == ROWS
        stats = reader.stats()
    by_rack = Counter()
    for server in stats["servers"]:
        by_rack[server["zone"]] += server["keys"]
    assert stats["retries"] or by_rack["rack1"] <= 2  # A node that plans pass over is given a key now and then.


def test_only_hosts_that_the_profile_calls_local_are_asked(cassandra, select):
    address = cassandra.addresses[1]
    profile = ExecutionProfile(WhiteListRoundRobinPolicy([address]), request_timeout=60)
    own = cassandra.connect(execution_profiles={EXEC_PROFILE_DEFAULT: ExecutionProfile(), "one": profile})
    with own.cluster, ready(Reader(own, execution_profile="one")) as reader:
        statement = own.prepare(SELECT)
        reader.mget(statement, KEYS)
        with watching(own) as sent:
            assert reader.mget(statement, KEYS) == ROWS
    assert {host.address for one in sent for host in one.attempted_hosts} == {address}
    assert 1 < len(sent) < 70  # The keys that it does not hold go one by one.


@pytest.mark.parametrize("off", ["token_metadata_enabled", "schema_metadata_enabled"])
def test_without_metadata_the_driver_reads(cassandra, select, off):
    own = cassandra.connect(**{off: False})
    with own.cluster, Reader(own) as reader:
        assert not reader.wait_until_ready(900)
        assert reader.mget(own.prepare(SELECT), KEYS) == ROWS
        assert "metadata" in reader.stats()["problems"][0]


def test_a_table_with_no_replicas_is_read_by_the_driver(reader, session):
    statement = session.prepare("SELECT key FROM system.local WHERE key = ?")
    assert reader.mget(statement, [("local",), ("other",)]) == [[("local",)], []]


def test_statements_that_are_refused(reader, session, select):
    texts = ["DELETE FROM shop.people WHERE id = ?", "SELECT * FROM shop.people", SELECT.replace("=", "IN")]
    with watching(session) as sent:
        for statement in [SELECT, SimpleStatement(SELECT), select.bind(["a"]), *map(session.prepare, texts)]:
            with pytest.raises(ValueError, match="the statement"):
                reader.mget(statement, KEYS)
    assert not sent


@pytest.mark.parametrize("bad", [(None,), ("",), ("x" * 70_000,), (1,), (), ("a", "b"), (UNSET_VALUE,), {}, None])
def test_a_bad_key_raises_what_the_driver_raises(reader, session, select, bad):
    with pytest.raises(Exception) as theirs:  # noqa: PT011
        session.execute(select, bad)
    with pytest.raises(theirs.type):
        reader.mget(select, [*KEYS[:50], bad, *KEYS[50:]])
    before = reader.stats()["queries"]
    assert reader.mget(select, KEYS) == ROWS
    assert reader.stats()["queries"] - before < 20


@pytest.mark.parametrize("limit", [0, -1, None])
def test_a_bad_limit_is_refused_by_the_server(reader, session, select, limit):
    with pytest.raises(InvalidRequest, match=r"(?i)limit"):
        reader.mget(session.prepare(f"{SELECT} LIMIT ?"), [(*key, limit) for key in KEYS])
    assert (reader.stats()["errors"], reader.stats()["retries"]) == (1, 0)


class Lenient(RetryPolicy):
    def __init__(self, decision):
        self.decision = decision

    def on_unavailable(self, *_, **__):
        return self.decision


@pytest.mark.parametrize("decision", [(RetryPolicy.IGNORE, None), (RetryPolicy.RETRY, ConsistencyLevel.ONE)])
@pytest.mark.parametrize("share", [1, 0])
def test_a_level_that_cannot_be_met_is_an_error_whatever_the_retry_policy(session, share, decision):
    statement = session.prepare("SELECT * FROM system_traces.sessions WHERE session_id = ?")  # It has two copies.
    statement.consistency_level, statement.retry_policy = ConsistencyLevel.THREE, Lenient(decision)
    keys = [(uuid.UUID(int=n),) for n in range(20)]
    assert list(session.execute(statement, keys[0])) == []
    with ready(Reader(session, share=share)) as reader, watching(session) as sent, pytest.raises(Unavailable):
        reader.mget(statement, keys)
    assert sum(one.query.keyspace == "system_traces" for one in sent) <= 4 * len(keys)


def test_the_deadline_is_for_the_whole_call(cassandra, session, select):
    statement = session.prepare(SELECT)
    statement.consistency_level = ConsistencyLevel.ALL
    for share in (1, 0):
        with ready(Reader(session, timeout=0.3, share=share)) as reader, cassandra.nodes[1].paused():
            with pytest.raises(OperationTimedOut):
                reader.mget(statement, KEYS)
            assert reader.stats()["errors"] == share


def test_a_row_factory_that_raises_ends_only_its_call(session, select):
    def factory(names, rows):
        return [1 / len(rows)]

    profile = session.execution_profile_clone_update(EXEC_PROFILE_DEFAULT, row_factory=factory)
    with ready(Reader(session, execution_profile=profile)) as reader:
        with pytest.raises(ZeroDivisionError):
            reader.mget(select, KEYS)
        assert reader.mget(select, KEYS[:100]) == [[1]] * 100


def test_a_cancelled_call_leaves_the_reader_working(session, select):
    async def read():
        async with AsyncReader(session) as reader:
            await reader.wait_until_ready(900)
            await reader.mget(select, KEYS)
            task = asyncio.create_task(reader.mget(select, KEYS))
            await asyncio.sleep(0)
            task.cancel()
            return await reader.mget(select, KEYS), task.cancelled()

    assert asyncio.run(read()) == (ROWS, True)


def test_the_service_can_plan(session, select, service):
    async def read():
        async with AsyncClient(service.url) as planner, AsyncReader(session, planner=planner) as reader:
            await reader.wait_until_ready(900)
            while not reader.stats()["planned_remotely"] and reader.stats()["calls"] < 300:
                assert await reader.mget(select, KEYS * 2) == ROWS * 2
                await asyncio.sleep(0.1)
            return reader.stats()["planned_remotely"]

    assert asyncio.run(read())
    with Client(service.url) as planner, ready(Reader(session, planner=planner)) as reader:
        wait_until(
            lambda: (reader.mget(select, KEYS), reader.stats()["planned_remotely"] > 0) == (ROWS, True), "a plan"
        )


def test_both_paths_are_timed_and_traced(reader, select, monkeypatch):
    registry, spans, provider = CollectorRegistry(), InMemorySpanExporter(), TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(spans))
    monkeypatch.setattr(rollout, "tracer", lambda: provider.get_tracer("test"))
    registry.register(reader.collector())
    for reader.share in (1, 0, 0):
        assert reader.mget(select, KEYS) == ROWS
    counts = [registry.get_sample_value("multiget_reader_call_seconds_count", {"path": one}) for one in PATHS]
    assert (counts, registry.get_sample_value("multiget_reader_keys_total")) == ([1, 2], len(KEYS))
    attributes = [dict(span.attributes) for span in spans.get_finished_spans()]
    assert [one["multiget.path"] for one in attributes] == ["reader", "client", "client"]
    assert (attributes[0]["db.system.name"], attributes[0]["db.operation.batch.size"]) == ("cassandra", len(KEYS))
    assert "id 1" not in repr(attributes)


def test_the_session_is_left_as_it_was_and_rows_are_not_kept(session, select):
    class Rows(list):
        pass

    profile = session.execution_profile_clone_update(EXEC_PROFILE_DEFAULT, row_factory=lambda _, rows: [Rows(rows)])
    before = dict(vars(session)), dict(vars(profile)), dict(vars(select))
    with ready(Reader(session, execution_profile=profile)) as reader:
        row = weakref.ref(reader.mget(select, KEYS)[0][0])
        wait_until(lambda: (gc.collect(), not row())[1], "the rows to be freed")
    assert (vars(session), vars(profile), vars(select)) == before
    with pytest.raises(DriverException, match="closed"):
        reader.mget(select, KEYS)
    assert session.execute(select, KEYS[0]).all() == ROWS[0]


def test_a_forked_child_is_told_to_connect_again(reader, select, monkeypatch):
    monkeypatch.setattr(os, "getpid", lambda: 0)
    with pytest.raises(RuntimeError, match="fork"):
        reader.mget(select, KEYS)


@pytest.mark.parametrize(
    "options",
    [{"max_batch": 0}, {"max_batch": 1.5}, {"timeout": 0}, {"share": 2}, {"prefer": "a"}, {"execution_profile": "no"}],
    ids=str,
)
def test_a_bad_option_is_named(session, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Reader(session, **options)


def test_a_cluster_is_not_a_session(session):
    with pytest.raises(TypeError, match=r"Cluster\.connect"):
        Reader(session.cluster)


def test_the_import_loads_nothing_heavy():
    program = "import sys, multiget.cassandra; print(*{'numba', 'pydantic', 'scipy', 'redis'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout.strip() == b""
