"""Several callers' requests as one call, which is planned and hedged as a whole."""

from typing import Any

import numpy as np

from multiget.redis.calls.call import Call
from multiget.redis.calls.dispatcher import RedisDispatcher
from multiget.redis.calls.layout import Layout
from multiget.redis.calls.request import ARRAY, EACH, VALUES, Request
from multiget.redis.commands import pack
from multiget.redis.errors import Failure, as_exception, as_reply
from multiget.redis.resp.tables import ENDED, GET
from multiget.redis.resp.values import assemble


class Batch:
    """Reads of keys' values come first in the table. Commands follow, and those that share a key are one row."""

    _layout: Layout | None = None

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
        self._layout = Layout(requests, keys[values:], commands, values)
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
