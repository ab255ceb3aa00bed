"""The scheduler on a store that is a few lists, in time that is a number."""

import random
from collections import Counter
from math import inf

import numpy as np
import pytest

from multiget.learning.learner import USABLE
from multiget.reading import budget
from multiget.reading.attempt import Attempt, Server, Topology
from multiget.reading.dispatcher import Dispatcher
from multiget.reading.options import Options
from multiget.reading.scheduler import Scheduler
from multiget_solvers.core.sets import ReplicaSets

SETS = [[0, 1, 2], [2, 3, 4], [5]]


class Store:
    def __init__(self, hedge=True, timeout=5.0):
        self.now = 0.0
        self.dispatcher = Dispatcher(Options(None, hedge, timeout, None), lambda: self.now)
        self.dispatcher.learner.reseed(0)
        self.servers = [Server(f"s{n}") for n in range(6)]
        names = [server.name for server in self.servers]
        self.topology = Topology(self.servers, SETS, self.dispatcher.learner.host_set(names, ReplicaSets.of(SETS, 6)))

    def read(self, sets, takes=lambda attempt: 0.001, slow=False):
        """One call, to its end. `takes` gives an attempt's seconds: negative for an error, inf for silence."""
        call, replies = Call(self, sets, slow), {}
        while call.left:
            for attempt in call.take(self.now):
                call.sent.append(attempt)
                seconds = takes(attempt)
                replies[attempt] = self.now + abs(seconds), seconds >= 0
            attempt = min(replies, key=replies.get, default=None)
            if attempt and replies[attempt][0] <= call.due:
                self.now, answered = replies.pop(attempt)
                call.answer(attempt) if answered else call.failed(attempt, "refused", self.now)
            else:
                self.now = max(self.now, call.due)
                call.tick(self.now)
        call.close()
        for attempt, (when, _) in replies.items():
            if when < inf:
                call.answer(attempt)
        return call

    def warmed(self):
        for _ in range(100):
            self.read([0, 0, 0, 1, 1, 1, 2])
        return self


class Read(Attempt):
    def __init__(self, server, rows, slow):
        self.server, self._rows, self.count, self.may_be_slow = server, rows, len(rows), slow

    def rows(self):
        return self._rows


class Call(Scheduler):
    def __init__(self, store, sets, slow=False):
        super().__init__(store.dispatcher, np.zeros(len(sets), np.int64), len(sets), store.now)
        self.store, self.sets, self.slow, self.answered, self.sent = store, np.array(sets), slow, [], []
        self.start(store.now)

    def candidates(self, rows, now, hedging=False):
        rows = np.arange(len(self.sets)) if rows is None else rows
        return self.store.topology, self.sets[rows], rows << 10, np.full(6, USABLE), np.zeros(0)

    def attempt(self, server, order, first, count):
        return Read(server, order[first : first + count], self.slow)

    def attempt_by_route(self, route, rows):
        return Read(route, rows, self.slow)

    def timeout_error(self):
        return "timed out"

    def answer(self, attempt):
        self.succeeded(attempt, np.full(attempt.count, 100), self.store.now)
        self.answered += attempt.rows()[self.end(attempt.rows())].tolist()


