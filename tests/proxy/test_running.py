"""Starting, stopping, workers, the planner, and a dead shard."""

import os
import signal
from contextlib import ExitStack

import httpx
import psutil
import pytest
import redis

from loadtest.deployments import Cluster, Replicated, wait_until
from loadtest.endpoint import running_endpoint
from loadtest.service import running_service, status_of
from tests.proxy.talk import Line, bulk, said_to

VALUES = {f"key:{n}": b"%d" % n for n in range(50)}


@pytest.fixture
def store():
    with Replicated(copies=2) as store:
        store.store(VALUES)
        yield store


def test_a_dead_shard_fails_its_own_keys_and_no_others():
    with Cluster(copies=1) as cluster:
        cluster.store(VALUES)
        with running_endpoint(cluster, "--timeout", 2) as endpoint, Line(endpoint.port) as line:
            cluster.primaries[1].kill()
            replies = line.pipeline([*(["GET", key] for key in VALUES), ["MGET", *VALUES], ["EXISTS", *VALUES]])
    for (key, value), reply in zip(VALUES.items(), replies, strict=False):
        assert reply.startswith(b"-") if cluster.shard_of(key) is cluster.shards[1] else reply == bulk(value)
    assert [reply[:1] for reply in replies[-2:]] == [b"-", b"-"]


def test_it_waits_for_a_store_that_is_not_up_yet(store):
    store.primaries[0].kill()
    with running_endpoint(store, wait_for="/healthz") as endpoint:
        wait_until(lambda: "waiting for the store" in endpoint.probes.log(), "a warning")
        assert status_of(endpoint.probes.port, "/readyz") == 503
        with pytest.raises(ConnectionRefusedError):
            Line(endpoint.port)
        store.primaries[0].start()
        endpoint.probes.wait_for("/readyz")
        with Line(endpoint.port) as line:
            assert line.ask("GET", "absent") == b"$-1\r\n"


def test_it_is_not_ready_while_it_can_reach_no_node_that_the_cluster_lists():
    with Cluster(shards=2, copies=1) as cluster:
        cluster.store(VALUES)
        listed = {node: cluster.yard.port() for node in cluster.nodes}
        for node, port in listed.items():
            cluster.announce(node, port)
        with running_endpoint(cluster, wait_for="/healthz") as endpoint:

            def named():
                answer = httpx.get(f"{endpoint.probes.url}/readyz", trust_env=False)
                assert answer.status_code == 503
                return all(
                    f":{port}" in text for port in listed.values() for text in (answer.text, endpoint.probes.log())
                )

            wait_until(named, "the addresses to be named")
            for node in listed:
                cluster.announce(node, node.port)
            endpoint.probes.wait_for("/readyz")
            with endpoint.client() as client:
                wait_until(
                    lambda: client.mget(list(VALUES)) == list(VALUES.values()), "reads", ignoring=(redis.RedisError,)
                )


def test_on_sigterm_it_finishes_what_it_has_begun(store):
    with running_endpoint(store, "--drain-seconds", 2, "--timeout", 60) as endpoint, ExitStack() as stack:
        busy, idle = (stack.enter_context(Line(endpoint.port)) for _ in range(2))
        with store.primaries[0].paused(), store.replicas[0].paused():
            busy.send(*(["GET", key] for key in VALUES))
            endpoint.probes.process.terminate()
            wait_until(lambda: status_of(endpoint.probes.port, "/readyz") != 200, "readiness to end")
            assert idle.rest() == b""
        assert busy.rest() == b"".join(map(bulk, VALUES.values()))
        assert endpoint.probes.process.wait(60) == 0


def test_workers_share_the_port_and_the_metrics_and_are_replaced(store):
    def serving():
        with endpoint.client() as client:
            assert client.mget(list(VALUES)) == list(VALUES.values())
            answered.append(1)
            return client.info()["process_id"]

    with running_endpoint(store, "--workers", 2) as endpoint:
        answered, seen = [], set()
        wait_until(lambda: seen.add(serving()) or len(seen) == 2, "both workers to serve")
        assert seen == {child.pid for child in psutil.Process(endpoint.probes.process.pid).children()}
        os.kill(min(seen), signal.SIGKILL)
        wait_until(lambda: endpoint.metric("worker_restarts_total"), "the worker to be missed")
        wait_until(lambda: serving() not in seen, "a new worker")
        assert endpoint.metric("commands_total", kind="mget", outcome="ok") == len(answered)


def test_a_lone_worker_that_hangs_is_replaced(store):
    with running_endpoint(store) as endpoint:
        endpoint.probes.worker.suspend()
        with Line(endpoint.port) as line:
            assert line.ask("GET", "key:1") == bulk(b"1")
        assert endpoint.metric("worker_restarts_total") == 1


def test_callers_may_select_the_database_that_it_reads(store):
    store.client(db=3).set("page", "cached")
    store.settle()
    with running_endpoint(f"{store.url}/3") as endpoint:
        for database in (0, 3):
            with endpoint.client(db=database) as client:
                assert client.mget("page", "key:1") == [b"cached", None]
                assert client.client_info()["db"] == database
        assert said_to(endpoint.port, b"SELECT 1\r\n") == b"-ERR DB index is out of range\r\n"


def test_prefer_and_misses(store):
    primary, replica = store.nodes
    options = ["--prefer", f"servers={replica.name}", "--misses", "trust", "--timeout", 60]
    with running_endpoint(store, *options) as endpoint, endpoint.client() as client:
        for _ in range(50):
            assert client.mget("key:1", "absent") == [b"1", None]
        assert replica.calls() >= 45
        wait_until(lambda: endpoint.metric("reader_events_total", event="misses") == 50, "the reader's counts")
        assert endpoint.metric("reader_events_total", event="confirmed") == 0
        assert endpoint.metric("server_share", server=primary.name) < 0.2


def test_the_service_plans_for_it_and_is_not_missed(store):
    options, token = ["--planner-cluster", "cache"], "the-token"
    with (
        running_service(env={"MULTIGET_TOKEN": token}) as service,
        running_endpoint(
            store, "--planner", service.url, *options, env={"MULTIGET_PROXY_PLANNER_TOKEN": token}
        ) as ours,
        ours.client() as client,
    ):

        def planned_remotely():
            assert client.mget(list(VALUES)) == list(VALUES.values())
            return ours.metric("reader_events_total", event="planned_remotely")

        wait_until(planned_remotely, "a plan from the service")
        headers = {"Authorization": f"Bearer {token}"}
        known = httpx.get(f"{service.url}/v1/clusters/cache", headers=headers, trust_env=False).json()
        assert {one["server"] for one in known["servers"]} == {node.name for node in store.nodes}
        service.process.kill()
        for _ in range(20):
            planned_remotely()
