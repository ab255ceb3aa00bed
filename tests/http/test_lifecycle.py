"""Starting, several workers, and stopping."""

import signal
from contextlib import ExitStack

import psutil
import pytest

from loadtest.service import running_service, status_of
from tests.http.talk import (
    LARGE,
    SMALL,
    TIMEOUT,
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


def test_a_worker_never_loads_the_lp_solver(service):
    assert partition(service, endless(20)).status == 200
    mapped = [mapping.path for mapping in service.worker.memory_maps()]
    assert any("numpy" in path for path in mapped)
    assert not any("highs" in path for path in mapped)


def test_metrics_add_up_over_workers_and_outlive_them():
    def send_to_each(workers):
        with ExitStack() as stack:
            connections = [stack.enter_context(wire(service, on_the_wire(SMALL))) for _ in range(90)]
            assert {connection.reply().status for connection in connections} == {200}
            for worker in workers:
                assert any(connection.status == "ESTABLISHED" for connection in worker.net_connections())

    with running_service("--workers", 3) as service:
        eventually(lambda: metric(service, "workers") == 3)
        send_to_each(workers := children(service.process.pid))
        assert metric(service, "requests_total", outcome="ok") == 90
        workers[0].kill()
        eventually(lambda: metric(service, "worker_restarts_total") == 1 and metric(service, "workers") == 3)
        send_to_each(children(service.process.pid))
        for name in ("requests_total", "answers_total", "request_keys_count"):
            assert metric(service, name) == 180
        assert metric(service, "request_keys_sum") == 540

        workers = children(service.process.pid)
        service.process.kill()
        eventually(lambda: not any(map(is_alive, workers)))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_hung_worker_is_replaced_and_its_waiting_connections_are_served(workers):
    with running_service("--workers", workers) as service, ExitStack() as stack:
        eventually(lambda: metric(service, "workers") == workers)
        hung, *healthy = children(service.process.pid)
        hung.suspend()
        connections = [stack.enter_context(wire(service, on_the_wire(SMALL))) for _ in range(40)]
        assert {connection.reply().status for connection in connections} == {200}
        assert not is_alive(hung)
        assert all(map(is_alive, healthy))
        assert metric(service, "worker_restarts_total") == 1


@pytest.mark.parametrize("workers", [1, 2])
def test_on_sigterm_readiness_fails_while_requests_are_still_served(workers):
    with running_service("--workers", workers, "--drain-seconds", 600) as service:
        service.process.terminate()
        eventually(lambda: metric(service, "ready") == 0)
        assert ask(service, "GET", "/readyz").problem() == (503, "overloaded")
        assert ask(service, "GET", "/healthz").status == 200
        eventually(lambda: sum(event["event"] == "draining" for event in events(service)) == workers)
        for request in (SMALL, LARGE):
            reply = partition(service, request)
            assert (reply.status, reply.headers["connection"]) == (200, "close")
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(TIMEOUT) == 130


@pytest.mark.parametrize("workers", [1, 2])
def test_requests_in_flight_when_the_port_closes_are_finished(workers):
    small, large = on_the_wire(SMALL), on_the_wire(LARGE)
    with (
        running_service("--workers", workers, "--transfer-seconds", 600) as service,
        wire(service) as idle,
        wire(service, small[:10]) as in_its_head,
        wire(service, small[:-10]) as in_its_body,
        wire(service, large[:-10]) as in_a_large_body,
        wire(service, on_the_wire(endless(500) | {"algorithm": "auto"})) as being_solved,
    ):
        eventually(lambda: metric(service, "pool_jobs") or metric(service, "answers_total"))
        everyone = [psutil.Process(service.process.pid), *psutil.Process(service.process.pid).children(recursive=True)]
        for process in everyone:  # As systemd does.
            process.terminate()
        eventually(lambda: status_of(service.port, "/healthz") is None)
        for connection, rest in ((in_its_head, small[10:]), (in_its_body, small[-10:]), (in_a_large_body, large[-10:])):
            connection.send(rest)
            assert keys_read(connection.reply())
        assert len(keys_read(being_solved.reply())) == 300
        assert idle.is_closed()
        assert service.process.wait(TIMEOUT) == 0
        assert not any(map(is_alive, everyone))
        assert {event["level"] for event in events(service)} == {"info"}


def test_connections_that_only_the_kernel_has_accepted_are_served():
    with running_service() as service, ExitStack() as stack:
        service.worker.suspend()
        connections = [stack.enter_context(wire(service, on_the_wire(SMALL))) for _ in range(100)]
        service.process.terminate()
        service.worker.terminate()
        service.worker.resume()
        assert [connection.reply().status for connection in connections] == [200] * 100
        assert service.process.wait(TIMEOUT) == 0
