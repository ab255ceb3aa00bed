"""Large requests and long solves run in other processes, and whatever happens there costs one request."""

import json
import random
import socket
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from loadtest.service import ROOT, running_service
from multiget import solvers
from tests.http.talk import (
    LARGE,
    RING,
    SMALL,
    ask,
    children,
    endless,
    events,
    eventually,
    is_alive,
    keys_read,
    metric,
    on_the_wire,
    partition,
    wire,
)


@pytest.fixture(scope="module")
def narrow_service():
    with running_service("--pool-processes", 1, "--pool-queue", 1, "--overrun-seconds", 1) as service:
        yield service


@pytest.fixture
def narrow(narrow_service):
    """One process and one place in the queue for each lane; no process is running yet."""
    eventually(lambda: metric(narrow_service, "pool_jobs") == 0)
    for child in children(narrow_service.worker.pid):
        child.kill()
    eventually(lambda: not children(narrow_service.worker.pid))
    return narrow_service


def pooled(service):
    return metric(service, "stage_seconds_count", stage="queue")


def only_process(service):
    [process] = eventually(lambda: children(service.worker.pid))
    return process


def test_past_the_queue_long_solves_are_refused_while_all_else_is_served(narrow):
    with wire(narrow, on_the_wire(endless())), wire(narrow, on_the_wire(endless())):
        eventually(lambda: metric(narrow, "pool_jobs", state="queued") == 1 and metric(narrow, "pool_jobs") == 2)
        assert partition(narrow, endless()).problem() == (503, "overloaded")
        assert partition(narrow, LARGE | {"budget_ms": 5000}).problem() == (503, "overloaded")
        assert ask(narrow, "POST", "/v1/schedule", {"jobs": []}).problem() == (503, "overloaded")
        assert keys_read(partition(narrow, SMALL)) == SMALL["keys"]
        assert keys_read(partition(narrow, LARGE)) == sorted(LARGE["keys"])
        assert ask(narrow, "GET", "/readyz").status == 200


def test_a_process_that_dies_costs_its_own_request_alone(narrow):
    with wire(narrow, on_the_wire(endless())) as doomed:
        process = only_process(narrow)
        with wire(narrow, on_the_wire(SMALL | {"algorithm": "exact"})) as queued:
            eventually(lambda: metric(narrow, "pool_jobs", state="queued") == 1)
            process.kill()
            assert doomed.reply().problem() == (503, "overloaded")
            assert keys_read(queued.reply()) == SMALL["keys"]
    assert metric(narrow, "pool_failures_total", reason="died") == 1


def test_a_process_that_died_while_idle_costs_nothing(narrow):
    assert partition(narrow, LARGE).status == 200
    (process := only_process(narrow)).kill()
    eventually(lambda: not is_alive(process))
    assert partition(narrow, LARGE).status == 200


def test_a_solve_that_overruns_is_ended():
    program = ("-m", "tests.http.stuck_service")
    with running_service("--overrun-seconds", 0.2, "--pool-processes", 1, program=program) as service:
        assert partition(service, SMALL | {"algorithm": "exact", "budget_ms": 5}).problem() == (422, "budget_exceeded")
        eventually(lambda: not children(service.worker.pid))
        assert metric(service, "pool_failures_total", reason="overrun") == 1
        assert partition(service, LARGE).status == 200


def test_a_client_that_leaves_frees_its_process_and_its_place_in_the_queue(narrow):
    before = metric(narrow, "requests_total", outcome="disconnected")
    with wire(narrow, on_the_wire(endless())):
        process = only_process(narrow)
        with wire(narrow, on_the_wire(endless())):
            eventually(lambda: metric(narrow, "pool_jobs") == 2)
        eventually(lambda: metric(narrow, "pool_jobs") == 1)
        assert is_alive(process)
    eventually(lambda: not is_alive(process))
    assert metric(narrow, "requests_total", outcome="disconnected") == before + 2


def test_a_pool_process_does_not_hold_clients_connections_open(narrow):
    with wire(narrow, on_the_wire(LARGE, b"connection: close\r\n")) as connection:
        assert connection.reply().status == 200
        assert connection.is_closed()
    assert only_process(narrow).net_connections("tcp") == []


def test_a_topology_built_in_the_pool_is_then_used_inline_by_its_id(narrow):
    servers = [{"name": f"n{at}", "tokens": list(range(at * 10**15, 2**62, 2**54))} for at in range(17)]
    whole = partition(narrow, SMALL | {"topology": {"kind": "ring", "servers": servers, "replication": 3}}).json()
    assert children(narrow.worker.pid)
    before = pooled(narrow)
    assert partition(narrow, SMALL | {"topology": whole["topology_id"]}).json()["opsets"] == whole["opsets"]
    assert pooled(narrow) == before


