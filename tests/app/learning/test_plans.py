"""Whatever has been reported, a plan loses no key, misplaces none, and keeps to its terms."""

import json
import math
import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from random import Random

import numpy as np
import pytest

from loadtest.simulated_store import Store
from multiget import LocalClient
from multiget.engine.planning import Clusters
from multiget.engine.reading import read_plan
from multiget.engine.topologies import Topologies
from multiget.errors import InvalidError, UnknownTopologyError
from multiget.limits import Limits
from tests.app.asking import plain_ring, random_nodes, unicode_keys

PAIR = {"kind": "ring", "servers": ["a", "b"], "replication": 2}
REDIS = {"kind": "redis", "shards": [{"slots": [[0, 16383]], "servers": ["a:1", "b:1"]}]}


def check(plan, keys, replicas, down=()):
    placed = [key for opset in plan["opsets"] for key in opset["keys"]]
    assert sorted(placed + plan["unavailable"]) == sorted(set(keys))
    assert plan["unavailable"] == [key for key in dict.fromkeys(keys) if set(replicas[key]) <= set(down)]
    assert len({opset["server"] for opset in plan["opsets"]}) == len(plan["opsets"])
    for opset in plan["opsets"]:
        assert opset["keys"] == sorted(opset["keys"], key=keys.index)
        assert opset["server"] not in down
        assert all(opset["server"] in replicas[key] for key in opset["keys"])
        assert 0 <= opset["expected_ms"] <= plan["expected_ms"] < math.inf
        assert opset["overdue_ms"] is None or opset["expected_ms"] < opset["overdue_ms"] < math.inf


@pytest.mark.parametrize("seed", range(12))
def test_no_report_however_wild_spoils_a_plan(seed):
    random, now = Random(seed), 0.0
    nodes = random_nodes(random, random.randint(1, 14), random.choice([1, 8]))
    topology = {"kind": "ring", "servers": nodes, "replication": random.randint(1, min(3, len(nodes)))}
    client, names, out = LocalClient(topology, clock=lambda: now), [node["name"] for node in nodes], []
    pool = [*unicode_keys(random, 200), "with\0nul", "\0"]
    replicas = dict(zip(pool, client.locate(pool), strict=True))

    def wild():
        return random.choice([0, 1e-300, 1e99, 10 ** random.uniform(-3, 9)] + [random.uniform(1, 2)] * (seed % 4 * 8))

    for _ in range(400):
        now += random.choice([0, 0, -1e-3, 1e-4, 1e-3, 10 ** random.uniform(-6, 5)])
        keys, down = random.choices(pool, k=random.choice([0, 1, 5, 40])), random.sample(names, random.randint(0, 1))
        prefer = random.choice([None, {"servers": random.sample(names, 1)}])
        check(plan := client.plan(keys, down=down, prefer=prefer), keys, replicas, down)
        out += [(opset, down) for opset in plan["opsets"]]
        random.shuffle(out)
        while len(out) > 5:
            opset, down = out.pop()
            if random.random() < 0.2 and (backup := client.hedge(opset))["opsets"]:
                check(backup, opset["keys"], replicas, [*down, opset["server"]])
            sizes = random.choice([None, [random.choice([None, wild() / 40]) for _ in opset["keys"]]])
            for _ in range(random.choice([0, 1, 1, 1, 2])):
                client.report(opset, sizes, failed=random.random() < 0.05, took_ms=random.choice([None, wild()]))
    assert all(0 < one["base_ms"] < math.inf for one in client.servers())


def test_before_any_report_it_gives_no_times_and_spreads_the_work():
    client = LocalClient(plain_ring(6, 6))
    opsets = [opset for n in range(120) for opset in client.plan([f"k{n}"])["opsets"]]
    assert {(opset["expected_ms"], opset["overdue_ms"]) for opset in opsets} == {(0, None)}
    assert len({opset["server"] for opset in opsets}) == 6


def test_a_failed_server_is_still_used_for_a_key_that_has_no_other():
    client = LocalClient()
    [opset] = client.plan(["k"], replicas=[["a"]])["opsets"]
    client.report(opset, failed=True)
    plan = client.plan(["k", "j"], replicas=[["a"], ["a", "b"]])
    assert {opset["server"]: opset["keys"] for opset in plan["opsets"]} == {"a": ["k"], "b": ["j"]}


