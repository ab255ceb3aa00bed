"""Every default limit, and every way of keeping the service waiting, under a cap on memory and CPU time."""

import gzip
import re
import resource
import time
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path

import psutil
import pytest

from loadtest.service import running_service
from tests.http.talk import (
    LARGE,
    RING,
    SMALL,
    TIMEOUT,
    ask,
    eventually,
    keys_read,
    metric,
    on_the_wire,
    partition,
    wire,
)

MIB = 2**20
TOO_LARGE, INVALID, MALFORMED = (413, "too_large"), (422, "invalid"), (400, "malformed")


def peak_memory(service):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{service.worker.pid}/status").read_text())[1])


@pytest.fixture(scope="module")
def capped():
    """No process of it may map 1 GiB more than at rest or use a minute of CPU, and the worker must stay small."""
    if not hasattr(resource, "prlimit"):
        pytest.skip("another process's resources can be capped only on Linux")
    with running_service() as service:
        pid, at_rest = service.worker.pid, peak_memory(service)
        resource.prlimit(pid, resource.RLIMIT_AS, (psutil.Process(pid).memory_info().vms + 1024 * MIB,) * 2)
        resource.prlimit(pid, resource.RLIMIT_CPU, (60, 60))
        yield service
        assert keys_read(partition(service, SMALL)) == SMALL["keys"]
        assert metric(service, "pool_failures_total") == metric(service, "held_bytes") == 0
        assert peak_memory(service) < at_rest + 100 * MIB


def ring(servers, **fields):
    return {"kind": "ring", "servers": [f"s{number}" for number in range(servers)], "replication": 3} | fields


def on(topology):
    return {"keys": ["k"], "topology": topology}


def with_tokens(count):
    return RING | {"servers": [{"name": "a", "tokens": list(range(count))}]}


REFUSALS = {
    "body": (lambda: b" " * (32 * MIB + 1), TOO_LARGE),
    "chunked body": (lambda: repeat(b" " * MIB, 40), TOO_LARGE),
    "gzip of a huge body": (lambda: gzip.compress(b" " * (8 * MIB)) * 200, TOO_LARGE),
    "gzip cut short": (lambda: gzip.compress(b'{"keys": []}')[:-3], MALFORMED),
    "keys": (lambda: {"keys": ["k"] * 100_001, "topology": RING}, TOO_LARGE),
    "key": (lambda: {"keys": ["é" * 32_768], "topology": RING}, TOO_LARGE),
    "servers": (lambda: on(ring(4097)), TOO_LARGE),
    "servers in replicas": (lambda: {"keys": ["k"], "replicas": [ring(4097)["servers"]]}, TOO_LARGE),
    "tokens": (lambda: on(with_tokens(500_001)), TOO_LARGE),
    "budget": (lambda: SMALL | {"budget_ms": 30_001}, TOO_LARGE),
    "budget past any clock": (lambda: SMALL | {"budget_ms": 1e300, "algorithm": "exact"}, TOO_LARGE),
    "small request for a huge table": (lambda: on(ring(4096, replication=4096)), TOO_LARGE),
    "millions of values": (lambda: b'{"keys": [' + b"[]," * 10_000_000 + b"[]]}", TOO_LARGE),
    "millions of faults": (lambda: b'{"keys": [], "costs": [' + b"null," * 3_000_000 + b"1]}", INVALID),
    "nesting": (lambda: b"[" * 30_000 + b"]" * 30_000, MALFORMED),
    "nesting without end": (lambda: b'{"keys":' + b"[" * (30 * MIB), MALFORMED),
    "sum that overflows": (lambda: SMALL | {"costs": [1e308] * 3}, INVALID),
    "quotient that overflows": (lambda: SMALL | {"speeds": {"a": 5e-324}}, INVALID),
    "NaN": (lambda: SMALL | {"costs": [1, float("nan"), 1]}, INVALID),
    "number without end": (lambda: b'{"keys": [], "seed": ' + b"9" * MIB + b"}", MALFORMED),
    "half a surrogate pair": (lambda: SMALL | {"keys": ["\ud800", "y", "z"]}, MALFORMED),
    "server named twice": (lambda: on(RING | {"servers": ["a", "b", "a"]}), INVALID),
    "huge field name": (lambda: SMALL | {"\0" * MIB: 1}, INVALID),
    "huge algorithm name": (lambda: SMALL | {"algorithm": "\0" * MIB}, INVALID),
    "not UTF-8": (lambda: b'{"keys": ["\xff"]}', MALFORMED),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusal(capped, case):
    body, expected = REFUSALS[case]
    assert partition(capped, body()).problem() == expected


@pytest.mark.parametrize("path", ["/v1/locate", "/v1/topology", "/v1/schedule"])
def test_the_other_routes_refuse_a_body_by_its_stated_length(capped, path):
    assert ask(capped, "POST", path, content_length=str(2**62), expect="100-continue").problem() == TOO_LARGE


def test_a_small_file_that_unpacks_to_a_huge_one(capped):
    assert ask(capped, "POST", "/v1/topology", gzip.compress(b"\n" * (8 * MIB)) * 200).problem() == TOO_LARGE


def test_a_small_request_for_a_huge_answer(capped):
    request = LARGE | {"topology": ring(1000, replication=1000)}
    assert ask(capped, "POST", "/v1/locate", request).problem() == TOO_LARGE


@pytest.mark.parametrize(
    "request_",
    [
        lambda: {"keys": ["k" * 65_535], "topology": RING},
        lambda: on(ring(4096)),
        lambda: on(with_tokens(500_000)),
        lambda: SMALL | {"budget_ms": 30_000},
    ],
    ids=["key", "servers", "tokens", "budget"],
)
def test_a_request_at_the_limit_is_served(capped, request_):
    assert keys_read(partition(capped, body := request_())) == body["keys"]


def test_a_client_that_is_still_sending_gets_its_refusal(capped):
    assert partition(capped, b" " * (40 * MIB), connection="close").problem() == TOO_LARGE


@pytest.mark.parametrize("path", [b"/v1/partition", b"/nothing"])
def test_an_endless_body_is_refused_and_its_connection_closed(capped, path):
    def pour(connection):
        for _ in range(1024):
            connection.send(b"100000\r\n%b\r\n" % bytes(MIB))

    with wire(capped, b"POST %b HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n" % path) as connection:
        with pytest.raises(ConnectionError):
            pour(connection)
        assert connection.reply().problem() in (TOO_LARGE, (404, "not_found"))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"\x16\x03\x01\x02\x00 not HTTP at all\r\n\r\n", MALFORMED),
        (b"GET /\xff HTTP/1.1\r\n\r\n", MALFORMED),
        (b"POST /v1/partition HTTP/1.1\r\ncontent-length: -1\r\n\r\n", MALFORMED),
        (b"POST /v1/partition HTTP/1.1\r\ncontent-length: 2\r\ntransfer-encoding: chunked\r\n\r\n{}", MALFORMED),
        (b"POST /v1/partition HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\nzz\r\n", MALFORMED),
        (b"GET /healthz HTTP/1.1\r\nx: " + b"x" * MIB, TOO_LARGE),
        (b"GET /healthz HTTP/1.1\r\n" + b"x: y\r\n" * MIB, TOO_LARGE),
        (b"GET /" + b"x" * MIB, TOO_LARGE),
        (b"POST /v1/partition HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n0\r\n" + b"x: y\r\n" * MIB, TOO_LARGE),
    ],
    ids=lambda value: str(value)[:50],
)
def test_invalid_http_is_refused(capped, data, expected):
    with wire(capped, data) as connection:
        assert connection.reply().problem() == expected
        assert connection.is_closed()