def test_a_topology_built_inline_is_then_used_in_an_older_pool_process(narrow):
    assert partition(narrow, LARGE | {"topology": "0" * 64}).problem() == (409, "unknown_topology")
    process = only_process(narrow)
    topology_id = partition(narrow, SMALL | {"topology": RING | {"servers": ["p", "q", "r"]}}).json()["topology_id"]
    opsets = partition(narrow, LARGE | {"topology": topology_id}).json()["opsets"]
    assert {opset["server"] for opset in opsets} == {"p", "q", "r"}
    assert only_process(narrow) == process


def test_a_small_body_that_asks_for_a_large_topology_is_built_in_the_pool_once(narrow):
    request = SMALL | {"topology": {"kind": "memcached", "servers": [f"m{number}" for number in range(300)]}}
    before = pooled(narrow)
    assert partition(narrow, request).json()["opsets"] == partition(narrow, request).json()["opsets"]
    assert pooled(narrow) == before + 1


def test_the_pools_queue_time_memory_and_idle_time_are_bounded():
    options = ["--pool-wait-seconds", 0.2, "--pool-idle-seconds", 0.2, "--pool-memory-bytes", 2**27]
    with running_service("--pool-processes", 1, *options) as service:
        with wire(service, on_the_wire(endless() | {"algorithm": "auto"})):
            only_process(service)
            assert partition(service, endless()).problem() == (503, "overloaded")
        wide = {"kind": "ring", "servers": [f"s{number}" for number in range(50)], "replication": 50}
        keys = [f"k{number}" for number in range(99_000)]
        refusal = partition(service, {"keys": keys, "costs": list(range(len(keys))), "topology": wide})
        assert refusal.problem() == (413, "too_large")
        assert "bytes of memory" in refusal.json()["detail"]
        assert partition(service, LARGE).status == 200
        eventually(lambda: not children(service.worker.pid))


def test_a_killed_worker_leaves_no_process_behind():
    with running_service() as service, wire(service, on_the_wire(endless())):
        only_process(service)
        assert partition(service, LARGE).status == 200
        busy_and_idle = children(service.worker.pid)
        assert len(busy_and_idle) == 2
        service.process.kill()
        eventually(lambda: not any(map(is_alive, busy_and_idle)))


def test_clients_that_leave_at_any_moment_leave_nothing_behind():
    quick = endless(150) | {"algorithm": "auto"}
    requests = [on_the_wire(body) for body in (SMALL, SMALL, LARGE, quick, b"?", SMALL | {"budget_ms": 20})]
    requests += [b"GET /metrics HTTP/1.1\r\n\r\n", b"nonsense\r\n\r\n", on_the_wire(LARGE, path=b"/v1/locate")]

    def misbehave(seed):
        rng = random.Random(seed)
        data = b"".join(rng.choices(requests, k=rng.randint(1, 3)))
        with suppress(OSError), wire(service, data[: rng.choice([None, rng.randrange(len(data))])]) as connection:
            time.sleep(rng.choice([0, 0.001, 0.03]))
            if rng.random() < 0.5:  # Leave with a reset.
                connection.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    with running_service("--pool-queue", 2, "--pool-idle-seconds", 0.05) as service:
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(misbehave, range(400)))
        eventually(lambda: metric(service, "pool_jobs") == metric(service, "held_bytes") == 0)
        eventually(lambda: metric(service, "connections") <= 1 and not psutil.Process(service.worker.pid).children())
        assert metric(service, "requests_total", outcome="disconnected") > 0
        assert keys_read(partition(service, LARGE)) == sorted(LARGE["keys"])
        assert {event["level"] for event in events(service)} == {"info"}, service.log()


def test_no_import_is_charged_to_a_budget():
    timed = [name for name in solvers.ALGORITHMS if name not in ("greedy", "elfj")]
    pairs = {"keys": list("pqrstuv"), "costs": [2, 3, 3, 2, 3, 2, 3], "replicas": [["a", "b"]] * 4 + [["b", "c"]] * 3}
    requests = [pairs | {"algorithm": name, "budget_ms": 250} for name in timed]
    requests += [endless(250) | {"algorithm": name} for name in ("auto", "exact", "rounding")]
    requests.append(endless(100) | {"algorithm": "auto", "bound": "configuration"})
    lines = [f"partition {json.dumps(request)}" for request in requests]
    jobs = [{"id": n, "release": n, "costs": {"a": 2 + n, "b": 3}} for n in range(8)]
    lines += [f"schedule {json.dumps({'objective': one, 'jobs': jobs})}" for one in ("max_flow", "total_flow")]
    command = [sys.executable, "-m", "tests.http.late_imports"]
    run = subprocess.run(command, input="\n".join(lines), cwd=ROOT, capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == ["[]"] * len(lines), run.stderr


def test_the_pool_leaves_the_worker_a_core_while_small_requests_come(narrow):
    cores = sorted(psutil.Process(narrow.worker.pid).cpu_affinity())
    assert partition(narrow, LARGE).status == 200
    process = only_process(narrow)
    eventually(
        lambda: partition(narrow, SMALL).status == 200 and sorted(process.cpu_affinity()) == (cores[1:] or cores)
    )
    eventually(lambda: sorted(process.cpu_affinity()) == cores)
