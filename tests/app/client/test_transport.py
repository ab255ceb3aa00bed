"""Both clients against a server that misbehaves on cue."""

import asyncio
import multiprocessing
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from loadtest.service import ROOT, free_port
from multiget import errors
from multiget.client import AsyncClient, Client, UnavailableError
from multiget.client.async_pool import MAX_CONNECTIONS
from tests.app.client.scripted import CLIENTS, problem, reply, scripted
from tests.programs import require

RING = {"kind": "ring", "servers": ["a", "b"], "replication": 2}
GOOD = reply(200, {"keys": ["stale"], "topology_id": "id"})


@pytest.fixture(params=CLIENTS)
def connect(request):
    return lambda url, topology=RING, **options: request.param(url, topology, **{"timeout": 60, **options})


def test_the_id_replaces_the_topology_until_the_service_forgets_it(connect):
    with scripted("echo", "echo", problem(409, "unknown_topology")) as server, connect(server.url, retries=0) as client:
        for _ in range(4):
            client.partition(["k"])
        client.set_topology(RING | {"replication": 1})
        client.partition(["k"])
    assert [request["topology"] for request in server.seen] == [RING, "id", "id", RING, "id", RING | {"replication": 1}]
    assert len({request["peer"] for request in server.seen}) == 1, "one connection serves them all"


def test_a_name_stays_a_name_and_its_409_is_raised(connect):
    with scripted("echo", problem(409, "unknown_topology")) as server, connect(server.url, "main") as client:
        client.partition(["k"])
        with pytest.raises(errors.UnknownTopologyError):
            client.partition(["k"])
    assert [request["topology"] for request in server.seen] == ["main", "main"]


def test_the_token_and_the_path_of_the_url_are_sent(connect):
    with scripted() as server, connect(server.url + "/planner/", token="s3cret\n") as client:
        client.partition(["k"])
    assert server.seen[0]["path"] == "/planner/v1/partition"
    assert server.seen[0]["headers"]["authorization"] == "Bearer s3cret"


@pytest.mark.parametrize("kind", [kind for name in errors.__all__ if (kind := getattr(errors, name)).status != 503])
def test_a_problem_is_raised_as_its_own_class_and_not_retried(connect, kind):
    with scripted(problem(kind.status, kind.code)) as server, connect(server.url) as client:
        with pytest.raises(kind, match=f"^about {kind.code}$") as raised:
            client.partition(["k"])
        assert (raised.type, len(server.seen)) == (kind, 1)


@pytest.mark.parametrize(
    "failure",
    [
        "drop",
        (GOOD[:-5], "drop"),
        b"SSH-2.0\r\n",
        reply(502, b"<html>"),
        (b"HTTP/1.0 503 Service Unavailable\r\n\r\n<html>", "drop"),
        problem(503, "overloaded"),
    ],
    ids=["dropped", "cut", "not HTTP", "502", "503 with no length", "overloaded"],
)
def test_a_failure_is_retried_a_bounded_number_of_times(connect, failure):
    with scripted(*[failure] * 3, "echo") as server, connect(server.url) as client:
        assert client.partition(["k"])["keys"] == ["k"]
    with scripted(*[failure] * 9) as server, connect(server.url, retries=2) as client:
        with pytest.raises(errors.OverloadedError if b"overloaded" in repr(failure).encode() else UnavailableError):
            client.partition(["k"])
        assert len(server.seen) == 3


def test_a_connection_that_was_closed_while_idle_costs_no_retry(connect):
    with scripted(("echo", "drop"), ("echo", "drop")) as server, connect(server.url, retries=0) as client:
        assert [client.partition([key])["keys"] for key in "xyz"] == [["x"], ["y"], ["z"]]


def test_a_late_answer_is_never_taken_for_the_next_calls(connect):
    with scripted(("hang", "echo")) as server, connect(server.url, timeout=0.2) as client:
        with pytest.raises(UnavailableError, match=r"nothing within 0\.2 s"):
            client.partition(["late"])
        server.released.set()
        assert client.partition(["next"], budget_ms=60_000)["keys"] == ["next"]


