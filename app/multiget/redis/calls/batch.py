"""Several callers' requests as one call, which is planned and hedged as a whole."""

from collections.abc import Callable
from typing import Any

import numpy as np

from multiget.redis.calls.call import Call
from multiget.redis.calls.dispatcher import RedisDispatcher
from multiget.redis.commands import Details, pack
from multiget.redis.errors import Failure, as_exception, as_reply
from multiget.redis.resp.tables import ENDED, EXPECTED, FLAGS, FOLLOWERS, GET, IN_TRANSACTION, NEVER_A_MISS, SLOT
from multiget.redis.resp.values import assemble
from multiget_solvers.kernels.jit import Ints

VALUES, PIPELINE, ARRAY, EACH = range(4)
"""The forms of a result. The first two are for Python, and are an exception if a read fails: a list of values, and the
replies as one RESP array. The others are for the endpoint: one reply as to MGET, and a list with a reply for each key,
which without `commands` is read by GET."""


class Request:
    """What one caller asks for. `done` is called once, with the result."""

    __slots__ = ("columns", "commands", "details", "done", "first", "form", "keys", "primary_only", "resp3", "slow")

    def __init__(
        self,
        form: int,
        keys: list[bytes],
        commands: list[bytes] | None = None,
        details: dict[int, Details] | None = None,
        slow: bool = False,
        primary_only: bool = False,
        resp3: bool = False,
    ) -> None:
        """With `commands`, `keys` has the first key of each. They are `slow` unless the store flags all as fast."""
        self.form, self.keys, self.commands, self.details = form, keys, commands, details
        self.slow, self.primary_only, self.resp3 = slow, primary_only, resp3
        self.done: Callable[[Any], None]
        self.first = 0
        self.columns: Ints | None = None
        """Where its reads are in the call's table, unless they stand side by side from `first` on."""


class Batch:
    """Reads of keys' values come first in the table. Commands follow, and those that share a key are one row."""

    _layout: "_Layout | None" = None

    def __init__(self, dispatcher: RedisDispatcher, requests: list[Request], now: float) -> None:
        self.requests = requests
        keys: list[bytes] = []
        has_commands = False
        for request in requests:
            request.first = len(keys)
            keys += request.keys
            has_commands = has_commands or request.commands is not None
        commands = self._arrange(keys) if has_commands else None
        self.call = call = Call(dispatcher, keys, b"\0".join(keys), now)
        if self._layout:
            self._layout.apply(call)
        if commands:
            call.attach(commands)
        for request in requests:
            if request.form == EACH and not request.commands:
                call.flags[request.first : request.first + len(request.keys)] |= GET
            if request.primary_only:
                call.keep_on_primaries(self._rows(request))
            if request.slow:
                call.slow_rows = np.zeros(len(keys), np.bool_) if call.slow_rows is None else call.slow_rows
                call.slow_rows[self._rows(request)] = True
        if call.lags_behind_own_writes():
            written_at = dispatcher.writes.times(keys)
            for row, shared in self._layout.several_keys if self._layout else ():
                written_at[row] = dispatcher.writes.times(shared).max()
            call.follow_writes(written_at)

    def _arrange(self, keys: list[bytes]) -> list[bytes]:
        """Put `keys` in the order of the table, and return the commands of its last columns."""
        requests, values = self.requests, 0
        if not all(request.commands for request in requests):
            _turn_gets_into_commands(requests)
            keys.clear()
            for request in sorted(requests, key=lambda request: bool(request.commands)):
                request.first = len(keys)
                keys += request.keys
                values = values if request.commands else len(keys)
            requests = [request for request in requests if request.commands]
        commands, plain = list[bytes](), True
        for request in requests:
            commands += request.commands or ()
            request.columns, plain = None, plain and not request.details
        if plain and len(set(keys[values:])) == len(commands):
            return commands
        self._layout = _Layout(requests, values)
        keys[values:] = self._layout.keys
        return self._layout.commands

    def _rows(self, request: Request) -> Any:
        if request.columns is None or not self._layout:
            return slice(request.first, request.first + len(request.keys))
        return self._layout.row_of[request.columns]

    def take_finished(self) -> list[Request]:
        """Those requests whose reads have all ended. They are the batch's no more."""
        if not self.call.left:
            finished, self.requests = self.requests, []
            return finished
        ended = self.call.flags & ENDED
        finished = [request for request in self.requests if ended[self._rows(request)].all()]
        self.requests = [request for request in self.requests if request not in finished]
        return finished

    def result(self, request: Request) -> Any:
        call, form, first, count = self.call, request.form, request.first, len(request.keys)
        errors: list[Failure | None] = []
        if call.errors:
            errors = list(map(call.errors.get, np.arange(len(call.flags))[self._rows(request)].tolist()))
            if error := next(filter(None, errors), None):
                call.dispatcher.errors += 1
                if form != EACH:
                    return as_reply(error) if form == ARRAY else as_exception(error)
        if form == VALUES:
            return call.values(first, first + count)
        table = call.table
        if request.columns is not None:
            table, first = np.ascontiguousarray(table[:, request.columns]), 0
        if form != EACH:
            return assemble(call.pieces, table, first, first + count, request.resp3, True)[0]
        if not errors:
            return assemble(call.pieces, table, first, first + count, request.resp3, False)
        return [
            as_reply(error) if error else assemble(call.pieces, table, column, column + 1, request.resp3, False)[0]
            for column, error in enumerate(errors, first)
        ]


