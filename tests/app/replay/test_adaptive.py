"""The policies that are told nothing, the events that drive them, pauses and zones."""

from dataclasses import replace

import numpy as np
import pytest

from multiget.learning.learner import Learner
from multiget.replay.ewma import PeakEwma, Tuning
from multiget.replay.feedback import Simulation
from multiget.replay.pauses import with_pauses
from multiget.replay.scenario import Conditions, stage
from multiget.replay.servers import Servers
from multiget.replay.simulation import Setting, simulate
from multiget.replay.workload import Workload, built_in

WORKLOAD = built_in(3000, skew=0.8, keyspace=5000)
HEDGED = Setting("hedged", tuning=Tuning(hedges=0.05))


def ring(servers=6, replication=3, **more):
    return {"kind": "ring", "servers": [f"s{n}" for n in range(servers)], "replication": replication, **more}


def scene(topology=None, utilisation=0.4, **conditions):
    return stage(WORKLOAD, topology or ring(), Conditions(opset_cost=1, **conditions), utilisation=utilisation)


def p99(scenario, setting):
    return np.percentile(simulate(scenario, setting).latency, 99)


@pytest.mark.parametrize("setting", ["peak-ewma", HEDGED, "plan"])
def test_with_one_replica_every_policy_is_the_same(setting):
    scenario = scene(ring(4, 1, down=["s1"]), pauses=0.05, far=7, proxies=3, slow=2).first(500)
    run, forced = simulate(scenario, setting), simulate(scenario, "primary")
    assert run.latency == pytest.approx(forced.latency)
    assert (run.asked, run.hedged) == (forced.asked, 0)


def test_a_hedge_worked_by_hand():
    heard = []

    class Scripted:
        def plan(self, now, reads, late):
            heard.append((now, "hedge" if late else "plan", reads.tolist()))
            return [(1, "second", 1, 0.1) if late else (0, "first", 1, 2.0)], np.zeros(1, int)

        def report(self, now, opset, reads):
            heard.append((now, opset[1], reads.tolist()))

    workload = Workload(np.array([0.0, 20]), np.arange(3), np.zeros(2, int), np.array([1, 0.125]), ["k"], "s", True)
    scenario = replace(stage(workload, ring(2, 2), Conditions()), speed=np.array([0.125, 1]))
    servers = Servers(scenario, watched=False)
    simulation = Simulation(scenario, servers, lambda _: Scripted())
    assert simulation.run(iter([(0, 0.0, 0), (1, 20.0, 0)])).tolist() == [3, 1]
    assert heard == [
        (0, "plan", [0]),
        (2, "hedge", [0]),
        (3, "second", [0]),
        (8, "first", [0]),
        (20, "plan", [1]),
        (21, "first", [1]),
    ]
    assert (simulation.hedged, servers.worked.tolist()) == (1, [9, 1])


@pytest.mark.parametrize("by_key", [True, False])
def test_peak_ewma_takes_the_least_latency_times_load(by_key):
    scenario = scene(ring(2, 2))
    balancer, one = PeakEwma(scenario, Tuning(by_key, decay=1e9), 0), np.arange(1)
    first, second = (balancer.plan(0.0, one, None)[0][0] for _ in range(2))
    balancer.report(1.0, first, one)
    balancer.report(3.5, second, one)
    assert [balancer.plan(4.0, one, None)[0][0][0] == first[0] for _ in range(5)] == [True, True, True, False, True]
    assert len(balancer.plan(4.0, np.arange(20), None)[0]) == 1 + by_key


def test_a_peak_is_taken_at_once_and_fades():
    scenario = scene(ring(2, 2))
    balancer, one, chosen = PeakEwma(scenario, Tuning(decay=1), 0), np.arange(1), []
    sick = balancer.plan(0.0, one, None)[0][0]
    balancer.report(100.0, sick, one)
    for now in range(100, 400):
        opset = balancer.plan(float(now), one, None)[0][0]
        balancer.report(now + 1.0, opset, one)
        chosen.append(opset[0])
    life = scenario.opset_cost + len(scenario.cost) / len(scenario.time)
    assert chosen.index(sick[0]) == pytest.approx(life * np.log(100), abs=3)


