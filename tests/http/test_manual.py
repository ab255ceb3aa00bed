"""The examples of docs/service.md and docs/read-loop.md run as they are written, but for their ports."""

import asyncio
import json
import re
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest
import redis

from loadtest.service import ROOT, free_port, running_service
from tests.http.talk import TIMEOUT, ask, eventually, metric
from tests.programs import require


@pytest.fixture
def manual():
    """The service and the first page's store, running. `blocks(page, language)` gives a page's examples."""
    require("redis-server")
    require("curl")
    with running_service() as service:
        ports = {"8000": service.port, "7001": free_port()}
        ports["7002"] = eventually(lambda: {free_port()} - {*ports.values()}).pop()

        def blocks(page, language):
            text = re.sub(r"\b(8000|700[12])\b", lambda port: str(ports[port[0]]), (ROOT / "docs" / page).read_text())
            return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)

        stores = []
        try:
            run("sh", "-ec", blocks("service.md", "sh")[1])
            for port in (ports["7001"], ports["7002"]):
                with redis.Redis(port=port) as client:
                    stores.append(psutil.Process(client.info()["process_id"]))
            yield SimpleNamespace(service=service, blocks=blocks, primary=stores[0], replica=stores[1])
        finally:
            for store in stores:
                if store.is_running():
                    store.kill()


def run(*command):
    direct = ["env", "no_proxy=127.0.0.1", "NO_PROXY=127.0.0.1"]
    return subprocess.check_output([*direct, *command], text=True, timeout=TIMEOUT)


def test_the_examples_give_what_the_pages_show(manual):
    answer = json.loads(run("sh", "-ec", manual.blocks("service.md", "sh")[2]))
    shown = json.loads(manual.blocks("service.md", "json")[0])
    for one in (answer, shown):
        one["opsets"][0] |= dict.fromkeys(["server", "ticket"])
        one |= dict.fromkeys(["topology_id", "timing_us"])
    assert answer == shown
    for page in ("service.md", "read-loop.md"):
        reported = metric(manual.service, "read_seconds_count")
        assert run(sys.executable, "-c", *manual.blocks(page, "python")) == manual.blocks(page, "text")[0]
        assert metric(manual.service, "read_seconds_count") > reported
    assert metric(manual.service, "ignored_reports_total") == 0
    assert all(one["base_ms"] for one in ask(manual.service, "GET", "/v1/clusters/default").json()["servers"])


def test_the_read_loop_gets_past_a_paused_server_a_dead_one_and_a_dead_service(manual, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    example = {"__name__": "example"}
    exec(manual.blocks("read-loop.md", "python")[0], example)
    example["http"].timeout = TIMEOUT

    async def read_until(condition):
        async with asyncio.timeout(TIMEOUT):
            while True:
                assert await example["mget"](["user:1", "user:2", "user:3"]) == [b"Ada", b"Grace", None]
                if condition():
                    return

    def grows(name, by, **labels):
        before = metric(manual.service, name, **labels)
        return lambda: metric(manual.service, name, **labels) >= before + by

    async def scenario():
        await read_until(grows("read_seconds_count", 30))
        manual.replica.suspend()
        await read_until(grows("hedges_total", 1, outcome="sent"))
        manual.replica.kill()
        await read_until(grows("failed_reads_total", 1))
        manual.service.process.kill()
        manual.service.process.wait()
        await read_until(lambda: True)
        await asyncio.gather(*example["running"])
        for client in (example["http"], *example["stores"].values()):
            await client.aclose()

    asyncio.run(scenario())
