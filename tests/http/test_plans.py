"""/v1/plan and /v1/clusters, inline and through the pool, and their metrics."""

import asyncio
import math
import threading
from urllib.parse import quote

import httpx
import pytest

from loadtest.service import running_service
from multiget.http import Settings, create_app
from multiget.runtime.learner_metrics import MAX_SERVERS
from multiget.runtime.pool.learner_proxy import LearnerCall
from tests.http.talk import LARGE, RING, SMALL, TIMEOUT, ask, encoded, eventually, keys_read, metric

KEYS = [f"key:{number}" for number in range(24)]
WAYS = {
    "fast path": encoded,
    "chunked": lambda body: iter([encoded(body)]),
    "pool": lambda body: encoded(body) + b" " * 70_000,
}


@pytest.fixture(scope="module")
def own():
    with running_service("--max-clusters", 3, "--cluster-keys", 4096) as service:
        yield service


def plan(service, cluster, way=encoded, **fields):
    return ask(service, "POST", "/v1/plan", way({"cluster": cluster, **fields}))


def described(service, cluster):
    return ask(service, "GET", f"/v1/clusters/{quote(cluster, safe='')}")


def reports(reply, failing=None):
    return [
        {"ticket": one["ticket"], "server": one["server"], "took_ms": 2, "sizes": [100] * len(one["keys"])}
        | {"failed": one["server"] == failing}
        for one in reply.json()["opsets"]
    ]


@pytest.mark.parametrize("way", WAYS)
def test_reports_reach_the_workers_learner_by_every_path(own, way):
    before = metric(own, "read_seconds_count"), metric(own, "read_seconds_sum"), metric(own, "failed_reads_total")
    sent, last = [], []
    for _ in range(10):
        reply = plan(own, way, WAYS[way], keys=KEYS, topology=RING, reports=last)
        assert keys_read(reply) == sorted(KEYS)
        sent += (last := reports(reply, failing="b"))
    assert plan(own, way, WAYS[way], reports=last).json()["opsets"] == []

    servers = {one["server"]: one for one in described(own, way).json()["servers"]}
    assert {name for name, one in servers.items() if one["state"] == "resting"} == {"b"}
    failed = sum(one["failed"] for one in sent)
    assert metric(own, "read_seconds_count") - before[0] == len(sent) - failed
    assert metric(own, "read_seconds_sum") - before[1] == pytest.approx(0.002 * (len(sent) - failed))
    assert metric(own, "failed_reads_total") - before[2] == failed > 0
    assert metric(own, "server_state", cluster=way, server="b", state="resting") == 1
    assert metric(own, "server_share", cluster=way, server="a") == pytest.approx(servers["a"]["share"])


@pytest.mark.parametrize("placement", [{"topology": RING}, {"replicas": [["a", "b"], ["c"]] * 10_000}])
def test_a_large_plan_has_every_key_and_tickets_that_the_worker_knows(own, placement):
    reply = plan(own, "large", keys=LARGE["keys"], down=["a"], **placement)
    assert keys_read(reply) == sorted(LARGE["keys"])
    assert "a" not in {one["server"] for one in reply.json()["opsets"]}
    before = metric(own, "read_seconds_count")
    assert plan(own, "large", reports=reports(reply)).status == 200
    assert metric(own, "read_seconds_count") - before == len(reply.json()["opsets"])


