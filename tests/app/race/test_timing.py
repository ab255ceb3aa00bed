from collections import Counter
from itertools import count

import pytest
import redis

from multiget.race import timing
from multiget.race.timing import RateLimits


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    perf_counter = monotonic

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(timing, "time", Clock())
    return timing.time


def race(clients, limits, size=100):
    stream = ([b"%d" % (n % 1000)] for n in count())
    return timing.run(
        clients, stream, {b"%d" % n: size for n in range(1000)}, limits, lambda _: None, (redis.RedisError,)
    )


@pytest.mark.parametrize(("size", "calls"), [(100, 1000), (100_000, 100)])
def test_it_keeps_to_the_rate_the_bytes_and_the_time(clock, size, calls):
    asked = []
    race({"a": asked.append, "b": asked.append}, RateLimits(10, 100, 1e6), size)
    assert len(asked) == pytest.approx(calls, abs=1)
    assert clock.now <= 10


def test_a_stall_is_not_made_up_for(clock):
    times = []

    def stalling(keys):
        times.append(clock.now)
        clock.sleep(5 if len(times) == 1 else 0)
        return keys

    race({"a": stalling}, RateLimits(10, 100, 1e6))
    assert len(times) == pytest.approx(501, abs=1)


def test_all_read_the_same_keys_in_a_fair_order_and_are_timed_apart(clock):
    turns = []

    def client(name, seconds):
        return lambda keys: (turns.append((name, keys)), clock.sleep(seconds), keys)[-1]

    timings = race({"a": client("a", 0.001), "b": client("b", 0.003)}, RateLimits(20, 100, 1e6))
    assert all(first[1] == second[1] for first, second in zip(turns[::2], turns[1::2], strict=False))
    assert 400 < Counter(name for name, _ in turns[::2])["a"] < 600
    assert timings["a"].ms == pytest.approx([1] * len(timings["b"].ms))
    assert timings["b"].ms == pytest.approx([3] * len(timings["a"].ms))
    assert len(timings["a"].ms) == pytest.approx(900, abs=2)


def test_failures_and_other_answers_are_counted(clock):
    def failing(keys):
        raise redis.TimeoutError

    timings = race({"first": list, "stale": lambda keys: [None], "failing": failing}, RateLimits(3, 100, 1e6))
    assert (timings["first"].differed, timings["stale"].differed) == (0, len(timings["first"].ms))
    assert (timings["failing"].ms, timings["failing"].failed) == ([], pytest.approx(100, abs=1))
