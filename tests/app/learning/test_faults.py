"""The ways in which other balancers went wrong, in simulated time, on stores that answer in 50 µs and in 500 ms."""

import math

import pytest

from loadtest.simulated_store import Server, Store


@pytest.fixture(params=[50e-6, 0.5])
def store(request):
    made = Store(unit=request.param)
    made.usual = made.run(400).percentile(0.5)
    return made


def known(store, name):
    return next(one for one in store.callers[0].servers() if one["server"] == name)


def test_a_server_that_fails_fast_does_not_look_fastest(store):
    store.servers["s2"].failing = True
    run = store.run(1000)
    assert run.share("s2") < 0.005
    assert run.opsets["s2"] >= 3  # It is still probed.
    assert run.percentile(1) < 4 * store.usual
    assert known(store, "s2")["state"] == "resting"

    store.servers["s2"].failing = False
    store.run(400)
    assert store.run(300).share("s2") > 0.1


@pytest.mark.parametrize("keys", [1, 12])
def test_replicas_that_are_nearly_equal_share_the_reads(keys):
    store = Store(3, 3)
    for at, server in enumerate(store.servers.values()):
        server.trip *= 1 + at / 50
    run = store.run(2000, gap=50, keys=keys)
    assert max(run.keys.values()) < 2.5 * min(run.keys[name] for name in store.servers)


def test_a_new_server_is_not_flooded(store):
    store.servers["new"] = Server()
    store.callers[0].set_topology(store.topology | {"servers": list(store.servers), "replication": 7})
    assert store.run(60, gap=0.3).share("new") < 2 / 7
    assert store.run(300).share("new") > 0.5 / 7


def test_a_restarted_server_gets_one_key_at_a_time_until_it_answers(store):
    store.servers["s2"].failing = True
    store.run(100)
    store.servers["s2"].failing, store.servers["s2"].busy_until = False, math.inf
    run = store.run(1500)
    assert 0 < run.keys["s2"] == run.opsets["s2"] < 30


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("absurd", [{"took_ms": 1e12}, {"took_ms": 0}, {"sizes": [1e18]}])
def test_one_bad_measurement_does_not_stick(absurd, first):
    store, control = Store(), Store()
    if not first:
        store.run(400)
    [opset] = store.callers[0].plan(["item:1"])["opsets"]
    store.now += 0.001
    store.callers[0].report(opset, **absurd)
    store.run(100)
    control.run(400)
    run = store.run(400)
    assert 0.1 < run.share(opset["server"]) < 0.25
    assert run.percentile(0.5) < 1.15 * control.run(400).percentile(0.5)


def test_a_sick_server_does_not_stop_the_hedging(store):
    """A fifth of the opsets have no choice but a server whose replies are all over the place."""
    client, chance = store.callers[0], store.chance
    for _ in range(150):
        [opset] = client.plan(["only there"], replicas=[["sick"]])["opsets"]
        client.report(opset, took_ms=store.unit * 1000 * chance.uniform(5, 500))
        store.run(1)
    store.servers["s1"].busy_until = store.now + 300 * store.unit
    run = store.run(100)
    assert run.hedged_keys
    assert run.percentile(1) < 12 * store.usual


def test_a_batchs_time_is_not_taken_for_one_items(store):
    """One server alone gets the large batches. It is no slower for that."""
    client, keys = store.callers[0], list(store.sizes)
    for turn in range(100):
        [opset] = client.plan(keys[turn : turn + 200], replicas=[["s0"]] * 200)["opsets"]
        store.now += store.reply_in("s0", opset["keys"])
        client.report(opset, sizes=[store.sizes[key] for key in opset["keys"]])
        store.run(2)
    assert known(store, "s0")["state"] == "ok"
    assert known(store, "s0")["ms_per_mb"] == pytest.approx(50 * store.unit * 1000, rel=0.25)
    store.run(300)
    assert store.run(300).share("s0") > 0.1


@pytest.mark.parametrize("death", [{"failing": True}, {"busy_until": math.inf}])
def test_reads_go_on_when_the_preferred_replica_dies(store, death):
    prefer = {"servers": ["s0", "s3"]}
    assert set(store.run(200, prefer=prefer).keys) >= {"s0", "s3"}
    assert (healthy := store.run(200, prefer=prefer)).keys.total() - healthy.hedged_keys == pytest.approx(
        healthy.keys["s0"] + healthy.keys["s3"], rel=0.02
    )
    vars(store.servers["s0"]).update(death)
    run = store.run(600, prefer=prefer)
    assert run.percentile(1) < 30 * store.usual
    assert run.share("s0") < 0.02

    store.servers["s0"] = Server()
    store.run(500, prefer=prefer)
    assert store.run(100, prefer=prefer).share("s0") > 0.4