def _turn_gets_into_commands(requests: list[Request]) -> None:
    """A GET of a key that a command reads too must go to the same copy."""
    taken = {key for request in requests if request.commands for key in request.keys}
    gets = [one for one in requests if one.form == EACH and not (one.commands or taken.isdisjoint(one.keys))]
    for request in gets:
        request.commands = [pack((b"GET", key)) for key in request.keys]


class _Layout:
    """The columns of commands of which some share a key, have several, or are transactions."""

    def __init__(self, requests: list[Request], first: int) -> None:
        self.keys: list[bytes] = []
        self.commands: list[bytes] = []
        self.several_keys: list[tuple[int, list[bytes]]] = []
        self._first = first
        self._rows: list[int] = []
        self._flags: list[int] = []
        self._expected: list[int] = []
        self._primary_only: list[int] = []
        self._keyless: list[int] = []
        for request in requests:
            request.columns = np.empty(len(request.keys), np.int64)
        for reads in _group(requests):
            self._add_row(reads)

    def _add_row(self, reads: list[tuple[Request, int]]) -> None:
        """A reply to several keys does not show whether one was absent. So such a row ends with EXISTS, which does."""
        row, key = self._first + len(self.keys), reads[0][0].keys[reads[0][1]]
        details = [request.details.get(place) if request.details else None for request, place in reads]
        keys = list(
            {
                one: None
                for (request, place), more in zip(reads, details, strict=True)
                for one in (more.keys if more else [request.keys[place]])
            }
        )
        primary_only = any(more and more.primary_only for more in details) or any(one.primary_only for one, _ in reads)
        counted = not primary_only and (len(keys) > 1 or any(more and more.before for more in details))
        flags = NEVER_A_MISS if counted or not keys else 0
        for (request, place), more in zip(reads, details, strict=True):
            assert request.commands
            assert request.columns is not None
            for at, command in enumerate(before := more.before if more else ()):
                self._add_column(row, key, command, flags | (IN_TRANSACTION if at else 0))
            request.columns[place] = self._first + len(self.keys)
            self._add_column(row, key, request.commands[place], flags | (IN_TRANSACTION if before else 0))
        if counted:
            self._add_column(row, key, pack((b"EXISTS", *keys)), 0, len(keys))
        if len(keys) > 1:
            self.several_keys.append((row, keys))
        if primary_only:
            self._primary_only.append(row)
        if not keys:
            self._keyless.append(row)

    def _add_column(self, row: int, key: bytes, command: bytes, flags: int, expected: int = 0) -> None:
        self._flags.append(flags if row == self._first + len(self.keys) else flags | ENDED)
        self.keys.append(key)
        self.commands.append(command)
        self._rows.append(row)
        self._expected.append(expected)

    def apply(self, call: Call) -> None:
        table, first = call.table, self._first
        self.row_of = row_of = np.concatenate([np.arange(first), self._rows]).astype(np.int64)
        table[FLAGS, first:], table[EXPECTED, first:] = self._flags, self._expected
        table[FOLLOWERS] = np.maximum(np.bincount(row_of, minlength=len(row_of)) - 1, 0)
        call.left = len(call.open_rows())
        if self._primary_only:
            call.keep_on_primaries(self._primary_only)
        if self._keyless:  # Any shard that is up can answer.
            snapshot = call.snapshot
            up = np.array([any(snapshot.servers[at].healthy for at in one) for one in snapshot.sets])
            table[SLOT, self._keyless] = up[snapshot.set_of_slot].argmax()


def _group(requests: list[Request]) -> list[list[tuple[Request, int]]]:
    """The reads that are connected by the keys that they share, each group in the order of asking."""
    parent: dict[object, object] = {}

    def root(key: object) -> object:
        while (above := parent.setdefault(key, key)) != key:
            parent[key] = parent[above]
            key = above
        return key

    reads = [(request, place) for request in requests for place in range(len(request.keys))]
    owners: list[object] = []
    for request, place in reads:
        more = request.details.get(place) if request.details else None
        owners.append(object() if more and not more.keys else request.keys[place])
        for other in more.keys if more else ():
            joined = root(owners[-1])
            parent[root(other)] = joined
    groups: dict[object, list[tuple[Request, int]]] = {}
    for owner, read in zip(owners, reads, strict=True):
        groups.setdefault(root(owner) if parent else owner, []).append(read)
    return list(groups.values())
