"""Batches of reads, on a `Relay` that takes one command at a time."""

from collections.abc import Callable
from functools import partial

from multiget.proxy import replies
from multiget.redis.command_table import Words
from multiget.redis.relay import Done, Relay


class BatchingRelay(Relay):
    def gets(self, keys: Words, resp3: bool, done: Callable[[list[bytes]], None]) -> None:
        for key, one in zip(keys, _gather(len(keys), done), strict=True):
            self.get(key, resp3, one)

    def commands(self, commands: list[Words], resp3: bool, done: Callable[[list[bytes]], None]) -> None:
        for words, one in zip(commands, _gather(len(commands), done), strict=True):
            self.command(words, words[1:2], resp3, one)

    def transaction(self, commands: list[Words], keys: Words, resp3: bool, done: Done, primary: bool = False) -> None:
        self._batches.loop.call_soon(done, replies.not_served(b"exec", "it has no transactions"))


def _gather(count: int, done: Callable[[list[bytes]], None]) -> list[Done]:
    received: dict[int, bytes] = {}

    def receive(at: int, reply: bytes) -> None:
        received[at] = reply
        if len(received) == count:
            done([received[at] for at in range(count)])

    return [partial(receive, at) for at in range(count)]