def test_a_chunked_answer_is_read(connect):
    head = b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n"
    with (
        scripted((head, b'f\r\n{"topology_id":\r\n', b'5\r\n"id"}\r\n0\r\n\r\n')) as server,
        connect(server.url) as client,
    ):
        assert client.partition(["k"]) == {"topology_id": "id"}


@pytest.mark.parametrize("other", [reply(200, b"<html>"), reply(200, {}), reply(404, b""), reply(504, b"")])
def test_another_servers_reply_is_no_answer(connect, other):
    with scripted(other) as server, connect(server.url) as client, pytest.raises(UnavailableError, match="gave HTTP"):
        client.partition(["k"])


def test_a_closed_port_is_unavailable(connect):
    with connect(f"http://127.0.0.1:{free_port()}") as client, pytest.raises(UnavailableError, match="no answer from"):
        client.partition(["k"])


def test_https_checks_the_certificate(connect, tmp_path):
    pem = tmp_path / "server.pem"
    options = "req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([require("openssl"), *options.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    with scripted(tls=context) as server:
        with connect(server.url, tls=ssl.create_default_context(cafile=pem)) as client:
            assert [client.partition([key])["keys"] for key in "xy"] == [["x"], ["y"]]
        with connect(server.url) as client, pytest.raises(UnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
            client.partition(["k"])


@pytest.mark.parametrize(
    "arguments",
    [
        {"url": "127.0.0.1:8000"},
        {"url": "http://user:word@127.0.0.1"},
        {"url": "http://127.0.0.1", "token": "a\r\nb: c"},
        {"url": "http://127.0.0.1", "timeout": 0},
    ],
)
def test_wrong_settings_are_refused_at_once(arguments):
    with pytest.raises(ValueError, match=r"url|token|timeout"):
        Client(**arguments)


def test_threads_each_get_their_own_answer():
    with scripted() as server, Client(server.url, RING, timeout=60) as client, ThreadPoolExecutor(8) as threads:
        assert list(threads.map(lambda n: client.partition([n])["keys"][0], range(300))) == list(range(300))
    assert len({request["peer"] for request in server.seen}) <= 8


def test_tasks_each_get_their_own_answer_over_few_connections_even_after_a_cancel():
    async def run(server):
        async with AsyncClient(server.url, RING, timeout=60) as client:
            cancelled = asyncio.create_task(client.partition(["cancelled"]))
            while server.script:
                await asyncio.sleep(0.001)
            cancelled.cancel()
            server.released.set()
            return await asyncio.gather(*(client.partition([n]) for n in range(300)))

    with scripted(("hang", "echo")) as server:
        assert [answer["keys"][0] for answer in asyncio.run(run(server))] == list(range(300))
    assert len({request["peer"] for request in server.seen[1:]}) <= MAX_CONNECTIONS


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_a_forked_process_opens_its_own_connection():
    with scripted() as server, Client(server.url, RING, timeout=60) as client:
        client.partition(["parent"])
        child = multiprocessing.get_context("fork").Process(target=client.partition, args=[["child"]])
        child.start()
        child.join()
        client.partition(["parent"])
    before, forked, after = (request["peer"] for request in server.seen)
    assert before == after != forked


def test_neither_the_clients_nor_the_readers_import_numba():
    code = "import sys, multiget; print({'numba', 'numpy', 'fastapi', 'multiget_solvers'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"


def test_the_remote_clients_need_only_what_the_slim_distribution_has(service):
    program = """if True:
        import asyncio, sys
        sys.modules.update(dict.fromkeys(["pydantic", "msgspec", "fastapi", "starlette", "numba", "scipy"]))
        from multiget import AsyncClient, Client

        url, ring = sys.argv[1], {"kind": "ring", "servers": ["a"], "replication": 1}
        with Client(url, ring, timeout=60) as client:
            [opset] = client.plan(["k"])["opsets"]
            client.report(opset, [1])
            assert client.hedge(opset)["opsets"] == []
        print(asyncio.run(AsyncClient(url, ring, timeout=60).locate(["k"])))
    """
    assert subprocess.check_output([sys.executable, "-c", program, service.url], text=True) == "[['a']]\n"
