import json
import re
from pathlib import Path

import httpx
import pytest
from prometheus_client import CollectorRegistry

from loadtest.deployments import Cluster

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page, word):
    found = [one for one in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL) if word in one]
    assert found
    return found


def test_the_readmes_request_gets_the_readmes_answer(service):
    readme = PAGES[0].read_text(encoding="utf-8")
    body, shown = re.search(r"-d '(.*?)'\n```.*?```json\n(.*?)```", readme, re.DOTALL).groups()
    answer = httpx.post(f"{service.url}/v1/partition", content=body, trust_env=False).json()
    assert answer | {"timing_us": None} == json.loads(shown) | {"timing_us": None}


def test_the_readmes_loop_plans_reads_and_reports():
    names = {}
    exec(examples(PAGES[0], "LocalClient")[0], names)
    assert all(server["base_ms"] for server in names["client"].servers())


@pytest.mark.parametrize("page", ["README.md", "docs/redis.md", "docs/rollout.md"])
def test_the_examples_for_redis_read_from_a_real_cluster(page, monkeypatch):
    monkeypatch.setattr("prometheus_client.REGISTRY", CollectorRegistry())
    with Cluster(shards=2, copies=2) as cluster:
        for example in examples(ROOT / page, "cache.example"):
            names = {}
            exec(example.replace('"cache.example", 7000', f'"127.0.0.1", {cluster.nodes[0].port}'), names)
            with names.get("client") or names["reader"]._client as client:
                assert client.set("user:2", "") == client.delete("user:2")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
