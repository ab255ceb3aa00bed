"""What a program's commands are, by the store's own table: reads that can be planned, or writes of some keys."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import Any

import hiredis
from redis.crc import key_slot

from multiget.redis.command_table import CommandTable, Words

Args = tuple[Any, ...]
"""A command as redis-py's `execute_command` takes it."""

NO_KEY, FIRST_KEY, ANY_KEY, SOME_KEYS = range(4)
"""What a command of some name may write. For SOME_KEYS, its words have to be looked at."""

pack: Callable[[Any], bytes] = hiredis.pack_command
"""From a tuple of words to a command in RESP."""

# These are known by name until the store's table has come, or if the user may not ask for it.
USUAL_READS = frozenset(
    """GET MGET STRLEN GETRANGE EXISTS TYPE TTL PTTL HGET HMGET HGETALL HLEN HEXISTS HKEYS HVALS LRANGE LINDEX LLEN
    SMEMBERS SISMEMBER SMISMEMBER SCARD ZRANGE ZREVRANGE ZRANGEBYSCORE ZSCORE ZMSCORE ZRANK ZCARD XRANGE""".split()  # noqa: SIM905
)
_USUALLY_HARMLESS = USUAL_READS | {"PING", "INFO", "PUBLISH", "SCAN"}
_USUAL_WRITES = {"SET", "SETEX", "INCRBY", "EXPIRE", "HSET", "HDEL", "LPUSH", "RPUSH", "SADD", "ZADD"}
NAME, _FIRST_ARGUMENT = itemgetter(0), itemgetter(1)
_FIRST_WORD = slice(1, 2, 1)
_AS_HIREDIS_PACKS = {str, bytes, int, float}
_MOST_NAMES = 1000


@dataclass(frozen=True, slots=True)
class Details:
    """For a read that is more than one command on one key, or that any copy cannot answer."""

    keys: Words
    primary_only: bool = False
    before: Sequence[bytes] = ()
    """For an EXEC: MULTI and the transaction's commands, packed."""


Reads = tuple[Words, list[bytes], dict[int, Details], bool]
"""Each read's first key and its packed command; the details of some, by their places; and whether any may be slow."""


class Commands:
    """The table comes with a survey, once it is `wanted`. Until then, an unusual command may write any key."""

    def __init__(self, encode: Callable[[Any], Any], utf8: bool) -> None:
        self._encode, self.utf8 = encode, utf8
        self.table: CommandTable | None = None
        self.wanted = self.refused = False
        self.writes: dict[Any, int] = {}
        """What commands may write, by the names that have been seen."""
        # The names of the reads that have been seen to have one key, which comes first, and of those that are fast.
        self._simple_reads: set[Any] = set()
        self._fast_reads: set[Any] = set()

    @property
    def missing(self) -> bool:
        return self.wanted and not (self.table or self.refused)

    def learn(self, table: CommandTable) -> None:
        self.table, self.writes = table, {}

    def encoded(self, values: list[Any]) -> Words:
        kinds = set(map(type, values))
        if kinds == {bytes}:
            return values
        if kinds == {str} and self.utf8:
            try:
                return list(map(str.encode, values))
            except UnicodeEncodeError:  # The client's error handler may allow it.
                pass
        return [bytes(self._encode(value)) for value in values]

    def words(self, args: Args) -> Words:
        """redis-py puts a subcommand in the first argument, after a space."""
        name = args[0].encode() if isinstance(args[0], str) else bytes(args[0])
        return name.split() + self.encoded(list(args[1:]))

    def may_write(self, name: Any) -> int:
        writes, table, kind = self.writes, self.table, ANY_KEY
        words = self.words((name,))
        if not table:
            kind = NO_KEY if name in _USUALLY_HARMLESS else FIRST_KEY if name in _USUAL_WRITES else ANY_KEY
        if table and words and (command := table.find(words)):
            kind = SOME_KEYS
            if not (command.may_write or command.subcommands):
                kind = NO_KEY
            elif command.key_range == _FIRST_WORD and len(words) == 1:
                kind = FIRST_KEY
        if len(writes) < _MOST_NAMES:
            writes[name] = kind
        return kind

    def written_keys(self, args: Args) -> Words | None:
        """None if it could be any key."""
        kind = self.writes.get(args[0])
        kind = self.may_write(args[0]) if kind is None else kind
        if kind == NO_KEY:
            return []
        if kind == FIRST_KEY:
            return [bytes(self._encode(args[1]))]
        return self.table.written_keys(self.words(args)) if self.table and kind == SOME_KEYS else None

    def why_not_a_read(self, args: Args) -> str | None:
        assert self.table
        command = self.table.find(self.words(args))
        return command.why_not_a_read if command else "the store does not know it"

    def reads(self, commands: list[Args], clustered: bool) -> Reads | None:
        """None unless all are plain reads that one server can answer."""
        names = set(map(NAME, commands))
        if (
            self.utf8
            and names <= self._simple_reads
            and _AS_HIREDIS_PACKS.issuperset(map(type, chain.from_iterable(commands)))
        ):
            with suppress(IndexError, UnicodeEncodeError):
                keys = self.encoded(list(map(_FIRST_ARGUMENT, commands)))
                return keys, list(map(pack, commands)), {}, not names <= self._fast_reads
        first_keys, packed, details = [], [], {}
        for place, args in enumerate(commands):
            words = self.words(args)
            command = self.table.find(words) if self.table and words else None
            if not command or command.why_not_a_read or not (keys := command.keys(words)):
                return None
            if len(keys) > 1 and clustered and len(set(map(key_slot, keys))) > 1:
                return None
            if len(keys) > 1 or command.primary_only:
                details[place] = Details(keys, command.primary_only)
            elif command.key_range == _FIRST_WORD and len(words) == len(args):
                self._simple_reads.add(args[0])
            if command.fast:
                self._fast_reads.add(args[0])
            first_keys.append(keys[0])
            packed.append(pack(tuple(words)))
        return first_keys, packed, details, not names <= self._fast_reads
