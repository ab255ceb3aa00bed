"""Ways of talking to the service and of watching it."""

import http.client
import json
import random
import socket
import time
from contextlib import contextmanager
from typing import NamedTuple

import psutil
from prometheus_client.parser import text_string_to_metric_families

# No test waits this long unless it is about to fail.
TIMEOUT = 60
RING = {"kind": "ring", "servers": ["a", "b", "c", "d"], "replication": 2}
SMALL = {"keys": ["x", "y", "z"], "costs": [1, 2, 4], "topology": RING}
LARGE = {"keys": [f"key:{number}" for number in range(20_000)], "topology": RING}


def endless(budget_ms=30_000):
    """A request whose optimum cannot be proven, so that it takes its whole budget."""
    rng, ring = random.Random(0), {"kind": "ring", "servers": [f"s{n}" for n in range(48)], "replication": 3}
    keys, costs = [f"k{n}" for n in range(300)], [rng.uniform(100, 200) for _ in range(300)]
    return {"keys": keys, "costs": costs, "topology": ring, "algorithm": "exact", "budget_ms": budget_ms}


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)

    def problem(self):
        """The status and code of a well-formed error."""
        assert self.headers["content-type"] == "application/problem+json", self.body[:200]
        assert len(self.body) < 4096
        assert self.json()["status"] == self.status
        assert self.json()["detail"]
        assert ("retry-after" in self.headers) == (self.status == 503)
        return self.status, self.json()["code"]


def ask(service, method, path, body=None, **headers):
    """One request on a connection of its own. A body that is an iterator is sent in chunks."""
    connection = http.client.HTTPConnection("127.0.0.1", service.port, timeout=TIMEOUT)
    try:
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, path, encoded(body), named)
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())
    finally:
        connection.close()


def partition(service, body, **headers):
    return ask(service, "POST", "/v1/partition", body, **headers)


def encoded(body):
    return json.dumps(body).encode() if isinstance(body, dict) else body


def on_the_wire(body, extra=b"", path=b"/v1/partition"):
    body = encoded(body)
    return b"POST %b HTTP/1.1\r\nhost: test\r\ncontent-length: %d\r\n%b\r\n%b" % (path, len(body), extra, body)


class Wire:
    """A connection on which a test writes the bytes itself."""

    def __init__(self, connection, incoming):
        self.socket, self.send, self._incoming = connection, connection.sendall, incoming

    def reply(self, to_head=False):
        version, status, *_ = self._incoming.readline().split()
        assert version == b"HTTP/1.1"
        headers = http.client.parse_headers(self._incoming)
        return Reply(int(status), headers, self._incoming.read(0 if to_head else int(headers.get("content-length", 0))))

    def is_closed(self):
        """Waits for the service to close it."""
        return self._incoming.read(1) == b""


@contextmanager
def wire(service, data=b""):
    with socket.create_connection(("127.0.0.1", service.port), TIMEOUT) as opened, opened.makefile("rb") as incoming:
        opened.sendall(data)
        yield Wire(opened, incoming)


def metric(service, name, **labels):
    """The sum of the samples of this name that have these labels."""
    families = text_string_to_metric_families(ask(service, "GET", "/metrics").body.decode())
    samples = (sample for family in families for sample in family.samples if sample.name == f"multiget_{name}")
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def eventually(condition):
    """Wait until it gives something true, and return that."""
    deadline = time.monotonic() + TIMEOUT
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def children(pid):
    return [child for child in psutil.Process(pid).children() if is_alive(child)]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def keys_read(reply):
    assert reply.status == 200, reply.body[:300]
    return sorted(key for opset in reply.json()["opsets"] for key in opset["keys"])


def events(service):
    return [json.loads(line) for line in service.log().splitlines()]