@pytest.mark.parametrize("seed", range(40))
def test_whatever_the_order_of_events_each_row_ends_once_and_the_budgets_hold(seed):
    rng = random.Random(seed)
    store = Store(hedge=rng.random() < 0.8).warmed()
    began, trouble = store.now, rng.choice([0.1, 0.5, 0.97])
    calls, out, hedges_of = [], [], Counter()
    first = store.dispatcher.budget.first_attempts
    extra = 0
    for step in range(4000):
        if step < 1500 and rng.random() < 0.1:
            calls.append(Call(store, rng.choices(range(3), k=rng.choice([1, 3, 20])), slow=rng.random() < 0.3))
        if not (live := [call for call in calls if call.left]) and step >= 1500:
            break
        event, call = rng.random(), rng.choice(live) if live else None
        if event < 0.35 and call:
            taken = call.take(store.now)
            out += [(call, attempt) for attempt in taken]
            extra += sum(attempt.is_retry or bool(attempt.hedge_of) for attempt in taken)
            for original in {attempt.hedge_of for attempt in taken} - {None}:
                hedges_of[original] += 1
                assert (hedges_of[original], original.hedge_of, store.dispatcher.hedging) == (1, None, True)
        elif event < 0.6 and out:
            call, attempt = out.pop(rng.randrange(len(out)))
            if rng.random() > trouble:
                extra -= attempt.is_retry
                call.answer(attempt)
            elif rng.random() < 0.7:
                call.failed(attempt, "refused", store.now)
            elif rng.random() < 0.5 and call.succeeded(attempt, None, store.now):
                call.retry(attempt.rows().tolist(), "moved", store.now, rng.choice(store.servers))
        else:
            store.now += rng.choice([0, 0.001, 0.02, 0.02 if step < 1500 else 0.5])
            for call in live:
                if call.due <= store.now:
                    call.tick(store.now)
                assert call.left == 0 or store.now < call.deadline
        for call in live:
            reading = [(row, one.server) for one in call.in_flight + call.pending for row in one.rows().tolist()]
            assert len(reading) == len(set(reading))
            assert max(Counter(row for row, _ in reading).values(), default=0) <= 2
            if not call.left:
                call.close()
        earned = budget.SHARE * store.dispatcher.budget.first_attempts + budget.FLOOR_PER_SECOND * store.now
        assert extra <= budget.INITIAL + earned + len(store.servers)
    assert store.dispatcher.budget.first_attempts > first
    assert store.now > began
    for call in calls:
        assert sorted([*call.answered, *call.errors]) == list(range(len(call.sets)))


@pytest.mark.parametrize(("hedge", "runs"), [(True, 2), (False, 1)])
@pytest.mark.parametrize("warm", [True, False])
def test_a_read_that_keeps_any_server_busy_is_answered_and_not_multiplied(hedge, runs, warm):
    store = Store(hedge).warmed() if warm else Store(hedge)
    call = store.read([0], lambda attempt: 4.0, slow=True)
    assert (call.answered, len(call.sent), len({attempt.server for attempt in call.sent})) == ([0], runs, runs)


@pytest.mark.parametrize("hedge", [True, False])
def test_a_quick_read_finds_the_one_copy_that_is_not_switched_off(hedge):
    for alive in range(3):
        store = Store(hedge).warmed()
        call = store.read([0] * 9, lambda attempt, alive=alive: 0.001 if attempt.server.name == f"s{alive}" else inf)
        assert sorted(call.answered) == list(range(9))


def test_an_overdue_attempt_is_hedged_long_before_it_is_given_up():
    store = Store().warmed()
    began = store.now
    call = store.read([0], lambda attempt: 0.001 if attempt.hedge_of else inf)
    assert (call.answered, store.dispatcher.hedges, store.dispatcher.retries) == ([0], 1, 0)
    assert store.now - began < 0.05


def test_an_attempt_that_has_not_been_sent_is_not_timed():
    store = Store().warmed()
    call = Call(store, [0, 1])
    planned = list(call.pending)
    call.tick(store.now + 3)
    assert (call.take(store.now + 3), store.dispatcher.hedges) == (sorted(planned, key=lambda a: -a.expected_ms), 0)
    assert call.due > store.now + 3


def test_a_store_that_refuses_everything_gets_the_floor_of_retries_and_a_quiet_program_outlasts_a_failover():
    store = Store()
    sent = sum(len(store.read([2], lambda attempt: -0.0001).sent) for _ in range(12))
    assert store.now == pytest.approx(60, rel=0.01)
    assert 500 < sent <= 12 * (1 + budget.SHARE) + budget.INITIAL + 60 * budget.FLOOR_PER_SECOND + 1
    back_at = store.now + 4
    assert store.read([2], lambda attempt: 0.001 if store.now > back_at else -0.0001).answered == [0]
    assert store.now < back_at + 0.2


def test_at_the_deadline_only_the_rows_without_an_answer_fail():
    store = Store(timeout=2).warmed()
    began = store.now
    call = store.read([0, 2, 1], lambda attempt: inf if attempt.server.name == "s5" else 0.001)
    assert (sorted(call.answered), call.errors, store.now - began) == ([0, 2], {1: "timed out"}, pytest.approx(2))


def test_a_slow_read_is_asked_again_once_its_server_has_been_replaced(monkeypatch):
    store = Store(hedge=False)
    monkeypatch.setattr(Call, "replaced", lambda call, attempt: store.now > 3)
    call = store.read([0], lambda attempt: 0.001 if attempt.is_retry else inf, slow=True)
    assert (call.answered, len(call.sent)) == ([0], 2)
    assert 3 < store.now < 3.2