@pytest.mark.parametrize("setting", ["peak-ewma", "plan"])
def test_a_slow_server_is_found_out(setting):
    scenario = scene(slow=10)
    run = simulate(scenario, setting)
    done = run.worked * scenario.speed
    assert done[scenario.speed.argmin()] < 0.05 * done.sum()
    assert np.percentile(run.latency, 99) < p99(scenario, "random") / 10


def test_hedges_cut_the_tail_of_pauses_within_their_budget():
    scenario = scene(utilisation=0.2, pauses=0.02)
    assert 0.01 < simulate(scenario, HEDGED).hedged <= 0.05
    assert simulate(scenario, "plan").hedged > 0
    assert max(p99(scenario, HEDGED), p99(scenario, "plan")) < 0.8 * p99(scenario, "peak-ewma")


def test_each_proxy_has_a_learner_that_is_told_no_cost(monkeypatch):
    learners, plan = set(), Learner.plan
    monkeypatch.setattr(Learner, "plan", lambda self, *given: learners.add(self) or plan(self, *given))
    scenario = scene(proxies=3).first(300)
    blind = replace(scenario, estimate=None, stale=1e9)
    assert simulate(scenario, "plan").latency.tolist() == simulate(blind, "plan").latency.tolist()
    assert len(learners) == 2 * 3


@pytest.mark.parametrize("setting", [HEDGED, "plan"])
def test_the_unit_of_the_costs_changes_nothing(setting):
    scaled = replace(WORKLOAD, cost=WORKLOAD.cost * 2**20)
    runs = [simulate(stage(one, ring(), Conditions(pauses=0.02)).first(500), setting) for one in (WORKLOAD, scaled)]
    assert runs[1].latency == pytest.approx(runs[0].latency * 2**20)


def test_pauses_take_their_share_and_do_not_depend_on_how_work_is_cut():
    rng, now = np.random.default_rng(0), 0.0
    pieces = rng.exponential(0.5, 4000)
    for piece in pieces:
        took = with_pauses(now, piece, 3.0, 10.0, 7)
        assert (took - piece) / 3 == pytest.approx(round((took - piece) / 3))
        now += took
    assert now == pytest.approx(with_pauses(0.0, pieces.sum(), 3.0, 10.0, 7))
    assert now == pytest.approx(pieces.sum() / 0.7, abs=3)
    waits = np.array([with_pauses(moment, 1e-9, 3.0, 10.0, 7) for moment in rng.uniform(0, 1e6, 20_000)])
    assert (np.mean(waits > 1e-6), waits.mean()) == pytest.approx((0.3, 0.3 * 1.5), rel=0.05)


def test_servers_pause_at_different_times():
    assert len({round(with_pauses(5.0, 1e-9, 9.0, 10.0, seed), 6) for seed in range(9)}) == 9


def test_zones_are_the_topologys_or_else_three():
    shards = [{"slots": [[0, 16383]], "servers": ["a", "b", "c"]}]
    scenario = scene({"kind": "redis", "shards": shards, "zones": {"a": "x", "b": "y", "c": "x"}}, far=5)
    near = [{scenario.servers[one] for one in np.flatnonzero(row == 0)} for row in scenario.trips]
    assert sorted(near, key=len) == [{"b"}, {"a", "c"}]
    assert np.sort(scene(far=5).trips) == pytest.approx(np.array([[0, 0, 5, 5, 5, 5]] * 3))


@pytest.mark.parametrize("setting", ["least-loaded", "auto", "peak-ewma", "plan"])
def test_a_quiet_proxy_reads_mostly_from_its_own_zone(setting):
    scenario = scene(utilisation=0.02, far=500)
    worked = simulate(scenario, setting).worked
    assert worked[scenario.trips[0] == 0].sum() > 0.8 * worked.sum()
    assert np.median(simulate(scenario, "random").latency) > 500