def test_a_hedge_keeps_to_its_plans_terms_and_is_not_offered_where_it_cannot_help():
    store = Store(4, 4)
    client = store.callers[0]
    store.run(200)
    keys, stated = [(1, "x"), (2, "y")], [["s0", "s1", "s2"], ["s0", "s2", "s1"]]
    terms = {"key_type": ["int", "text"], "replicas": stated, "prefer": {"servers": ["s0"]}, "max_batch": 1}
    [opset] = client.plan(keys, down=["s1"], **terms)["opsets"]
    [alone] = client.plan(keys, down=["s1", "s2"], **terms)["opsets"]
    store.now += opset["overdue_ms"] / 1000
    [backup] = client.hedge(opset)["opsets"]
    assert (backup["server"], backup["batches"]) == ("s2", [[[1, "x"]], [[2, "y"]]])
    assert (alone["overdue_ms"], client.hedge(alone)["opsets"]) == (None, [])
    client.report(opset)
    assert client.hedge(opset)["opsets"] == []


def test_redis_batches_keep_to_one_slot_and_to_the_limit():
    keys = [f"{{{n % 2}}}{n}" for n in range(6)]
    [opset] = LocalClient(REDIS).plan(keys, down=["b:1"], max_batch=2)["opsets"]
    assert opset["batches"] == [["{0}0", "{0}2"], ["{0}4"], ["{1}1", "{1}3"], ["{1}5"]]


@pytest.mark.parametrize(
    "how", [{"sizes": [1]}, {"sizes": [1, -1]}, {"sizes": [1, math.nan]}, {"sizes": [b"v", 1]}, {"took_ms": math.inf}]
)
def test_a_wrong_report_is_refused_and_the_opset_stays_open(how):
    client = LocalClient(PAIR)
    [opset] = client.plan(["x", "y"], down=["b"])["opsets"]
    with pytest.raises(InvalidError):
        client.report(opset, **how)
    client.report(opset, np.array([1, 2]), took_ms=3)
    assert client.servers()[0]["base_ms"] > 0


def test_threads_share_a_client_and_a_forked_child_goes_on_with_it():
    client, keys = LocalClient(plain_ring(8)), [f"k{n}" for n in range(40)]
    replicas = dict(zip(keys, client.locate(keys), strict=True))

    def read(count):
        tickets = []
        for _ in range(300):
            check(plan := client.plan(keys[:count]), keys[:count], replicas)
            for opset in plan["opsets"]:
                client.report(opset, [10] * len(opset["keys"]))
                tickets.append(opset["ticket"])
        return tickets

    with ThreadPoolExecutor(6) as threads:
        tickets = [ticket for some in threads.map(read, range(5, 41, 7)) for ticket in some]
    assert len(set(tickets)) == len(tickets)
    with client._planner.learner._lock:
        if not (child := os.fork()):
            os._exit(not client.plan(keys)["opsets"])
    assert os.waitpid(child, 0)[1] == 0


def test_memory_stays_level_over_ever_new_keys_and_servers():
    client = LocalClient()

    def read(turns):
        for turn in turns:
            names = [f"server {turn} {n}" for n in range(100)]
            for opset in client.plan([f"{name}'s key" for name in names], replicas=[[name] for name in names])[
                "opsets"
            ]:
                client.report(opset, [turn])
        return tracemalloc.get_traced_memory()[0]

    read(range(100))
    tracemalloc.start()
    try:
        assert read(range(100, 400)) < 2_000_000
    finally:
        tracemalloc.stop()
    assert len(client.servers()) < 9000


class Service:
    """`POST /v1/plan` without the HTTP, on a clock of its own."""

    def __init__(self, most=8, **limits):
        self.now, self.topologies = 0.0, Topologies(Limits(**limits))
        self.clusters = Clusters(self.topologies, most, clock=lambda: self.now)

    def post(self, **request):
        return self.clusters.plan(read_plan(self.topologies, json.dumps(request).encode()))

    def known(self, field, label="default"):
        return [one[field] for one in self.clusters.describe(label)["servers"]]


def test_a_report_on_its_way_is_no_silent_server_and_a_late_opset_is():
    service, coming = Service(), []
    for _ in range(400):
        service.now += 0.002
        due = [coming.pop(0)[1] for at, _ in list(coming) if at <= service.now]
        [opset] = service.post(keys=["k"], topology=PAIR, reports=due)["opsets"]
        coming.append((service.now + 0.05, {"ticket": opset["ticket"], "server": opset["server"], "took_ms": 0.2}))
    assert service.known("state") == ["ok", "ok"]
    assert min(service.known("share")) > 0.3
    service.now += opset["overdue_ms"] / 1000
    late = {"ticket": opset["ticket"], "server": opset["server"]}
    [backup] = service.post(keys=["k"], topology=PAIR, late=late)["opsets"]
    assert dict(zip("ab", service.known("state"), strict=True)) == {opset["server"]: "silent", backup["server"]: "ok"}


