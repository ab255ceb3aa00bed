"""One call to a Redis store: how its rows are asked for, and what each kind of reply means for them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import redis

from multiget.redis.calls.attempt import Counts, RedisAttempt
from multiget.redis.calls.confirming import ConfirmingCall
from multiget.redis.connections.server import Server
from multiget.redis.errors import UNAVAILABLE, Failure, at_deadline
from multiget.redis.resp.tables import ALONE, COMMAND, ENDED, FLAGS, PRIMARY_ONLY, SIZE, SLOT
from multiget_solvers.kernels.jit import Ints

_MOST_REFUSALS = 8
# A server reads about a million keys a second. So a request up to this size, of commands that take constant time,
# cannot be why it is silent.
_QUICK_BYTES = 2**18


class Call(ConfirmingCall):
    """Its attempts bring their own replies back. `changed` is called after each of those, if it is set."""

    changed: Callable[[], None] | None = None
    slow_rows: Any = None
    """A mask of the rows that have a command which the store does not flag as `fast`, if there are any."""
    outdated = False
    """It has ended with no answer, and must be made again: the store is another, or has only now been verified."""
    _refusals, _waiting_since = 0, 0.0

    def may_start(self, now: float) -> bool:
        """After a long rest, the client's address may lead to another store. The call then waits for a survey."""
        refresher = self.dispatcher.refresher
        if now >= refresher.survey_at:
            refresher.refresh()
        if now < refresher.verified_until:
            return True
        self._waiting_since, self.due = now, now + 0.0005
        return False

    def tick(self, now: float) -> None:
        refresher = self.dispatcher.refresher
        if now >= refresher.survey_at:
            refresher.refresh()
        latest = refresher.snapshot
        if (latest and latest.store != self.snapshot.store) or (self._waiting_since and now < refresher.verified_until):
            self.outdated = now < self.deadline
        if self.outdated:
            self.left = 0
        elif self._waiting_since and now < self.deadline:
            self.due = now + 0.0005 + (now - self._waiting_since) / 8
        else:
            if now >= self.review_at:
                self.review(now)
            super().tick(now)
            self.due = min(self.due, self.review_at)

    # How to ask.

    def attempt(self, server: Server, order: Ints, first: int, count: int, asking: bool = False) -> RedisAttempt:
        if window := self.dispatcher.window:
            self.dispatcher.widen_window(self.deadline - self.dispatcher.timeout)
            while count > window:
                self.pending.append(self.attempt(server, order, first, window, asking))
                first, count = first + window, count - window
        attempt = RedisAttempt(self, server, order, first, count, asking)
        if window:
            attempt.window = window
        if len(attempt.request) > _QUICK_BYTES or (self.slow_rows is not None and self.slow_rows[attempt.rows()].any()):
            attempt.may_be_slow = True
        return attempt

    def attempt_by_route(self, route: tuple[Server, bool], rows: Ints) -> RedisAttempt:
        """A route is a server, and whether to say ASKING."""
        return self.attempt(route[0], rows, 0, len(rows), route[1])

    def fallback_hedge_delay(self, attempt: RedisAttempt) -> float | None:
        """A read that missed before has only its primary, but a replica's nil may stand once that is overdue."""
        may_stand = self.dispatcher.hedges_misses and attempt.server.is_primary
        return self.overdue_after(attempt.expected_ms) if may_stand else None

    def unplaced(self, rows: Ints, now: float) -> None:
        uncovered = (self.snapshot.set_of_slot[self.table[SLOT, rows]] == 0).any()
        if uncovered:
            self.dispatcher.refresher.suspect(self.snapshot.primaries[0].address)
        self.retry(rows.tolist(), b"CLUSTERDOWN Hash slot not served" if uncovered else None, now)

    def timeout_error(self) -> Failure:
        return at_deadline(self.last_error, self.dispatcher.timeout)

    # Silence and lost connections.

    def silent(self, attempt: RedisAttempt, seconds: float, now: float) -> bool:
        server, latest = attempt.server, self.dispatcher.refresher.snapshot or self.snapshot
        self.dispatcher.refresher.suspect(server.address)
        left_out = server.down and not any(latest.servers[at] is server for one in latest.sets[::2] for at in one)
        if stalled := server.circuit_open or left_out or seconds >= self.dispatcher.stall_timeout:
            attempt.connection.draining = True  # It may be the connection that is dead, so the next goes on another.
        return stalled

    def replaced(self, attempt: RedisAttempt) -> bool:
        refresher = self.dispatcher.refresher
        refresher.suspect(attempt.server.address)
        return attempt.server.down and attempt.server not in (refresher.snapshot or self.snapshot).servers

    def stalled(self, attempt: RedisAttempt, now: float) -> None:
        for connection in list(attempt.server.idle):  # Nothing more is sent until it answers a new connection.
            connection.draining = True
        self._try_elsewhere(attempt, redis.TimeoutError(), now)

    def failed(self, attempt: RedisAttempt, error: Exception, now: float) -> None:
        self.dispatcher.report(attempt, None, failed=True)
        if attempt not in self.in_flight:
            return
        self.in_flight.remove(attempt)
        self.dispatcher.refresher.suspect(attempt.server.address)
        connection = getattr(attempt, "connection", None)
        # A connection that the server has just let in, and then cuts off in a retry, had too large a reply.
        if (
            attempt.is_retry
            and connection
            and connection.rows_lost
            and connection.opened_at > self.deadline - self.dispatcher.timeout
        ):
            if connection.rows_lost == attempt.window == 1:
                self.dispatcher.window = 0
                self.fail(attempt.rows().tolist(), error)
            else:
                self.dispatcher.narrow_window(connection.rows_lost, now)
        self._try_elsewhere(attempt, error, now)
        if self.changed:
            self.changed()

    def _try_elsewhere(self, attempt: RedisAttempt, error: Exception, now: float) -> None:
        rows = attempt.rows().tolist()
        if isinstance(error, redis.AuthenticationError):
            self._turned_away(rows, error, now)
        elif attempt.server.circuit_open:
            self.fail(rows, redis.ConnectionError("no server that has the keys is up"))
        else:
            self.retry(rows, error, now)

    def _turned_away(self, rows: list[int], failure: Failure, now: float) -> None:
        """Another copy may let us in, or a provider may have new credentials. But waiting will not help."""
        self._refusals += 1
        if self._refusals > _MOST_REFUSALS:
            self.fail(rows, failure)
        else:
            self.retry(rows, failure, now)

    def withdrawn(self, attempt: RedisAttempt) -> None:
        self.dispatcher.report(attempt, None)

    # Replies.

    def replied(self, attempt: RedisAttempt, counts: Counts, now: float) -> None:
        _, answered, misses, unforeseen, nils, errors = counts
        dispatcher = self.dispatcher
        if self.left and (answered or nils or errors):
            for piece in attempt.pieces:
                self.pieces.append(piece)
                self.size += len(piece)
            self.left -= answered
            if misses:
                dispatcher.misses += misses
                dispatcher.missed.unforeseen += unforeseen
        awaited = self._sort_out(attempt, now) if errors else self.succeeded(attempt, attempt.sizes(), now)
        if nils and awaited:
            self.confirm(attempt, now)
        if self.changed:
            self.changed()

    def _sort_out(self, attempt: RedisAttempt, now: float) -> bool:
        errors, server = attempt.errors(), attempt.server
        codes = {error.partition(b" ")[0] for error in errors}
        if codes & UNAVAILABLE:
            self.dispatcher.report(attempt, None, failed=True)
            server.nil_is_final = server.is_primary  # It may be about to have lost its data.
            attempt.connection.draining |= b"NOAUTH" in codes
            self.dispatcher.refresher.suspect(server.address)
        awaited = self.succeeded(attempt, None, now)
        for error, rows in errors.items() if awaited else ():
            self._refused(attempt, rows, error, now)
        return awaited

    def _refused(self, attempt: RedisAttempt, rows: list[int], error: bytes, now: float) -> None:
        code, flags, server = error.partition(b" ")[0], self.flags, attempt.server
        if code == b"NOAUTH":
            self._turned_away(rows, error, now)
        elif code in UNAVAILABLE and server.circuit_open:
            self.fail(rows, error)
        elif code in UNAVAILABLE:
            self.retry(rows, error, now)
        elif code in (b"MOVED", b"ASK") and self.snapshot.clustered:
            host, _, port = error.split()[-1].decode().rpartition(":")
            target = self.dispatcher.refresher.redirected(server, host, int(port), code == b"MOVED")
            self.dispatcher.redirects += 1
            flags[rows] |= ALONE if code == b"ASK" else 0
            self.retry(rows, None, now, target and (target, code == b"ASK"))
        elif code == b"TRYAGAIN":  # Some of a command's keys have moved, and some have not.
            flags[rows] |= ALONE | PRIMARY_ONLY
            self.retry(rows, error, now)
        else:
            # Rights are not replicated, and one key's refusal must not be its neighbours' too.
            has_last_word = server.is_primary or bool(server.primary and server.primary.dead)
            listed = np.array(rows)
            final = np.full(len(rows), code == b"WRONGTYPE") | (
                (flags[listed] & (ALONE | COMMAND) != 0) & has_last_word
            )
            self.end(listed[final & (flags[listed] & COMMAND != 0)])  # A command's error is its reply.
            self.fail(listed[final].tolist(), error)
            if not final.all():
                flags[listed[~final]] |= ALONE | (0 if has_last_word else PRIMARY_ONLY)
                self.retry(listed[~final].tolist(), error, now)

    # For the endpoint's limit on a reply.

    def outgrows(self, most: int) -> bool:
        """Whether its answers must come to more bytes than this. With a hedge, a row's may come twice."""
        received = self.size + sum(len(piece) for attempt in self.in_flight for piece in attempt.pieces)
        if self.was_hedged and most < received <= 2 * most:
            return bool(self.table[SIZE, self.table[FLAGS] & ENDED != 0].sum() > most)
        return received > most

    def hang_up(self) -> None:
        """Close it, and stop the replies that are on their way. Other calls on those connections ask again."""
        attempts = list(self.in_flight)
        self.changed = None
        self.close()
        for attempt in attempts:
            self.dispatcher.report(attempt, None)
            attempt.connection.close()
