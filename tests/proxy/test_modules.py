"""A module's commands, on a real cluster that has loaded module.c."""

import subprocess
from pathlib import Path

import pytest

from loadtest.deployments import Cluster
from loadtest.endpoint import running_endpoint
from tests.programs import require
from tests.proxy.talk import Line, bulk

DOCUMENTS = {f"doc:{n}": b"[%d]" % n for n in range(300)} | {"{t}stays": b"1", "{t}moves": b"2"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    module = tmp_path_factory.mktemp("module") / "module.so"
    subprocess.run([require("cc"), "-shared", "-fPIC", "-o", module, Path(__file__).with_name("module.c")], check=True)
    with Cluster(shards=2, copies=2, settings={"loadmodule": module}) as cluster:
        cluster.store(DOCUMENTS)
        yield cluster


@pytest.fixture(scope="module")
def line(cluster):
    with running_endpoint(cluster, "--timeout", 2) as endpoint, Line(endpoint.port) as line:
        yield line


def test_only_its_reads_are_served(line):
    assert line.ask("json.get", "doc:1") == line.ask("JSON.GET", "doc:1", "$") == bulk(b"[1]")
    assert line.ask("JSON.DEL", "doc:1").startswith(b"-READONLY")
    assert b"is not served" in line.ask("JSON.UNFLAGGED", "doc:1")
    assert b"wrong number of arguments" in line.ask("JSON.MGET", "doc:1")


def test_json_mget_reads_every_shard(cluster, line):
    keys = [*DOCUMENTS, "absent"]
    assert cluster.shard_of("doc:0")[0].admin.execute_command("JSON.MGET", *keys, "$").count(None) > 100
    assert line.ask("JSON.MGET", *keys, "$") == b"*303\r\n" + b"".join(map(bulk, DOCUMENTS.values())) + b"$-1\r\n"


def test_json_mget_gives_no_nil_for_a_key_that_has_moved(cluster, line):
    read, values = ["JSON.MGET", "{t}stays", "{t}moves", "$"], b"*2\r\n" + bulk(b"1") + bulk(b"2")
    assert line.pipeline([["MULTI"], read, ["EXEC"]])[-1] == b"*1\r\n" + values
    source = cluster.shard_of("t")[0]
    target = next(node for node in cluster.primaries if node is not source)
    slot = source.cluster("KEYSLOT", "t")
    target.cluster("SETSLOT", slot, "IMPORTING", source.cluster("MYID"))
    source.cluster("SETSLOT", slot, "MIGRATING", target.cluster("MYID"))
    source.admin.execute_command("MIGRATE", target.host, target.port, "{t}moves", 0, 60_000)
    assert line.ask(*read) == values
    assert line.pipeline([["MULTI"], read, ["EXEC"]])[-1].startswith(b"-")
