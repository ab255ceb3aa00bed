"""One multi-get: plan, ask, hedge, confirm, follow redirects, and try again until each key has its answer."""

from collections.abc import Callable, Sequence
from math import inf
from operator import attrgetter
from time import monotonic
from typing import Any

import numpy as np
import redis

from multiget.learning.learner import DOWN
from multiget.redis.calls.answers import Answers
from multiget.redis.calls.failures import UNABLE, Failure, at_deadline
from multiget.redis.calls.part import Part
from multiget.redis.calls.shared import Shared
from multiget.redis.topology.view import Server, View
from multiget.redis.wire.commands import doubt, unanswered
from multiget.redis.wire.tables import ALONE, DONE, DOUBTED, FLAGS, MARK, SET, SIZE, SLOT
from multiget_solvers.kernels.jit import Ints

_LOOKS = 8  # How often a silent part is looked at before it is given up.
_MOST_REFUSALS = 8
_EXPECTED = attrgetter("expected_ms")


class Call(Answers):
    """Whoever drives it sends the parts in `outbox` and calls `tick` when `due` has come, until no key is `left`.

    The parts bring their own replies back. `changed` is called after each of those, if it is set.
    """

    part: type[Part] = Part
    changed: Callable[[], None] | None = None
    _retry_at, _pause, _refusals, _hedged = inf, 0.0, 0, False
    _trouble: Failure | None = None

    def __init__(self, shared: Shared, keys: Sequence[bytes | str], joined: bytes) -> None:
        view = shared.watch.view
        assert view
        super().__init__(keys, joined, view.set_of_slot, shared.missed.table)
        self.shared, self.view = shared, view
        self.due = self._deadline = monotonic() + shared.timeout
        self.outbox: list[Part] = []
        self._out: list[Part] = []
        self._again: dict[tuple[Server, bool] | None, list[int]] = {}

    def start(self) -> None:
        table, view, shared = self.table, self.view, self.shared
        miss_probability = shared.missed.miss_probability(view.replicas, self.left)
        parts, order = shared.learner.plan(view.host_set, table[SET], table[MARK], view.priority, 0, miss_probability)
        self._issue(view, parts, order)

    def abandon(self) -> None:
        """It is over, whether or not it is done. What is still out changes nothing."""
        self.left, self.changed = 0, None
        self._out.clear()
        while self.outbox:
            self.shared.report(self.outbox.pop(), None)

    def outgrows(self, most: int) -> bool:
        """Whether its answers must come to more bytes than this. With a hedge, a key's may come twice."""
        received = self.size + sum(len(piece) for part in self._out for piece in part.pieces)
        if self._hedged and most < received <= 2 * most:
            return bool(self.table[SIZE, self.table[FLAGS] & DONE != 0].sum() > most)
        return received > most

    def hang_up(self) -> None:
        """Abandon it, and stop the replies that are on their way. Other calls on those connections ask again."""
        parts = [part for part in self._out if part not in self.outbox]
        self.abandon()
        for part in parts:
            self.shared.report(part, None)
            part.link.close()

    def add(self, part: Part, overdue_ms: float | None = None) -> None:
        part.sent = now = monotonic()
        wait = self.shared.patience / _LOOKS
        if overdue_ms is not None and self.shared.hedging:
            part.overdue = overdue_ms / 1000
            wait = min(wait, part.overdue)
        part.due = due = now + wait
        if due < self.due:
            self.due = due
        part.server.asked += part.count
        self._out.append(part)
        self.outbox.append(part)

    def _issue(self, view: View, parts: list[Any], order: Ints, backs: Part | None = None) -> None:
        first = 0
        for server, ticket, count, expected_ms, overdue_ms in parts:
            part = self.part(self, view.servers[server], ticket, order, first, count)
            part.expected_ms = expected_ms
            if backs:
                part.backs, self._hedged = backs, True
            self.add(part, overdue_ms)
            first += count
        self.outbox.sort(key=_EXPECTED)  # It is sent from its end, and each send takes a while: the longest goes first.
        if first < len(order) and not backs:
            self.shared.watch.wake()
            self._retry(order[first:].tolist(), b"CLUSTERDOWN Hash slot not served")

    def ask(self, keys: Ints, late: Part | None = None) -> bool:
        """Plan for those of these keys that still have no answer, on the latest view."""
        view = self.shared.watch.view or self.view
        keys, set_of, key_hashes = unanswered(self.table, keys, view.set_of_slot)
        if not len(keys):
            return False
        priority, ticket = view.priority, 0
        if late:
            priority = np.where([server is late.server for server in view.servers], DOWN, priority)
            ticket = late.ticket
        parts, order = self.shared.learner.plan(view.host_set, set_of, key_hashes, priority, ticket)
        self._issue(view, parts, keys[order], late)
        return bool(parts)

    def replied(self, part: Part, answered: int, misses: int, unforeseen: int, nils: int, errors: int) -> None:
        """See `scan` for the counts."""
        shared = self.shared
        if answered and self.left:
            self.pieces += part.pieces
            self.size += sum(map(len, part.pieces))
            self.left -= answered
            shared.misses += misses
            shared.missed.unforeseen += unforeseen
        awaited = part in self._out
        if awaited:
            self._out.remove(part)
        if errors:
            self._sort_out(part, awaited)
        else:
            shared.report(part, part.sizes())
        if nils and awaited:
            self._doubt(part)
        if self.changed:
            self.changed()

    def failed(self, part: Part, error: Exception) -> None:
        self.shared.report(part, None, failed=True)
        self.shared.watch.wake()
        if part in self._out:
            self._out.remove(part)
            if isinstance(error, redis.AuthenticationError):
                self._turned_away(part.keys().tolist(), error)
            elif part.server.hopeless:
                self.fail(part.keys().tolist(), redis.ConnectionError("no server that has the keys is up"))
            else:
                self._retry(part.keys().tolist(), error)
            if self.changed:
                self.changed()

    def _sort_out(self, part: Part, awaited: bool) -> None:
        shared, errors = self.shared, part.errors()
        codes = {error.partition(b" ")[0] for error in errors}
        shared.report(part, None, failed=bool(codes & UNABLE))
        if codes & UNABLE:
            part.server.believed = part.server.primary  # It may be about to have lost its data.
            part.link.shunned |= b"NOAUTH" in codes
            shared.watch.wake()
        for error, keys in errors.items() if awaited else ():
            self._refused(part, keys, error)

    def _doubt(self, part: Part) -> None:
        """A replica says nil for a key that it has not been sent yet, and for one that has left a migrating slot."""
        server, keys = part.server, part.nils()
        if part.backs and part.backs.server.primary and part.backs in self._out:
            return
        if server.bereft and server.fit:
            for key, slot in zip(keys.tolist(), self.table[SLOT, keys].tolist(), strict=True):
                if slot in server.importers:
                    self.table[FLAGS, key] |= ALONE
                    self._retry([key], None, (self.shared.watch.primary_at(server.importers[slot]), True))
                else:
                    self.believe(part, key)
        elif doubt(self.table, keys):
            self.shared.confirmed += len(keys)
            self.ask(keys)
        else:  # The primary has been asked, or was dead when this was planned. Wait, so as not to go round and round.
            self._retry(keys.tolist(), None)

    def believe(self, part: Part, key: int) -> None:
        """Let a nil stand."""
        self.shared.misses += self.settle(key)

    def _refused(self, part: Part, keys: list[int], error: bytes) -> None:
        code, *words = error.split(b" ")
        flags = self.table[FLAGS]
        if code == b"NOAUTH":
            self._turned_away(keys, error)
        elif code in UNABLE:
            (self.fail if part.server.hopeless else self._retry)(keys, error)
        elif code in (b"MOVED", b"ASK") and self.shared.watch.layout.clustered:
            host, _, port = words[-1].decode().rpartition(":")
            target = self.shared.watch.redirected(host, int(port), part.server, code == b"MOVED")
            self.shared.redirects += 1
            flags[keys] |= ALONE if code == b"ASK" else 0
            self._retry(keys, None, (target, code == b"ASK"))
        elif code == b"TRYAGAIN":  # Some of an MGET's keys have moved, and some have not.
            flags[keys] |= ALONE | DOUBTED
            self._retry(keys, error)
        elif code == b"WRONGTYPE" or ((flags[keys] & ALONE).all() and (part.server.primary or part.server.bereft)):
            self.fail(keys, error)
        else:  # Rights are not replicated, and one key's refusal must not be its neighbours' too.
            flags[keys] |= ALONE | DOUBTED
            self._retry(keys, error)

    def _turned_away(self, keys: list[int], failure: Failure) -> None:
        """Another copy may let us in, or a provider may have new credentials. But waiting will not help."""
        self._refusals += 1
        (self.fail if self._refusals > _MOST_REFUSALS else self._retry)(keys, failure)

    def _retry(self, keys: list[int], trouble: Failure | None, route: tuple[Server, bool] | None = None) -> None:
        """At once the first time, and then after pauses that grow. A `route` is a server, and whether to say ASKING."""
        self._again.setdefault(route, []).extend(keys)
        self._trouble = trouble or self._trouble
        if self._retry_at == inf:
            self._retry_at = monotonic() + self._pause
            self._pause = min(2 * self._pause + 0.0005, self.shared.patience / 20)
            self.due = min(self.due, self._retry_at)

    def tick(self) -> None:
        now = monotonic()
        if now >= self._deadline:
            self.shared.watch.wake()
            self.end(at_deadline(self._trouble, self.shared.timeout))
            return
        for part in [part for part in self._out if part.due <= now]:
            self._look_at(part, now)
        if monotonic() >= self._retry_at:
            again, self._again, self._retry_at = self._again, {}, inf
            self.shared.retries += 1
            for route, keys in again.items():
                columns = np.unique(keys)
                if route:
                    self.add(self.part(self, route[0], 0, columns, 0, len(columns), route[1]))
                else:
                    self.ask(columns)
        self.due = min(self._deadline, self._retry_at, *(part.due for part in self._out))

    def _look_at(self, part: Part, now: float) -> None:
        shared, silence, server = self.shared, part.silence(), part.server
        view, step = shared.watch.view or self.view, shared.patience / _LOOKS
        lost = server.hopeless or (server.down and not view.offers(server))
        if silence >= (step if lost else shared.patience):
            # Its answer is still welcome. But it may be the connection that is dead, so the next goes on another.
            part.link.shunned = True
            self.failed(part, redis.TimeoutError())
            return
        if silence >= step:
            shared.watch.wake()
        if part.overdue is not None and part.ticket and now - part.sent >= part.overdue:
            if self.ask(part.keys(), part):
                shared.hedges += 1
                part.overdue = None
            else:
                part.overdue = 2 * (now - part.sent)
        part.due = now + step if part.overdue is None or not part.ticket else min(now + step, part.sent + part.overdue)
