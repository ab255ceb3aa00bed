"""Small requests are refused when there is a standing queue of them, and only then."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from loadtest.service import running_service
from multiget.http import load_shedder
from tests.http.talk import SMALL, endless, eventually, metric, on_the_wire, partition, wire


@pytest.fixture
def refusals(monkeypatch):
    """The refusals in each loop iteration, given as (seconds idle before it, requests, seconds for each answer)."""
    now = 0.0
    monkeypatch.setattr(load_shedder, "perf_counter", lambda: now)

    async def run(iterations, target_ms):
        nonlocal now
        shedder, refused = load_shedder.LoadShedder(target_ms), []
        for idle, requests, cost in iterations:
            now += idle
            refused.append(0)
            for _ in range(requests):
                admitted = shedder.admits(now)
                now += cost if admitted else cost / 10
                refused[-1] += not admitted
            await asyncio.sleep(0)
        return refused

    return lambda iterations, target_ms=10: asyncio.run(run(iterations, target_ms))


@pytest.mark.parametrize(
    "iterations",
    [
        pytest.param([(0, 4000, 1e-4), (0, 150, 1e-4)] * 5, id="bursts"),
        pytest.param([(1, 4000, 1e-4)] * 10, id="bursts with nothing between"),
        pytest.param([(0, 190, 1e-4)] * 100, id="busy, and in time"),
        pytest.param([(0, 64, 0.05)] * 100, id="a few slow ones"),
    ],
)
def test_load_without_a_standing_queue_is_all_served(refusals, iterations):
    assert not any(refusals(iterations))


def test_a_standing_queue_is_shed_to_the_target_delay_until_it_has_gone(refusals):
    standing, calm, burst = [(0, 400, 1e-4)] * 10, [(0.1, 5, 1e-4)] * 5, [(0, 400, 1e-4)]
    assert refusals(standing + calm + burst) == pytest.approx([0, 200] + [300] * 8 + [0] * 6, abs=1)
    assert not any(refusals(standing, target_ms=0))


def test_slow_requests_at_twice_the_capacity_are_shed_and_a_few_callers_are_not(refusals):
    refused = refusals([(0, 200, 1e-3)] * 2 + [(0, 72, 1e-3)] * 50 + [(0, 60, 1e-3)] * 20)
    assert refused[2:52] == [40] * 50
    assert not any(refused[-10:])


def test_an_overloaded_worker_refuses_some_and_recovers():
    """The callers are new, so this also fails if they are left in the listen queue, unseen by the shedder."""
    slow = on_the_wire(endless(1) | {"algorithm": "auto"})

    def flood(_):
        with wire(service) as connection:
            replies = []
            for _ in range(10):
                connection.send(slow * 5)
                replies += [connection.reply() for _ in range(5)]
            return {reply.problem() if reply.status != 200 else 200 for reply in replies}

    with running_service("--shed-after-ms", 1) as service, ThreadPoolExecutor(40) as threads:
        assert eventually(lambda: set().union(*threads.map(flood, range(40))) - {200}) == {(503, "overloaded")}
        assert metric(service, "requests_total", outcome="ok") > 0
        assert metric(service, "requests_total", outcome="overloaded") > 0
        assert partition(service, SMALL).status == 200
