"""Real clients read through the endpoint with their default settings."""

import asyncio
import fcntl
import hashlib
import json
import os
import shutil
import subprocess
from pathlib import Path

import glide_sync as glide
import pytest
import redis
import redis.asyncio

from loadtest.service import LOOPBACK
from tests.programs import require
from tests.proxy.data import STRINGS

HERE = Path(__file__).parent
# What each of the programs in node/, go/ and java/ prints.
READ = {
    "mget": ["ohmytext", None, "", None],
    "pipeline": ["ohmytext", ["1", None]],
    "transaction": ["ohmytext", ["1", None]],
    "write": "READONLY You can't write against a read only replica.",
    "list": ["3", "1", "2", "1"],
}


def run(program, *arguments, **options):
    command = [require(program), *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def installed(sources, *command):
    """A copy of a folder in which the command has been run, once on a machine for each version of its files."""
    require(command[0])
    version = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(sources.iterdir()))).hexdigest()[:12]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "multiget-tests" / f"{sources.name}-{version}"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "installed").open("a") as mark:
        fcntl.flock(mark, fcntl.LOCK_EX)
        if not os.fstat(mark.fileno()).st_size:
            shutil.copytree(sources, folder, dirs_exist_ok=True)
            run(*command, cwd=folder)
            mark.write("yes")
    return folder


def url_of(chain):
    return f"redis://{LOOPBACK}:{chain.port}"


@pytest.mark.parametrize("library", ["ioredis", "redis"])
def test_node(on_either, library):
    folder = installed(HERE / "node", "npm", "install", "--no-package-lock", "--no-audit", "--ignore-scripts")
    assert json.loads(run("node", folder / "read.js", library, url_of(on_either))) == READ


def test_go_redis(on_either):
    folder = installed(HERE / "go", "go", "build", "-buildvcs=false", "-o", "read")
    assert json.loads(run(str(folder / "read"), url_of(on_either))) == READ


@pytest.mark.parametrize("library", ["jedis", "lettuce"])
def test_java(on_valkey, library):
    require("javac")
    folder = installed(HERE / "java", "mvn", "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=jars")
    said = run("java", "-XX:TieredStopAtLevel=1", "-cp", "jars/*", "Read.java", library, url_of(on_valkey), cwd=folder)
    assert json.loads(said) == READ


@pytest.mark.parametrize("protocol", [[], ["-3"]])
def test_redis_cli(on_redis, protocol):
    assert run("redis-cli", "-p", on_redis.port, *protocol, "MGET", "{t}s", "absent", "") == "ohmytext\n\nno name\n"
    assert run("redis-cli", "-p", on_redis.port, *protocol, input="GET {t}s\nLLEN l\n") == "ohmytext\n4\n"


def test_redis_benchmark(on_redis):
    """It stops with a status of 1 at any error."""
    before = on_redis.endpoint.metric("commands_total", outcome="ok", kind="mget")
    run("redis-benchmark", "-p", on_redis.port, "-n", 500, "-t", "ping,get")
    run("redis-benchmark", "-p", on_redis.port, "-n", 1000, "-P", 10, "MGET", "s:1", "s:2", "absent")
    assert on_redis.endpoint.metric("commands_total", outcome="ok", kind="mget") >= before + 1000


@pytest.mark.parametrize("options", [{}, {"protocol": 2, "client_name": "me"}])
def test_redis_py(on_either, options):
    with redis.Redis(LOOPBACK, on_either.port, **options) as client:
        assert client.mget([*STRINGS, "absent", "h"]) == [*STRINGS.values(), None, None]
        assert client.pipeline(transaction=False).get("{t}s").hlen("h").execute() == [b"ohmytext", 2]
        assert client.pipeline().get("{t}s").hlen("{t}h").execute() == [b"ohmytext", 2]
        assert client.role() == [client.info()["role"].encode(), 0, []]
        assert on_either.plain.admin.time() <= client.time() <= on_either.plain.admin.time()
        assert client.info()["redis_version"] == on_either.plain.admin.info()["redis_version"]
        assert client.client_info()["id"] == client.client_id()
        with pytest.raises(redis.ReadOnlyError):
            client.set("a", "b")


def test_client_info_has_the_numbers_that_redis_py_6_requires(on_redis):
    required = "id age idle db sub psub multi qbuf qbuf-free obl argv-mem oll omem tot-mem"
    with redis.Redis(LOOPBACK, on_redis.port) as ours, redis.Redis(LOOPBACK, on_redis.plain.port) as theirs:
        got, wanted = ours.client_info(), theirs.client_info()
    assert set(required.split()) <= got.keys()
    for field in ("idle", "db", "sub", "psub", "multi", "user"):
        assert got[field] == wanted[field]


def test_redis_py_with_asyncio(on_redis):
    async def read():
        async with redis.asyncio.Redis(host=LOOPBACK, port=on_redis.port) as client:
            return await asyncio.gather(*map(client.get, STRINGS))

    assert asyncio.run(read()) == list(STRINGS.values())


def test_glide(on_valkey):
    address = [glide.NodeAddress(LOOPBACK, on_valkey.port)]
    patient = glide.AdvancedGlideClientConfiguration(connection_timeout=60_000)
    settings = glide.GlideClientConfiguration(address, request_timeout=60_000, advanced_config=patient)
    client = glide.GlideClient.create(settings)
    try:
        assert client.mget(["{t}s", "absent"]) == [b"ohmytext", None]
    finally:
        client.close()