@pytest.mark.parametrize("request_", [on_the_wire(SMALL), b"GET /healthz HTTP/1.1\r\n\r\n"], ids=["shortcut", "ASGI"])
def test_a_client_that_sends_and_never_reads_gets_backpressure(capped, request_):
    with wire(capped) as connection:
        connection.socket.settimeout(0.5)
        with pytest.raises(TimeoutError):
            connection.send(request_ * (200 * MIB // len(request_)))


@pytest.fixture(scope="module")
def impatient():
    options = ["--transfer-seconds", 0.5, "--keep-alive-seconds", 0.5]
    with running_service(*options) as service:
        yield service


def test_requests_that_never_end_time_out_and_are_counted_once(impatient):
    chunked = b"POST /v1/partition HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n1\r\n{\r\n"
    beginnings = [b"POST /v1/par", on_the_wire(SMALL)[:-1], on_the_wire(LARGE)[:-1], chunked]
    before = metric(impatient, "requests_total")
    with ExitStack() as stack:
        for connection in [stack.enter_context(wire(impatient, data)) for data in beginnings]:
            assert connection.reply().problem() == (408, "timeout")
            assert connection.is_closed()
    assert metric(impatient, "requests_total", outcome="timeout") == metric(impatient, "requests_total") - before == 4
    assert metric(impatient, "held_bytes") == 0


@pytest.mark.parametrize("beginning", [b"GET / HTTP/1.1\r\nx: ", on_the_wire(b" " * 50_000)[:100], b"\r\n"])
def test_a_trickle_does_not_keep_a_connection_open(impatient, beginning):
    def trickle(connection):
        for _ in range(TIMEOUT * 20):
            connection.send(beginning[-1:])
            time.sleep(0.05)

    with wire(impatient, beginning) as connection, pytest.raises(ConnectionError):
        trickle(connection)


def test_idle_connections_are_closed(impatient):
    with wire(impatient) as silent, wire(impatient, on_the_wire(SMALL)) as answered:
        assert answered.reply().status == 200
        assert silent.is_closed()
        assert answered.is_closed()


def test_an_answer_that_is_never_read_times_out(impatient):
    request = {"keys": [f"{number:0200}" for number in range(60_000)], "topology": RING}
    served = metric(impatient, "requests_total", outcome="ok")
    with wire(impatient, on_the_wire(request)):
        eventually(lambda: metric(impatient, "requests_total", outcome="ok") > served)
        eventually(lambda: metric(impatient, "held_bytes") == 0)


def test_large_bodies_share_a_memory_budget_and_small_ones_are_exempt():
    with running_service("--max-body-bytes", MIB, "--max-held-bytes", MIB, "--transfer-seconds", 600) as service:
        with wire(service, on_the_wire(b" " * MIB)[:-1]):
            eventually(lambda: metric(service, "held_bytes") == MIB - 1)
            assert partition(service, LARGE).problem() == (503, "overloaded")
            assert partition(service, repeat(b" " * 50_000, 3)).problem() == (503, "overloaded")
            assert partition(service, SMALL).status == 200
        eventually(lambda: metric(service, "requests_total", outcome="disconnected") == 1)
        assert partition(service, LARGE).status == 200


def test_connections_past_the_limit_get_503():
    with running_service("--max-connections", 5) as service:
        with ExitStack() as stack:
            for _ in range(5):
                stack.enter_context(wire(service))
            assert partition(service, SMALL).problem() == (503, "overloaded")
        eventually(lambda: partition(service, SMALL).status == 200)
