"""EXISTS and JSON.MGET of several keys, as one read for each key.

A cluster refuses EXISTS across slots, and even within one slot while some of its keys have moved. JSON.MGET is worse:
a node checks only its first key, and answers nil for the keys that it does not hold.
"""

from typing import TYPE_CHECKING

from multiget.proxy import replies
from multiget.proxy.replies import Done
from multiget.redis.command_table import Words

if TYPE_CHECKING:
    from multiget.redis.relay import Relay

_KEYS_AT_ONCE = 256  # More would keep other callers waiting.


class Fanout:
    """Starts when it is made. The first error is the whole command's reply."""

    def __init__(self, relay: "Relay", words: Words, keys: Words, resp3: bool, done: Done, max_bytes: int) -> None:
        self._relay, self._keys, self._resp3, self._done = relay, keys, resp3, done
        self._name, self._arguments = words[0], words[1 + len(keys) :]
        self._max_bytes, self._size = max_bytes, 0
        self._replies: list[bytes] = []
        self._send()

    def _send(self) -> None:
        keys = self._keys[len(self._replies) : len(self._replies) + _KEYS_AT_ONCE]
        commands = [[self._name, key, *self._arguments] for key in keys]
        self._relay.commands(commands, self._resp3, self._receive, slow=bool(self._arguments))  # A path may be slow.

    def _receive(self, received: list[bytes]) -> None:
        self._replies += received
        self._size += sum(map(len, received))
        counting = received[0].startswith(b":")
        if error := next((reply for reply in received if reply.startswith(b"-")), None):
            self._done(error)
        elif self._size > self._max_bytes and not counting:
            self._done(b"-ERR a reply may have %d bytes at most (--max-reply-bytes)\r\n" % self._max_bytes)
        elif len(self._replies) < len(self._keys):
            self._send()
        elif counting:
            self._done(b":%d\r\n" % self._replies.count(b":1\r\n"))
        else:
            self._done(replies.array([reply.removeprefix(b"*1\r\n") for reply in self._replies]))
