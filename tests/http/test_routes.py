"""Each route gives its answer, by every way that a request can take through the service."""

import asyncio
import gzip
import json
import socket
from codecs import BOM_UTF8

import httpx
import pytest

from loadtest.service import running_service
from multiget.engine import answering, reading
from multiget.engine.topologies import Topologies
from multiget.http import Settings, create_app
from multiget.runtime.logs import JsonLines
from tests.http.talk import LARGE, RING, SMALL, ask, encoded, keys_read, on_the_wire, partition, wire


def without_timing(answer):
    return {field: value for field, value in answer.items() if field != "timing_us"}


@pytest.mark.parametrize(
    "send",
    [
        pytest.param(lambda service, body: partition(service, body), id="shortcut"),
        pytest.param(lambda service, body: partition(service, iter([body[:9], body[9:]])), id="chunked"),
        pytest.param(lambda service, body: ask(service, "POST", "/v1/partition?trace=1", body), id="query"),
        pytest.param(lambda service, body: partition(service, body + b" " * 100_000), id="pool"),
        pytest.param(lambda service, body: partition(service, BOM_UTF8 + body), id="byte-order mark"),
        pytest.param(lambda service, body: partition(service, body, content_type="multipart/form-data"), id="form"),
        pytest.param(lambda service, body: partition(service, body, connection="Upgrade", upgrade="h2c"), id="h2c"),
        pytest.param(lambda service, body: partition(service, gzip.compress(body), content_encoding="gzip"), id="gzip"),
        pytest.param(lambda service, body: partition(service, gzip.compress(body)), id="gzip, not declared"),
        pytest.param(lambda service, body: partition(service, gzip.compress(body + b" " * 100_000)), id="gzip, pool"),
        pytest.param(
            lambda service, body: partition(service, gzip.compress(body[:9]) + gzip.compress(body[9:])),
            id="gzip in parts",
        ),
    ],
)
def test_every_request_path_gives_the_engines_answer(service, send):
    topologies, reply = Topologies(), send(service, encoded(SMALL))
    assert (reply.status, reply.headers["content-type"]) == (200, "application/json")
    assert reply.headers["date"].endswith("GMT")
    assert without_timing(reply.json()) == without_timing(
        answering.partition(topologies, reading.read_partition(topologies, encoded(SMALL)))
    )


def test_odd_but_legal_requests_are_served(service):
    request = {"keys": ["a\0b", "é", "free", "huge"], "costs": [1e-10, 1, 0, 1e10], "topology": RING}
    reply = partition(service, request)
    assert keys_read(reply) == sorted(request["keys"])
    assert (reply.json()["makespan"], reply.json()["optimal"]) == (1e10, True)


def test_the_most_keys_allowed_are_served(service):
    keys = [f"key:{number}" for number in range(100_000)]
    assert keys_read(partition(service, {"keys": keys, "topology": RING})) == sorted(keys)


def test_locate_answers_alike_inline_and_in_the_pool(service):
    few = ask(service, "POST", "/v1/locate", LARGE | {"keys": LARGE["keys"][:10]}).json()["replicas"]
    many = ask(service, "POST", "/v1/locate", LARGE).json()["replicas"]
    assert (len(many), many[:10]) == (len(LARGE["keys"]), few)


def test_a_stores_output_becomes_a_topology_that_its_id_names(service):
    answer = ask(service, "POST", "/v1/topology?replication=2", b"one:11211\r\ntwo:11211\r\nsix:11211\r\n").json()
    assert (answer["topology"]["kind"], answer["topology"]["replication"]) == ("memcached", 2)
    assert keys_read(partition(service, SMALL | {"topology": answer["topology_id"]})) == SMALL["keys"]
    assert ask(service, "POST", "/v1/topology?replication=some", b"one:11211\n").problem() == (422, "invalid")


