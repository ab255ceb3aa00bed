"""When to ask whom for the rows of one call: plan, hedge, retry, and keep the deadline."""

from collections.abc import Hashable, Iterable
from math import inf
from operator import attrgetter
from typing import Any, Generic, TypeVar

import numpy as np

from multiget.learning.learner import DOWN
from multiget.reading.attempt import Attempt, Candidates
from multiget.reading.dispatcher import Dispatcher
from multiget_solvers.kernels.jit import Ints

ENDED = 1
"""The bit of a row's flags which says that it has its answer or its error. The other bits are the store's."""

CHECKS_PER_STALL = 8
"""A silent attempt is looked at this many times before it is given up."""
_FIRST_BACKOFF = 0.0005
_RETRIES_PER_STALL = 20  # The backoff stops growing at this share of the stall timeout.
_EXPECTED = attrgetter("expected_ms")

A = TypeVar("A", bound=Attempt)


class Scheduler(Generic[A]):
    """A row is one request, which any server of its set can answer. A store's subclass says what that means.

    Whoever drives a call calls `start`, and then until no row is `left`: sends the attempts that `take` gives, passes
    on how each went with `succeeded` or `failed`, and calls `tick` when `due` has come. At the end it calls `close`.
    The methods must not run on two threads at once.

    These hold, whatever the order of events:

    - Each row ends exactly once, by the deadline.
    - An attempt is hedged at most once, and a hedge is never hedged.
    - A row is in flight on at most two servers at a time, and never twice on one.
    - Hedges and retries are sent only while the budget allows.
    - An attempt that `may_be_slow` is not given up for its silence alone. Its server may be busy with that read.
    """

    last_error: Any = None
    """The latest reason for a retry."""
    was_hedged = False
    _retry_at, _backoff = inf, 0.0

    def __init__(self, dispatcher: Dispatcher, flags: Ints, rows: int, now: float) -> None:
        """`rows` is how many of `flags` are not ENDED."""
        self.dispatcher, self.flags, self.left = dispatcher, flags, rows
        self.due = self.deadline = now + dispatcher.timeout
        self.pending: list[A] = []
        self.in_flight: list[A] = []
        self.errors: dict[int, Any] = {}
        """Why a row ended with no answer."""
        self._retries: dict[Hashable, list[int]] = {}

    # What a store says. Each is called once for a plan or an attempt, and never for each row.

    def candidates(self, rows: Ints | None, now: float, hedging: bool = False) -> Candidates:
        """Where these rows may go, by the latest topology. None stands for every row, in the first plan."""
        raise NotImplementedError

    def attempt(self, server: Any, order: Ints, first: int, count: int) -> A:
        """How to ask a server for `count` rows of `order`, from `first` on."""
        raise NotImplementedError

    def timeout_error(self) -> Any:
        """The error of the rows that are left at the deadline."""
        raise NotImplementedError

    def attempt_by_route(self, route: Any, rows: Ints) -> A:
        """For a store that passes `retry` a route, such as a redirect's target."""
        raise NotImplementedError

    def hedgeable(self, rows: Ints) -> Ints:
        """Those of these rows that a second server could answer."""
        return rows

    def fallback_hedge_delay(self, attempt: A) -> float | None:
        """For an attempt that the learner would not hedge, since it has no estimate or knows of no other copy."""
        return None

    def unplaced(self, rows: Ints, now: float) -> None:
        """No server may be asked for these rows now."""
        self.retry(rows.tolist(), None, now)

    def silent(self, attempt: A, seconds: float, now: float) -> bool:
        """Called now and then while an attempt is silent. Returns whether it has stalled."""
        return seconds >= self.dispatcher.stall_timeout

    def replaced(self, attempt: A) -> bool:
        """Whether the server of an attempt that has stalled is the store's no more, as after a failover."""
        return False

    def stalled(self, attempt: A, now: float) -> None:
        """An attempt has been given up. Its answer is still welcome."""
        self.retry(attempt.rows().tolist(), None, now)

    # What the driver calls.

    def start(self, now: float) -> None:
        rows = None if self.left == len(self.flags) else self.open_rows()
        attempts = self._plan(rows, self.candidates(rows, now), now)
        self.dispatcher.budget.first_attempts += len(attempts)

    def take(self, now: float) -> list[A]:
        """The attempts to send now, the longest first, since each send takes a while. Their time runs from here."""
        attempts, self.pending = self.pending, []
        if len(attempts) > 1:
            attempts.sort(key=_EXPECTED, reverse=True)
        interval = self.dispatcher.stall_timeout / CHECKS_PER_STALL
        for attempt in attempts:
            delay = attempt.hedge_delay
            attempt.sent_at = now
            attempt.check_at = due = now + (interval if delay is None or delay > interval else delay)
            if due < self.due:
                self.due = due
            attempt.server.asked += attempt.count
        self.in_flight += attempts
        return attempts

    def succeeded(self, attempt: A, sizes: Ints | None, now: float) -> bool:
        """The server has answered. `sizes` has each row's bytes, or -1 for a miss. Returns whether it was awaited.

        The store must `end`, `fail`, `ask` or `retry` each row of an attempt that was awaited.
        """
        self.dispatcher.report(attempt, sizes)
        if attempt.is_retry and sizes is not None:
            self.dispatcher.budget.refund()
        try:
            self.in_flight.remove(attempt)
        except ValueError:
            return False
        return True

    def failed(self, attempt: A, error: Any, now: float) -> None:
        """The server could not answer, and another may."""
        self.dispatcher.report(attempt, None, failed=True)
        if attempt in self.in_flight:
            self.in_flight.remove(attempt)
            self.retry(attempt.rows().tolist(), error, now)

    def tick(self, now: float) -> None:
        """All replies that had come by `now` must have been passed on."""
        if now >= self.deadline:
            self.fail(self.open_rows().tolist(), self.timeout_error())
            return
        for attempt in [attempt for attempt in self.in_flight if attempt.check_at <= now]:
            self._check(attempt, now)
        if now >= self._retry_at:
            self._send_retries(now)
        self.due = min(self.deadline, self._retry_at, *(attempt.check_at for attempt in self.in_flight))

    def close(self) -> None:
        """The call is over, whether or not it is done. An attempt that ends later only teaches the learner."""
        self.left = 0
        self.in_flight.clear()
        while self.pending:
            self.dispatcher.report(self.pending.pop(), None)

    # What a store calls.

    def open_rows(self) -> Ints:
        return np.flatnonzero(self.flags & ENDED == 0)

    def end(self, rows: Ints) -> Ints:
        """End these rows, which are all different. Returns a mask of those that had not ended before."""
        flags = self.flags[rows]
        fresh: Ints = (flags & ENDED == 0) & (self.left > 0)
        self.flags[rows] = flags | ENDED
        self.left -= int(np.count_nonzero(fresh))
        return fresh

    def fail(self, rows: Iterable[int], error: Any) -> None:
        unique = np.fromiter(set(rows), np.int64)
        self.errors |= dict.fromkeys(unique[self.end(unique)].tolist(), error)

    def ask(self, rows: Ints, now: float) -> list[A]:
        """Plan for these rows again, at once and free of charge, since their answers call for a second question."""
        rows, busy = self._with_room(rows)
        return self._plan(rows, self._avoiding(busy, self.candidates(rows, now)), now) if len(rows) else []

    def retry(self, rows: list[int], error: Any, now: float, route: Hashable = None) -> None:
        """Ask again: at once the first time, and then after pauses that grow."""
        self._retries.setdefault(route, []).extend(rows)
        self.last_error = error or self.last_error
        if self._retry_at == inf:
            self._retry_at = now + self._backoff
            self._backoff = min(2 * self._backoff + _FIRST_BACKOFF, self.dispatcher.stall_timeout / _RETRIES_PER_STALL)
            self.due = min(self.due, self._retry_at)

    def add(self, attempt: A, ticket: int = 0, expected_ms: float = 0.0, overdue_ms: float | None = None) -> None:
        attempt.ticket, attempt.expected_ms = ticket, expected_ms
        if self.dispatcher.hedging:
            attempt.hedge_delay = self.fallback_hedge_delay(attempt) if overdue_ms is None else overdue_ms / 1000
        self.pending.append(attempt)

    def _plan(self, rows: Ints | None, candidates: Candidates, now: float, late: A | None = None) -> list[A]:
        topology, set_of, key_hashes, priority, miss_probability = candidates
        plan, servers = self.dispatcher.learner.plan, topology.servers
        opsets, order = plan(
            topology.host_set, set_of, key_hashes, priority, late.ticket if late else 0, miss_probability
        )
        if rows is not None:
            order = rows[order]
        first, before = 0, len(self.pending)
        for server, ticket, count, expected_ms, overdue_ms in opsets:
            self.add(self.attempt(servers[server], order, first, count), ticket, expected_ms, overdue_ms)
            first += count
        if not late and first < len(order):
            self.unplaced(order[first:], now)
        return self.pending[before:]

    def _with_room(self, rows: Ints) -> tuple[Ints, list[Any]]:
        """Of these rows, those that are open and in flight at most once; and the servers that are reading them."""
        rows = rows[self.flags[rows] & ENDED == 0]
        others = [(attempt.server, attempt.rows()) for attempt in self.in_flight + self.pending]
        if not (others and len(rows)):
            return rows, []
        reading = np.bincount(np.concatenate([theirs for _, theirs in others]), minlength=len(self.flags))
        if not (counts := reading[rows]).any():
            return rows, []
        rows, ours = rows[counts < 2], np.zeros(len(self.flags), np.bool_)
        ours[rows] = True
        return rows, [server for server, theirs in others if ours[theirs].any()]

    def _avoiding(self, busy: list[Any], candidates: Candidates) -> Candidates:
        if not busy:
            return candidates
        topology, set_of, key_hashes, priority, miss_probability = candidates
        priority = np.where([server in busy for server in topology.servers], DOWN, priority)
        return topology, set_of, key_hashes, priority, miss_probability

    def _send_retries(self, now: float) -> None:
        retries, self._retries, self._retry_at = self._retries, {}, inf
        budget = self.dispatcher.budget
        for route, listed in retries.items():
            if not budget.allows(now):
                self.retry(listed, None, now, route)
                continue
            rows = np.unique(listed)
            attempts = self.ask(rows, now) if route is None else self._follow_route(route, rows, now)
            for attempt in attempts:
                attempt.is_retry = True
            budget.spend(len(attempts))
            self.dispatcher.retries += bool(attempts)

    def _follow_route(self, route: Hashable, rows: Ints, now: float) -> list[A]:
        rows, busy = self._with_room(rows)
        if not len(rows):
            return []
        attempt = self.attempt_by_route(route, rows)
        if attempt.server in busy:
            self.retry(rows.tolist(), None, now, route)
            return []
        self.add(attempt)
        return [attempt]

    def _check(self, attempt: A, now: float) -> None:
        interval, silence = self.dispatcher.stall_timeout / CHECKS_PER_STALL, now - attempt.heard_at()
        attempt.check_at = now + interval
        if not attempt.stalled and silence >= interval and self.silent(attempt, silence, now):
            # With its ticket gone, the learner is not asked whether a hedge would pay.
            attempt.stalled = True
            self.dispatcher.report(attempt, None, failed=True)
            if self.dispatcher.hedging and not (attempt.hedged or attempt.hedge_of):
                attempt.hedge_delay = 0.0
        if attempt.stalled and (not attempt.may_be_slow or self.replaced(attempt)):
            self.in_flight.remove(attempt)
            self.stalled(attempt, now)
            return
        if attempt.hedge_delay is not None and now >= attempt.sent_at + attempt.hedge_delay:
            attempt.hedge_delay = None if self._hedge(attempt, now) else 2 * (now - attempt.sent_at)
        if attempt.hedge_delay is not None:
            attempt.check_at = min(attempt.check_at, attempt.sent_at + attempt.hedge_delay)

    def _hedge(self, attempt: A, now: float) -> bool:
        rows, busy = self._with_room(self.hedgeable(attempt.rows()))
        if not (len(rows) and self.dispatcher.budget.allows(now)):
            return False
        hedges = self._plan(rows, self._avoiding(busy, self.candidates(rows, now, hedging=True)), now, attempt)
        for hedge in hedges:
            hedge.hedge_of, hedge.hedge_delay = attempt, None
        attempt.hedged = bool(hedges)
        self.was_hedged |= attempt.hedged
        self.dispatcher.budget.spend(len(hedges))
        self.dispatcher.hedges += attempt.hedged
        return attempt.hedged
