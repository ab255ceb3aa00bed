"""When a replica's reply that found nothing is a miss.

A replica says nil for a key that it has not been sent yet, and for one that has left a migrating slot. So its primary
is asked. The nil stands without that only if the primary is dead, or overdue under `misses="hedge"`, and if no
migration can have moved the key.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from multiget.reading.scheduler import CHECKS_PER_STALL
from multiget.redis.calls.attempt import RedisAttempt
from multiget.redis.calls.routing import RoutedCall
from multiget.redis.connections.server import Server
from multiget.redis.resp.tables import ALONE, ENDED, PRIMARY_ONLY, SLOT, UNCONFIRMED
from multiget_solvers.kernels.jit import Ints

# A primary is overdue after twice the time that was expected, and this much more. Less would take the scatter of a
# busy machine for a pause, and would send the other primaries a check each time.
_GRACE = 0.004
_POLL = 0.0005
# A check of the other primaries serves for the first time, and one that failed is repeated after the second.
_CHECK_LASTS, _CHECK_AGAIN = 2.0, 0.2
# The checks for one primary send at most this many commands a second, and may save up for this long.
_CHECK_RATE, _CHECK_BURST = 40.0, 1.0


@dataclass(slots=True)
class _Unconfirmed:
    primary: Server
    rows: Ints
    answered_at: float
    overdue_at: float


class ConfirmingCall(RoutedCall):
    _unconfirmed: tuple[_Unconfirmed, ...] = ()
    review_at = inf

    def overdue_after(self, expected_ms: float) -> float:
        if not self.dispatcher.hedges_misses:
            return inf
        return 2 * expected_ms / 1000 + _GRACE if expected_ms else self.dispatcher.stall_timeout / CHECKS_PER_STALL

    def confirm(self, attempt: RedisAttempt, now: float) -> None:
        """Deal with the rows for which this attempt's replica found nothing."""
        rows, primary, original = attempt.nils(), attempt.server.primary, attempt.hedge_of
        assert primary
        raced = bool(original or attempt.hedged or attempt.is_retry or attempt.stalled)
        if raced:
            rows = rows[self.flags[rows] & ENDED == 0]
        entry = _Unconfirmed(primary, rows, now, inf)
        self.flags[rows] |= PRIMARY_ONLY
        if original and original.server is primary and original in self.in_flight:
            entry.overdue_at = original.sent_at + self.overdue_after(original.expected_ms)
        elif primary.dead or primary.overdue_at > primary.heard_at:
            if self._settle(entry, now):
                return
            self.retry(rows.tolist(), None, now)
        else:
            self.dispatcher.confirmed += len(rows)
            if raced or not primary.healthy:
                self.ask(rows, now)
            else:
                # There is nothing to plan, and the learner must not time it: a nil comes quickly over a slow link too.
                self.pending.append(self.attempt(primary, rows, 0, len(rows)))
            entry.overdue_at = now + self.overdue_after(1000 * primary.round_trip)
        if attempt.server.lagging:
            entry.overdue_at = max(entry.overdue_at, now + self.dispatcher.stall_timeout / CHECKS_PER_STALL)
        self._unconfirmed += (entry,)
        soon = primary.dead or primary.overdue_at > primary.heard_at
        self._review_by(
            now + _POLL if soon else min(entry.overdue_at, now + self.dispatcher.stall_timeout / CHECKS_PER_STALL)
        )

    def _review_by(self, when: float) -> None:
        self.review_at = min(self.review_at, when)
        self.due = min(self.due, when)

    def review(self, now: float) -> None:
        """Let those nils stand that may. It is called when `review_at` has come."""
        self._unconfirmed, self.review_at = tuple(one for one in self._unconfirmed if not self._settle(one, now)), inf
        for one in self._unconfirmed:
            overdue_for = now - min(one.overdue_at, one.answered_at if one.primary.dead else inf)
            wait = -overdue_for if overdue_for < 0 else _POLL + overdue_for / 4
            self._review_by(now + min(wait, self.dispatcher.stall_timeout / CHECKS_PER_STALL))

    def _settle(self, entry: _Unconfirmed, now: float) -> bool:
        """Returns whether nothing more is to be done for these rows."""
        primary, dispatcher = entry.primary, self.dispatcher
        rows = entry.rows[self.flags[entry.rows] & (ENDED | UNCONFIRMED) == UNCONFIRMED]
        latest = dispatcher.refresher.snapshot
        if not len(rows):
            return True
        if not (latest and primary in latest.primaries):
            return False
        if now >= entry.overdue_at and primary.heard_at <= entry.answered_at:
            primary.overdue_at, dispatcher.overdue_primary = now, primary
        if not (primary.dead or now >= entry.overdue_at or primary.overdue_at > primary.heard_at):
            return False
        if not (primary.dead or primary.healthy):  # It turns us away, but takes others' writes.
            return False
        if latest.clustered:
            importers = self._importers(entry, now)
            if (
                importers is None
                or (latest.set_of_slot[self.table[SLOT, rows]] != 2 * latest.primaries.index(primary) + 2).any()
            ):
                return False
            moving = np.array([slot in importers for slot in self.table[SLOT, rows].tolist()])
            for row in rows[moving].tolist():
                self.flags[row] |= ALONE
                self.retry([row], None, now, (importers[int(self.table[SLOT, row])], True))
            rows = rows[~moving]
        dispatcher.misses += int(np.count_nonzero(self.end(rows)))
        return True

    def _importers(self, entry: _Unconfirmed, now: float) -> dict[int, Server] | None:
        """By a check that began after the replica answered or the primary fell silent. None until there is one."""
        primary, check = entry.primary, entry.primary.migration_check
        valid_from = min(entry.answered_at, max(primary.heard_at, now - _CHECK_LASTS))
        if check and check.importers is not None and check.began >= valid_from:
            return check.importers
        has_failed = check and check.importers is None and now - check.began < _CHECK_AGAIN
        if has_failed or primary.next_check_at > now + _CHECK_BURST:
            return None
        if self.dispatcher.budget.allows(now) and self.dispatcher.refresher.check_migrations(primary):
            commands = max(len(self.snapshot.primaries) - 1, 1)
            self.dispatcher.budget.spend(commands)
            primary.next_check_at = max(primary.next_check_at, now) + commands / _CHECK_RATE
        return None
