"""An `AsyncReader` for the endpoint: callbacks in place of tasks, and replies as the bytes that a server would send."""

import sys
from collections.abc import Callable

from multiget.redis.async_reader import AsyncReader

Done = Callable[[bytes], None]


class Relay:
    """Make it on the reader's loop, once the reader is ready.

    `done` is called once, within the reader's `timeout` and never before the method returns, with one whole reply.
    A failure is an error reply. The MGETs and GETs of one turn of the loop are planned and sent together.

    A connection's replies go in order, so one that waits holds up the rest. The keys of a shard that has been away
    for longer than `timeout` therefore get one short try.
    """

    def __init__(self, reader: AsyncReader, most_reply_bytes: int = sys.maxsize) -> None:
        background = reader._here()
        if not (background.batches and background.core):
            raise RuntimeError("the reader is not ready; await its wait_until_ready() first")
        self._reader, self._batches = reader, background.batches
        background.core.watch.impatient = True
        self._batches.most_bytes = most_reply_bytes
        self._batches.too_large = b"ERR a reply may have %d bytes at most (--max-reply-bytes)" % most_reply_bytes
        self.counters = background.core.shared.learner.counters
        self.clustered = background.core.watch.layout.clustered

    def mget(self, keys: list[bytes], resp3: bool, done: Done) -> None:
        self._batches.add(keys, done, resp3)

    def get(self, key: bytes, resp3: bool, done: Done) -> None:
        self._batches.add([key], done, resp3, True)

    def command(self, args: list[bytes], keys: list[bytes], resp3: bool, done: Done, primary: bool = False) -> None:
        """Any read. `keys` are all its keys, which must be in one slot. With `primary`, no replica is asked."""
        self._batches.command(args, keys, resp3, done, primary)