@pytest.mark.parametrize("way", WAYS)
def test_nothing_is_learned_of_a_request_that_is_refused(own, way):
    good = reports(plan(own, "refused", keys=KEYS, topology=RING))
    before = metric(own, "read_seconds_count")
    assert plan(own, "refused", WAYS[way], reports=good, max_batch=0).problem() == (422, "invalid")
    assert plan(own, "refused", WAYS[way], reports=good, keys=KEYS, topology="other").problem()[0] == 409
    assert metric(own, "read_seconds_count") == before


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("keys", [KEYS, []], ids=["with keys", "reports alone"])
def test_bad_reports_are_warnings_and_the_rest_of_the_request_is_served(own, way, keys):
    def counts():
        reasons = ("invalid", "unknown_server", "unknown_cluster")
        return [metric(own, "read_seconds_count"), *(metric(own, "ignored_reports_total", reason=r) for r in reasons)]

    good = reports(plan(own, "careless", keys=KEYS, topology=RING))
    bad = [good[0] | change for change in ({"took_ms": -1}, {"took_ms": math.nan}, {"server": "A"}, {"server": "A"})]
    before = counts()
    reply = plan(own, "careless", WAYS[way], reports=bad + good, **{"keys": keys, "topology": RING} if keys else {})
    assert keys_read(reply) == sorted(keys)
    assert reply.json()["warnings"] == [
        "ignored a report: reports[0].took_ms is -1; it must be at least 0",
        "ignored a report: reports[1].took_ms is NaN; it must be a finite number",
        'reports names "A", which is not a known server',
    ]
    assert plan(own, "carless", WAYS[way], reports=good[:1]).json()["warnings"] == [
        'ignored the reports: this worker has made no plan for the cluster "carless"'
    ]
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [len(good), 2, 2, 1]


def test_the_least_recently_used_cluster_goes_with_its_series(own):
    for cluster in ("one", "two", "six", "one", "ten"):
        plan(own, cluster, keys=KEYS, topology=RING)
    assert [described(own, cluster).status for cluster in ("one", "six", "ten")] == [200] * 3
    assert described(own, "two").problem() == (404, "not_found")
    assert (metric(own, "server_state", cluster="two"), metric(own, "server_state")) == (0, 12)


@pytest.mark.parametrize("text", ["a/b", '"} 1\nfake{a="\\', "<b>é</b>%2F", "line\n", "\0" * 255])
def test_labels_stay_text(own, text):
    assert plan(own, text, keys=["k"], replicas=[[text]]).status == 200
    answer = described(own, text).json()
    assert (answer["cluster"], answer["servers"][0]["server"]) == (text, text)
    assert metric(own, "server_state", cluster=text, server=text) == 1


def test_series_are_bounded_over_workers_and_keep_the_servers_in_trouble():
    with running_service("--workers", 2) as service:
        for cluster in range(12):
            ring = RING | {"servers": [f"s{number}" for number in range(60)]}
            plan(service, str(cluster), keys=KEYS, topology=ring)
        failure = {"ticket": 0, "server": "z", "took_ms": 1, "failed": True}
        plan(service, "z", keys=["k"], replicas=[["y", "z"]], reports=[failure])
        for _ in range(10):
            eventually(lambda: metric(service, "server_state", server="z", state="resting") == 1)
        eventually(lambda: metric(service, "server_state") == pytest.approx(MAX_SERVERS))


def test_only_its_own_cluster_waits_for_a_large_plan(monkeypatch):
    entered, release, apply_to = threading.Event(), threading.Event(), LearnerCall.apply_to

    def held_up(question, learner):
        entered.set()
        assert release.wait(TIMEOUT)
        return apply_to(question, learner)

    async def run():
        application = create_app(Settings())
        client = httpx.AsyncClient(transport=httpx.ASGITransport(application), base_url="http://test")
        large = asyncio.create_task(client.post("/v1/plan", json=LARGE))
        while not (entered.is_set() or large.done()):
            await asyncio.sleep(0.01)
        waiting = asyncio.create_task(client.post("/v1/plan", json={"keys": KEYS, "topology": RING}))
        served = [
            await client.post("/v1/plan", json={"keys": KEYS, "topology": RING, "cluster": "other"}),
            await client.post("/v1/partition", json=SMALL),
            await client.get("/metrics"),
        ]
        await asyncio.sleep(0.01)
        assert not waiting.done()
        release.set()
        served += [await large, await waiting]
        application.dispatcher.pool.close()
        return [reply.status_code for reply in served]

    monkeypatch.setattr(LearnerCall, "apply_to", held_up)
    assert asyncio.run(run()) == [200] * 5