def test_another_process_tickets_teach_and_unknown_servers_are_passed_over():
    service = Service()
    for n in range(200):
        took = {"a": 1 + n % 7 / 50, "b": 20, "nobody": 1}
        reports = [{"ticket": f"t{n}", "server": name, "took_ms": took[name], "keys": ["k"]} for name in [*took, "a"]]
        service.post(topology=PAIR, reports=reports)
    assert service.known("state") == ["ok", "slow"]
    assert service.post(keys=["k"], topology=PAIR)["opsets"][0]["server"] == "a"
    service.post(reports=[{"ticket": -5, "server": "a", "took_ms": 0, "failed": True}])
    assert service.known("state")[0] == "resting"


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"keys": [""]}, InvalidError, "empty"),
        ({"topology": "0" * 64}, UnknownTopologyError, "no id"),
        ({"prefer": {"zone": "a", "servers": []}}, InvalidError, "exactly one"),
        ({"datacenter": "dc9"}, InvalidError, "dc9"),
        ({"max_batch": 0}, InvalidError, "max_batch"),
    ],
)
def test_nothing_is_learned_from_a_request_that_is_refused(change, error, message):
    service = Service(keys=10)
    service.post(keys=["k"], topology=PAIR)
    reports = [{"ticket": 1, "server": "a", "took_ms": 1, "failed": True}]
    with pytest.raises(error, match=message):
        service.post(**{"keys": ["k"], "topology": PAIR, **change, "reports": reports})
    assert service.known("state") == ["ok", "ok"]


GOOD_REPORT = {"ticket": 1, "server": "a", "took_ms": 1, "failed": True}
B = GOOD_REPORT | {"server": "b"}


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        ({"ticket": 1, "server": "b", "failed": True}, "reports[0].took_ms is missing"),
        (B | {"took_ms": -1}, "reports[0].took_ms is -1; it must be at least 0"),
        (B | {"took_ms": math.inf}, "reports[0].took_ms is Infinity"),
        (B | {"took_ms": 10**400}, "reports[0].took_ms is a huge number"),
        (B | {"ticket": None}, "reports[0].ticket is null"),
        (B | {"size": [1]}, "reports[0].size is not a field here; did you mean sizes?"),
        (B | {"sizes": [1, -1]}, "reports[0].sizes[1] is -1"),
        (B | {"keys": [], "sizes": [1]}, "reports[0].sizes has 1 entries and its keys has 0"),
        (B | {"server": "B"}, 'reports names "B", which is not a known server'),
        (None, "reports[0] is null; it must be an object"),
    ],
)
def test_a_bad_report_is_a_warning_and_teaches_nothing(bad, said):
    service = Service()
    for topology in (PAIR, PAIR, service.post(topology=PAIR)["topology_id"]):
        plan = service.post(keys=["k"], topology=topology, reports=[bad, GOOD_REPORT])
        [warning] = plan["warnings"]
        assert said in warning
        assert [opset["server"] for opset in plan["opsets"]] == ["b"]
    assert service.known("state") == ["resting", "ok"]


def test_warnings_of_reports_are_bounded_and_hide_no_other_error():
    service = Service(keys=10)
    plan = service.post(keys=["k"], topology=PAIR, reports=[{}] * 5000)
    assert (len(plan["opsets"]), plan["warnings"][10:]) == (1, ["ignored 4,990 more reports"])
    assert "must be a list" in service.post(keys=["k"], topology=PAIR, reports=B)["warnings"][0]
    [warning] = service.post(keys=["k"], topology=PAIR, reports=[GOOD_REPORT, B | {"sizes": [1] * 10}])["warnings"]
    assert "reports[1] is past the limit of 10 keys" in warning
    assert service.known("state") == ["resting", "ok"]
    with pytest.raises(InvalidError, match="max_batch is NaN"):
        service.post(reports=[B | {"took_ms": math.nan}], max_batch=math.nan)


def test_a_hedge_from_a_misspelt_server_is_a_warning():
    plan = Service().post(keys=["k"], topology=PAIR, late={"ticket": 1, "server": "A"})
    assert plan["warnings"] == ['late names "A", which is not a known server']


def test_labels_learn_apart_and_the_least_recently_used_goes():
    service, failure = Service(most=2), [{"ticket": 1, "server": "a", "took_ms": 1, "failed": True}]
    for label in ("one", "two", "one", "three"):
        service.post(topology=PAIR, cluster=label, reports=failure * (label == "one"))
    assert service.clusters.describe("two") is None
    assert (service.known("state", "one"), service.known("state", "three")) == (["resting", "ok"], ["ok", "ok"])
