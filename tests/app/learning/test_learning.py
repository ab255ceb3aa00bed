"""What is learned, against the simulated store's own figures."""

import math
import random
import statistics

import pytest

from loadtest.learning import Spread, sticky
from loadtest.simulated_store import Store


@pytest.mark.parametrize("unit", [50e-6, 0.001, 0.5])
def test_a_server_ten_times_slower_is_avoided_and_comes_back(unit):
    store = Store(unit=unit)
    store.run(300)
    store.servers["s4"].slow = 10
    assert store.run(1000).share("s4") < 0.05
    assert [one["server"] for one in store.callers[0].servers() if one["state"] == "slow"] == ["s4"]
    store.servers["s4"].slow = 1
    store.run(700)
    assert store.run(200).share("s4") > 0.1


def test_the_plans_do_not_depend_on_the_scale_of_time():
    quick, slow = (Store(unit=unit).run(600).percentile(0.5) / unit for unit in (50e-6, 0.5))
    assert quick == pytest.approx(slow, rel=0.05)


def test_each_servers_base_and_rate_are_found():
    store = Store(3, 1)
    store.servers["s1"].trip, store.servers["s2"].per_kb = 3.0, 0.2
    store.run(1500, gap=20, keys=lambda: store.chance.randint(1, 60))
    found = store.callers[0].servers()
    assert [one["base_ms"] for one in found] == pytest.approx([0.7, 3.2, 0.7], rel=0.3)
    assert [one["ms_per_mb"] for one in found] == pytest.approx([50, 50, 200], rel=0.3)
    assert sum(one["share"] for one in found) == pytest.approx(1)


@pytest.mark.parametrize("parallel", [False, True])
def test_the_estimates_come_true_whether_or_not_servers_queue(parallel):
    store, ratios = Store(parallel=parallel), []
    client = store.callers[0]
    store.run(1500, gap=0.4)
    plan, report, sent = client.plan, client.report, {}

    def planning(*arguments, **options):
        made = plan(*arguments, **options)
        sent.update({opset["ticket"]: store.now for opset in made["opsets"]})
        return made

    def reporting(opset, **how):
        if opset["ticket"] in sent:
            ratios.append((store.now - sent[opset["ticket"]]) * 1000 / opset["expected_ms"])
        report(opset, **how)

    client.plan, client.report = planning, reporting
    store.run(500, gap=0.4)
    assert statistics.median(abs(math.log(ratio)) for ratio in ratios) < 0.15


def test_a_key_that_was_large_gets_a_server_to_itself():
    store = Store(3, 3)
    store.sizes["item:0"] = 500_000
    store.run(2000, gap=50)
    opsets = store.callers[0].plan([f"item:{n}" for n in range(30)])["opsets"]
    assert ["item:0"] in [opset["keys"] for opset in opsets]


def test_a_new_key_is_expected_to_be_like_others_with_its_prefix():
    store = Store(3, 3)
    client = store.callers[0]
    for n in range(300):
        key, size = (f"app:photo:a{n}f", 200_000 + 500 * n) if n % 2 else (f"app:user:{n}:name", 100)
        store.sizes[key] = size
        [opset] = client.plan([key])["opsets"]
        store.now += store.reply_in(opset["server"], [key])
        client.report(opset, sizes=[size])
    photo, user = (client.plan([key])["expected_ms"] for key in ("app:photo:new", "app:user:77777:age"))
    assert photo == pytest.approx(0.7 + 0.05 * 275, rel=0.25)
    assert user < 1.2


def test_with_no_sizes_it_learns_from_the_number_of_keys():
    store = Store()
    client = store.callers[0]
    report = client.report
    client.report = lambda opset, sizes: report(opset)
    store.servers["s1"].slow = 10
    store.run(300)
    assert store.run(500).share("s1") < 0.05
    assert {one["ms_per_mb"] for one in client.servers()} == {None}


def test_it_asks_few_servers_when_keys_are_cheap_and_many_when_they_are_costly():
    cheap, costly = (Store(9, 9, per_kb=per_kb) for per_kb in (0.0005, 2))
    for store in (cheap, costly):
        store.run(500, gap=100, keys=lambda store=store: store.chance.randint(1, 40))
    assert cheap.run(100, gap=100, keys=24).opsets.total() < 130
    assert costly.run(100, gap=100, keys=24).opsets.total() > 600


def test_a_pause_is_hedged_and_is_not_taken_for_slowness():
    store = Store()
    usual = store.run(400).percentile(0.5)
    store.servers["s3"].busy_until = store.now + 0.1
    assert store.run(60).percentile(1) < 5 * usual
    assert store.run(150).share("s3") > 0.1


def test_hedges_stay_within_their_budget_when_every_server_is_overloaded():
    store = Store()
    store.run(300)
    run = store.run(2000, gap=0.2)
    assert run.hedged_keys < 0.06 * run.keys.total()


