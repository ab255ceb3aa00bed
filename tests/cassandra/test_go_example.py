"""The example proxy in Go gives every row, whatever happens to a node or to the service."""

import base64
import signal
import subprocess
from contextlib import contextmanager

import httpx
import pytest
from cassandra import ConsistencyLevel

from loadtest.deployments.processes import wait_until
from loadtest.service import LOOPBACK, free_port, running_service, status_of
from tests.go.tool import EXAMPLE, go, require_go

ROWS = {f'é "{number}"&': bytes([number]) * number for number in range(240)}
KEYS = [*ROWS, "absent"]


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    require_go()
    go("build", "-race", "-o", folder := tmp_path_factory.mktemp("go"), "./...", cwd=EXAMPLE)
    return folder


@contextmanager
def proxy(programs, *options):
    port = free_port()
    with subprocess.Popen([programs / "goproxy", "-listen", f"{LOOPBACK}:{port}", *options]) as process:
        try:
            wait_until(lambda: process.poll() is not None or status_of(port, "/rows"), "the proxy to listen", 120)
            with httpx.Client(base_url=f"http://{LOOPBACK}:{port}", timeout=120, trust_env=False) as client:
                yield client
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0  # It is 66 after a data race.


def check_every_row(client, step=24):
    for begin in range(0, len(KEYS), step):
        keys = KEYS[begin : begin + step]
        found = client.get("/rows", params={"key": keys}).raise_for_status().json()
        assert {key: base64.b64decode(value or "") for key, value in found.items()} == {
            key: ROWS[key] for key in keys if key in ROWS
        }


def learned(service):
    answer = httpx.get(f"{service.url}/v1/clusters/shop.go_items", trust_env=False).json()
    return {server["server"]: server for server in answer.get("servers", ())}


def test_every_row_is_read_through_a_paused_node_and_a_stopped_service(programs, cassandra, session):
    session.execute("CREATE TABLE shop.go_items (key text PRIMARY KEY, value blob)")
    insert = session.prepare("INSERT INTO shop.go_items (key, value) VALUES (?, ?)")
    insert.consistency_level = ConsistencyLevel.ALL
    for row in ROWS.items():
        session.execute(insert, row)
    port, node = free_port(), cassandra.nodes[-1]
    options = ["-hosts", cassandra.addresses[0], "-keyspace", "shop", "-table", "go_items", "-datacenter", "dc1"]
    options += ["-service", f"http://{LOOPBACK}:{port}", "-plan-timeout", "20s", "-timeout", "60s"]

    with proxy(programs, *options) as client:
        with running_service(port=port) as service:
            for step in (len(KEYS), 24, 24, 7):
                check_every_row(client, step)
            assert set(learned(service)) == {f"{address}:9042" for address in cassandra.addresses}
            assert all(server["ms_per_mb"] is not None for server in learned(service).values())
            assert [client.get(f"/rows?key={key}").status_code for key in ("", "%ff", "a;b")] == [400] * 3

            def avoided():
                check_every_row(client)
                return learned(service)[f"{node.address}:9042"]["state"] in ("silent", "resting")

            with node.paused():
                wait_until(avoided, "the service to know of the pause", 120)

        check_every_row(client)
        with node.paused():
            check_every_row(client)

        with running_service(port=port) as service:
            wait_until(lambda: check_every_row(client) or learned(service), "plans to be asked for again", 120)
    cassandra.wait_until_up()


def test_the_race_runs_and_checks_its_rows(programs, cassandra, service):
    options = ["-hosts", cassandra.addresses[0], "-service", service.url, "-seconds", "1", "-rate", "2", "-rows", "50"]
    done = subprocess.run([programs / "race", *options], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.count("p99")) == (0, 4), done.stderr