def test_servers_are_named_by_host_name_on_request(service):
    nodes = b"%b 10.0.0.1:7000@17000,cache-1 myself,master - 0 0 1 connected 0-16383\n" % (b"a" * 40)
    answer = ask(service, "POST", "/v1/topology?hostnames=true", nodes).json()
    assert answer["topology"]["shards"][0]["servers"] == ["cache-1:7000"]
    assert ask(service, "POST", "/v1/topology?hostnames=some", nodes).problem() == (422, "invalid")


def test_schedule(service):
    jobs = [{"id": "q1", "release": 0, "costs": {"a": 3, "b": 5}}, {"id": "q2", "release": 0, "costs": {"a": 4}}]
    answer = ask(service, "POST", "/v1/schedule", {"objective": "max_flow", "jobs": jobs}).json()
    assert ([job["server"] for job in answer["jobs"]], answer["max_flow"]) == (["b", "a"], 5)


@pytest.mark.parametrize(
    ("method", "path", "expected"),
    [
        ("GET", "/nothing", (404, "not_found")),
        ("POST", "/v1/partition/", (404, "not_found")),
        ("GET", "/" + "%00%ff%22" * 3000, (404, "not_found")),
        ("GET", "/v1/partition", (405, "method_not_allowed")),
        ("DELETE", "/healthz", (405, "method_not_allowed")),
        ("POST", "/v1/partition", (400, "malformed")),
        ("POST", "/v1/schedule", (400, "malformed")),
    ],
    ids=lambda value: str(value)[:20],
)
def test_every_error_is_a_problem_document(service, method, path, expected):
    assert ask(service, method, path).problem() == expected


@pytest.mark.parametrize(
    ("path", "hint"),
    [
        *((path, "the `reports` field of POST /v1/plan") for path in ("/v1/report", "/reports/", "/v1/plan/7/report")),
        ("/v1/hedge", "the `late` field of POST /v1/plan"),
        *((path, "did you mean /v1/plan?") for path in ("/plan", "/v1/plan/", "/v2/plans")),
        ("/health", "did you mean /healthz?"),
        ("/v1/clusters", "GET /v1/clusters/default"),
        ("/nothing", "/docs lists the routes"),
    ],
)
def test_a_missing_route_says_where_to_go(service, path, hint):
    reply = ask(service, "POST", path, b"{}")
    assert reply.problem() == (404, "not_found")
    assert hint in reply.json()["detail"]


def test_a_wrong_method_is_told_the_right_ones(service):
    assert ask(service, "PUT", "/v1/locate").headers["allow"] == "POST"
    assert ask(service, "PUT", "/readyz").headers["allow"] == "GET, HEAD"


@pytest.mark.parametrize("path", ["/", "/docs", "/static/icon.svg", "/openapi.json", "/readyz", "/nothing"])
def test_head_is_get_without_the_body(service, path):
    got = ask(service, "GET", path)
    with wire(service, b"HEAD %b HTTP/1.1\r\n\r\n%b" % (path.encode(), on_the_wire(SMALL))) as connection:
        head = connection.reply(to_head=True)
        assert (head.status, int(head.headers["content-length"])) == (got.status, len(got.body))
        assert keys_read(connection.reply()) == SMALL["keys"]


def test_the_other_routes_read_gzip(service):
    jobs = {"jobs": [{"id": "q", "release": 0, "costs": {"a": 3}}]}
    for route, body in (("locate", {"keys": ["k"], "topology": RING}), ("schedule", jobs), ("topology", RING)):
        plain, packed = (ask(service, "POST", f"/v1/{route}", pack(encoded(body))) for pack in (bytes, gzip.compress))
        assert (packed.status, without_timing(packed.json())) == (200, without_timing(plain.json()))


def test_an_encoding_that_is_not_read_is_named(service):
    reply = partition(service, b"\x0b\x02\x80{}\x03", content_encoding="br")
    assert reply.problem() == (400, "malformed")
    assert "Content-Encoding" in reply.json()["detail"]


