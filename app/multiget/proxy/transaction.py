"""The commands between MULTI and EXEC. They are held here, and sent to one copy together when EXEC comes."""

from collections.abc import Callable

from multiget.proxy import replies
from multiget.proxy.parser import WORD_OVERHEAD_BYTES
from multiget.redis.command_table import Words

_LIST_OVERHEAD_BYTES = 128
_MIN_HEADER_BYTES = len(b"$0\r\n\r\n")


class Transaction:
    def __init__(self) -> None:
        self.reads: list[Words] = []
        self.keys: Words = []
        self.primary_only = self.hides_keys = self.aborted = False
        self.sent_bytes = self.held_bytes = 0
        self._answers: list[Callable[[], bytes] | None] = []
        """For each command in order: how the endpoint answers it, or None if the store does."""

    def add_read(self, words: Words, keys: Words) -> None:
        self.reads.append(words)
        self.keys += keys
        self.add(words, None)

    def add(self, words: Words, answer: Callable[[], bytes] | None) -> None:
        self._answers.append(answer)
        size = sum(map(len, words))
        self.sent_bytes += size + _MIN_HEADER_BYTES * len(words)
        self.held_bytes += size + WORD_OVERHEAD_BYTES * len(words) + _LIST_OVERHEAD_BYTES

    def abort(self) -> None:
        """As in Redis, a command that is refused makes EXEC fail. Nothing need be kept for it."""
        self.aborted = True
        self.reads, self.keys, self._answers = [], [], []
        self.sent_bytes = self.held_bytes = 0

    def run_own_commands(self) -> list[bytes | None]:
        """The replies that the endpoint gives itself, with None in the place of each read."""
        return [answer() if answer else None for answer in self._answers]


def merge(own: list[bytes | None], reply: bytes) -> bytes:
    """The store's reply to EXEC with the endpoint's `own` replies put in. Elements left over at its end are dropped."""
    if not reply.startswith(b"*") or reply.startswith(b"*-1"):
        return reply
    at, merged = reply.index(b"\n") + 1, []
    for one in own:
        merged.append(one or reply[at : (at := _end_of_element(reply, at))])
    return replies.array(merged)


def _end_of_element(reply: bytes, at: int) -> int:
    remaining = 1
    while remaining:
        kind, end = reply[at : at + 1], reply.index(b"\r\n", at)
        remaining -= 1
        if kind in b"*~%":
            remaining += max(0, int(reply[at + 1 : end])) * (2 if kind == b"%" else 1)
        elif kind in b"$=!" and (length := int(reply[at + 1 : end])) >= 0:
            end += length + 2
        at = end + 2
    return at
