"""An `AsyncReader` for the endpoint: callbacks in place of tasks, and replies as the bytes that a server would send."""

import sys
from collections.abc import Callable
from typing import Any

from multiget.redis.async_reader import AsyncReader
from multiget.redis.calls.request import ARRAY, EACH, Request
from multiget.redis.command_table import Words
from multiget.redis.commands import Details, pack

Done = Callable[[bytes], None]
EachDone = Callable[[list[bytes]], None]

_MULTI, _EXEC = pack((b"MULTI",)), pack((b"EXEC",))


class Relay:
    """Make it on the reader's loop, once the reader is ready.

    `done` is called once, within the reader's `timeout` and never before the method returns, with whole replies. A
    failure is an error reply. All reads of one turn of the loop are planned and hedged together, and those commands
    among them that share a key go to one copy, in order. A read is `slow` unless the store flags it as fast.

    A connection's replies go in order, so one that waits holds up the rest. The keys of a shard that has been away
    for longer than `timeout` therefore get one short try.
    """

    def __init__(self, reader: AsyncReader, most_reply_bytes: int = sys.maxsize) -> None:
        core = reader._current()
        if not (core and core.refresher.snapshot):
            raise RuntimeError("the reader is not ready; await its wait_until_ready() first")
        self._reader, self._driver, self._dispatcher = reader, core.driver, core.dispatcher
        core.refresher.snapshots.fail_fast = True
        core.driver.most_bytes = most_reply_bytes
        core.driver.too_large = b"ERR a reply may have %d bytes at most (--max-reply-bytes)" % most_reply_bytes
        self.counters = core.dispatcher.learner.counters
        self.clustered = core.refresher.snapshot.clustered
        # The reader's connections speak its client's version of RESP, and commands in the other need their own.
        self._protocols = (None, 3) if reader._access.connector.protocol == 2 else (2, None)

    def mget(self, keys: Words, resp3: bool, done: Done) -> None:
        self._submit(Request(ARRAY, keys, resp3=resp3), done)

    def gets(self, keys: Words, resp3: bool, done: EachDone) -> None:
        self._submit(Request(EACH, keys, resp3=resp3), done)

    def commands(self, commands: list[Words], resp3: bool, done: EachDone, slow: bool = True) -> None:
        """Reads that any copy can answer, each with one key, which is its second word."""
        packed = list(map(pack, map(tuple, commands)))
        self._submit(Request(EACH, [words[1] for words in commands], packed, None, slow, False, resp3), done)

    def command(self, words: Words, keys: Words, resp3: bool, done: Done, primary: bool = False) -> None:
        """Any read. `keys` are all its keys, which must be in one slot. With `primary`, no replica is asked."""
        self._one(pack(tuple(words)), Details(keys, primary), resp3, done)

    def transaction(self, commands: list[Words], keys: Words, resp3: bool, done: Done, primary: bool = False) -> None:
        """These reads between MULTI and EXEC, on one copy. `done` gets EXEC's reply."""
        self._one(_EXEC, Details(keys, primary, [_MULTI, *map(pack, map(tuple, commands))]), resp3, done)

    def _one(self, packed: bytes, details: Details, resp3: bool, done: Done) -> None:
        request = Request(EACH, details.keys[:1] or [b""], [packed], {0: details}, True, False, resp3)
        self._submit(request, lambda replies: done(replies[0]))

    def _submit(self, request: Request, done: Callable[[Any], None]) -> None:
        request.done = done
        self._dispatcher.calls += 1
        self._dispatcher.keys += len(request.keys)
        self._driver.submit(request, self._protocols[request.resp3])