@pytest.mark.parametrize("bodies", [[SMALL], [LARGE], [LARGE, SMALL, LARGE], [SMALL | {"algorithm": "exact"}]])
@pytest.mark.parametrize("left_unfinished", [b"", on_the_wire(LARGE)[:200]])
def test_a_client_that_half_closes_gets_its_answers(service, bodies, left_unfinished):
    with wire(service, b"".join(map(on_the_wire, bodies)) + left_unfinished) as connection:
        connection.socket.shutdown(socket.SHUT_WR)
        assert [keys_read(connection.reply()) for _ in bodies] == [sorted(body["keys"]) for body in bodies]
        assert connection.is_closed()


def test_http_1_0_gets_no_interim_answer(service):
    head, body = on_the_wire(SMALL, b"expect: 100-continue\r\n").replace(b"HTTP/1.1", b"HTTP/1.0").split(b"\r\n\r\n")
    with wire(service, head + b"\r\n\r\n") as connection:
        ask(service, "GET", "/healthz")  # By now the head has been read.
        connection.send(body)
        assert keys_read(connection.reply()) == SMALL["keys"]


def test_the_schemas_examples_are_answered(service):
    paths = ask(service, "GET", "/openapi.json").json()["paths"]
    posts = {path: methods["post"]["requestBody"]["content"] for path, methods in paths.items() if "post" in methods}
    assert set(posts) == {"/v1/partition", "/v1/plan", "/v1/locate", "/v1/topology", "/v1/schedule"}
    for path, content in posts.items():
        [described] = content.values()
        for example in described["examples"].values():
            assert ask(service, "POST", path, example["value"]).status == 200


def test_pipelined_requests_are_answered_in_order(service):
    bodies = [SMALL | {"keys": [f"{n}"], "costs": [1]} for n in range(300)]
    bodies[5]["algorithm"], bodies[100]["costs"] = "exact", [-1]
    with wire(service, b"".join(map(on_the_wire, bodies))) as connection:
        replies = [connection.reply() for _ in bodies]
    assert replies.pop(100).problem() == (422, "invalid")
    assert [keys_read(reply) for reply in replies] == [[f"{n}"] for n in range(300) if n != 100]


def test_a_request_may_arrive_a_byte_at_a_time(service):
    with wire(service) as connection:
        for byte in on_the_wire(SMALL):
            connection.send(bytes([byte]))
        assert keys_read(connection.reply()) == SMALL["keys"]


def test_expect_100_continue_is_answered(service):
    head, body = on_the_wire(SMALL, b"expect: 100-continue\r\n").split(b"\r\n\r\n")
    with wire(service, head + b"\r\n\r\n") as connection:
        assert connection.reply().status == 100
        connection.send(body)
        assert keys_read(connection.reply()) == SMALL["keys"]


@pytest.mark.parametrize(
    "request_", [on_the_wire(SMALL, b"connection: close\r\n"), on_the_wire(SMALL).replace(b"HTTP/1.1", b"HTTP/1.0")]
)
def test_a_connection_closes_when_the_client_asks(service, request_):
    with wire(service, request_) as connection:
        assert connection.reply().headers["connection"] == "close"
        assert connection.is_closed()


def test_the_application_runs_under_plain_uvicorn():
    program = ("-m", "uvicorn", "--factory", "multiget.http:create_app")
    with running_service(program=program, env={"MULTIGET_MAX_KEYS": "3"}) as service:
        assert keys_read(partition(service, SMALL)) == SMALL["keys"]
        assert partition(service, LARGE).problem() == (413, "too_large")


def test_an_internal_error_is_a_500_that_quotes_nothing(monkeypatch, caplog):
    def fail(topologies, request):
        raise KeyError(request.keys[0])

    application = create_app(Settings())
    monkeypatch.setattr(answering, "partition", fail)
    client = httpx.AsyncClient(transport=httpx.ASGITransport(application), base_url="http://test")
    response = asyncio.run(client.post("/v1/partition", json=SMALL | {"keys": ["secret", "y", "z"]}))
    assert (response.status_code, response.json()["code"]) == (500, "internal")

    [logged] = map(JsonLines().format, caplog.records)
    assert json.loads(logged)["exception"] == "KeyError"
    assert "secret" not in response.text + logged