def test_what_is_known_outlasts_a_change_of_topology_and_a_long_idle_time():
    store = Store()
    store.servers["s4"].slow = 10
    store.run(600)
    store.callers[0].set_topology(store.topology | {"servers": ["s5", "s4", "s2", "s1", "s0"]})
    store.now += 3600
    assert store.run(50).share("s4") < 0.05


def test_lost_and_repeated_reports_do_no_lasting_harm():
    store = Store()
    client = store.callers[0]
    usual = store.run(400).percentile(0.5)
    [lost] = client.plan(["item:1"])["opsets"]
    [repeated] = client.plan(["item:2"], down=[lost["server"]])["opsets"]
    store.now += 0.001
    client.report(repeated)
    for _ in range(50):
        client.report(repeated, failed=True)
    store.run(80)
    run = store.run(300)
    assert min(run.share(name) for name in store.servers) > 0.1
    assert run.percentile(0.5) < 1.1 * usual


def read_in_turn(client, reads, took_ms, keys=24):
    """Multi-gets one after another, with times that are told. Returns the opsets."""
    chance, opsets = random.Random(1), []
    for _ in range(reads):
        wanted = [f"item:{n}" for n in chance.sample(range(2000), chance.randint(1, 2 * keys))]
        planned = client.plan(wanted)["opsets"]
        for opset in planned:
            client.report(opset, [100] * len(opset["keys"]), took_ms=took_ms(opset, planned) * chance.uniform(0.9, 1.1))
        opsets += planned
    return opsets


def test_a_slow_server_comes_back_even_if_the_clock_stands_still():
    client = Store().callers[0]

    def share(reads, slow):
        def took_ms(opset, _):
            return (0.5 + 0.1 * len(opset["keys"])) * (slow if opset["server"] == "s1" else 1)

        keys = [opset["server"] for opset in read_in_turn(client, reads, took_ms) for _ in opset["keys"]]
        return keys.count("s1") / len(keys)

    share(200, 1)
    assert share(1000, 10) < 0.05
    share(2000, 1)
    assert share(200, 1) > 0.1


def test_it_asks_fewer_servers_when_each_costs_the_caller_time():
    def asked(each):
        def took_ms(opset, planned):
            return 0.2 + 0.1 * len(opset["keys"]) + each * len(planned)

        client = Store(9, 9).callers[0]
        read_in_turn(client, 500, took_ms)
        return len(read_in_turn(client, 100, took_ms)) / 100

    assert asked(0.3) < 0.6 * asked(0)


def test_a_report_that_went_to_another_worker_does_not_make_a_server_silent():
    store = Store()
    workers = sticky(4)(store)
    store.callers = [Spread(store, workers)]
    store.run(400)
    states = [one["state"] for _ in range(50) if store.run(5) for worker in workers for one in worker.servers()]
    assert states.count("ok") > 0.95 * len(states)
    store.servers["s2"].busy_until = math.inf
    store.run(200)
    assert store.run(400).share("s2") < 0.02


def test_long_queues_are_told_apart():
    store = Store(2, 2)
    store.run(300)
    client = store.callers[0]
    for server, opsets in (("s0", 600), ("s1", 200)):
        for _ in range(opsets):
            client.plan(["item:1"], down={"s0", "s1"} - {server})
    planned = [client.plan(["item:1"])["opsets"][0] for _ in range(100)]
    assert {opset["server"] for opset in planned} == {"s1"}
    assert planned[0]["expected_ms"] > 30


@pytest.mark.parametrize("jitter", [0.0, 0.25])
def test_in_a_calm_cluster_the_first_silence_is_hedged_as_soon_as_it_is_overdue(jitter):
    for seed in range(12):
        store = Store(seed=seed)
        reply_in = store.reply_in
        store.reply_in = lambda *asked, s=store, f=reply_in: f(*asked) * s.chance.lognormvariate(0, jitter)
        client = store.callers[0]
        client.hedge = lambda _: {"opsets": []}  # Hedges that lost would rightly make it refuse the next.
        store.run(300, gap=20)
        del client.hedge
        began = store.now
        first, *others = client.plan([f"item:{n}" for n in range(1 + 2 * seed)])["opsets"]
        for opset in others:
            client.report(opset, took_ms=opset["expected_ms"])
        store.now = began + first["overdue_ms"] / 1000
        assert client.hedge(first)["opsets"]


def test_needless_hedges_in_a_calm_cluster_do_not_cost_it_the_first_one_that_it_needs():
    """If opsets become overdue too soon, their hedges lose, and the learner starts to refuse hedges."""
    hedged = 0
    for seed in range(20):
        store = Store(4, 4, seed=seed)
        store.run(200)
        [opset] = store.callers[0].plan(["item:1"])["opsets"]
        store.now += opset["overdue_ms"] / 1000
        hedged += bool(store.callers[0].hedge(opset)["opsets"])
    assert hedged >= 16
