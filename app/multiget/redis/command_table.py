"""What the store says of its commands in `COMMAND`: which are plain reads, which may write, and where their keys are.

The flag `readonly` is not enough to make a plain read. Scripts and XREAD have it, PFCOUNT has it and rewrites its key,
and KEYS has it and would see one shard. So a command is a plain read only if all its flags allow it, and it names keys.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

Words = list[bytes]

WRITES = "it writes"
"""The `why_not_a_read` of a command that the store flags as a write."""

# By a command's name, flag, ACL category or tip. The first that applies gives the reason.
_REASONS = {
    b"write": WRITES,
    b"pfcount": "it can write",
    b"touch": "it changes a key's age",
    b"@transaction": "it is part of a transaction",
    b"@pubsub": "it is for subscriptions and messages",
    b"@scripting": "it is for scripts",
    b"blocking": "it can block",
    b"@blocking": "it can block",
    b"admin": "it is for administration",
    b"may_replicate": "it can write",
    b"request_policy:special": "it reads keys that it does not name",
}
_NOT_A_READ = "it is not a plain read of keys that it names"
_WRITING_SCRIPTS = (b"eval", b"evalsha", b"fcall")
# These modules' commands declare their first key only. A cluster node answers nil for another node's key in JSON.MGET.
_KEY_RANGES = {b"json.mget": slice(1, -1), b"json.mset": slice(1, None, 3)}
# The beginnings of names. Each copy has its own order in a hash table, its own clocks, encodings and memory, and its
# own search index and graph of vectors. A cursor, which any command with "scan" in its name has, depends on that order.
_PER_COPY = (
    *(b"hkeys", b"hvals", b"dump", b"object", b"memory", b"xinfo", b"xpending"),
    *(b"ft.", b"json.debug", b"vinfo", b"vlinks"),
)


@dataclass(frozen=True, slots=True)
class _KeySpec:
    """Where some of a command's keys are. See "Command key specifications" in Redis's manual."""

    index: int
    """The word at which they begin, or at which the search for `keyword` does."""
    keyword: bytes | None = None
    last: int = 0
    """The last key's distance from the first. A negative one is counted from the command's end."""
    step: int = 1
    limit: int = 0
    """With 2, only the first half of the remaining words are keys, as in XREAD."""
    count_at: int | None = None
    """In place of `last`, the distance to the word that says how many keys there are."""
    first: int = 0

    def keys(self, words: Words) -> Iterator[bytes]:
        starts = [self.index]
        if self.keyword:  # A value may be spelled like the keyword. Taking every match can only find too many keys.
            starts = [at + 1 for at in range(max(self.index, 1), len(words)) if words[at].upper() == self.keyword]
        for start in starts:
            if self.count_at is not None:
                count = b"".join(words[start + self.count_at : start + self.count_at + 1])
                end = start + self.first + self.step * (int(count) if count.isdigit() and len(count) < 19 else 0)
            elif self.limit > 1:
                end = start + (len(words) - start) // self.limit
            else:
                end = (start if self.last >= 0 else len(words)) + self.last + 1
            yield from words[start + self.first : end : self.step]


# SORT's own specs say only that it has more keys. Servers before Redis 7 give no specs at all.
_KEY_SPECS = {
    b"sort": (_KeySpec(1), _KeySpec(2, b"STORE")),
    **dict.fromkeys(_WRITING_SCRIPTS, (_KeySpec(2, count_at=0, first=1),)),
}


@dataclass(frozen=True, slots=True)
class Command:
    """One of the store's commands or subcommands."""

    name: bytes
    """In lower case, as in `get` and `object|encoding`."""
    arity: int
    """How many words it has. A negative number means at least that many."""
    why_not_a_read: str | None = None
    """None for a plain read, which names its keys, changes nothing, and cannot block."""
    may_write: bool = False
    primary_only: bool = False
    """Its reply differs between copies, or depends on keys that it does not name."""
    fast: bool = False
    """The store says that it takes constant or logarithmic time, so it cannot keep a server busy."""
    subcommands: dict[bytes, "Command"] = field(default_factory=dict)
    key_range: slice | None = None
    """Its keys, if they are always the same slice of its words."""
    key_specs: tuple[_KeySpec, ...] = ()

    def fits(self, words: Words) -> bool:
        """Whether the number of words is right."""
        return len(words) == self.arity or len(words) >= -self.arity > 0

    def keys(self, words: Words) -> Words:
        """The keys among these words. There are none if they cannot be known, or if a count of keys is no number."""
        if self.key_range:
            return words[self.key_range]
        return [key for spec in self.key_specs for key in spec.keys(words)]


class CommandTable:
    def __init__(self, described: list[Any]) -> None:
        """`described` is the reply to `COMMAND` as hiredis parses it, in RESP2 or RESP3, with bytes for strings."""
        self.by_name = _by_name(described)

    def find(self, words: Words) -> Command | None:
        """The command that these words call. For a subcommand that it does not have, the command itself."""
        command = self.by_name.get(words[0]) or self.by_name.get(words[0].lower())
        if command and command.subcommands and len(words) > 1:
            return command.subcommands.get(words[1].lower(), command)
        return command

    def written_keys(self, words: Words) -> Words | None:
        """The keys that these words may change, with perhaps some that they only read. None if it could be any key."""
        command = self.find(words)
        if command is None:
            return None
        return (command.keys(words) or None) if command.may_write else []


def _by_name(described: list[Any]) -> dict[bytes, Command]:
    """Under the last part of each name, in both cases, so that few look-ups need to change the case."""
    commands = {(command := _command(*row)).name.rpartition(b"|")[2]: command for row in described if row}
    return commands | {name.upper(): command for name, command in commands.items()}


def _command(name: bytes, arity: int, flags: list[bytes], first: int, last: int, step: int, *more: Any) -> Command:
    categories, tips, raw_specs, subcommands = more[:4] + ((),) * (4 - len(more))  # Redis 6 ends with the categories.
    name = name.lower()
    if subcommands:
        return Command(name, arity, _NOT_A_READ, subcommands=_by_name(subcommands))
    marks = {name, *(mark.lower() for mark in (*flags, *categories, *tips))}
    module, readonly = b"module" in marks, b"readonly" in marks
    raw_specs = [_map(spec) for spec in raw_specs]

    key_range = _KEY_RANGES.get(name) or (slice(first, last + 1 or None, step or 1) if first > 0 else None)
    specs: tuple[_KeySpec, ...] = ()
    hides_keys = False
    if marks & {b"movablekeys", b"variadic-keys"}:  # The second is Dragonfly's word.
        specs = _KEY_SPECS.get(name) or _key_specs(raw_specs)
        # The spec of a module's command may be no more than the server's copy of the range.
        hides_keys = not specs or (module and len(specs) == 1 and specs[0].count_at is None and not specs[0].keyword)
        if not (hides_keys and readonly):
            key_range = None
        if hides_keys:
            specs = ()

    why_not = next((reason for mark, reason in _REASONS.items() if mark in marks), None)
    # The server lists a module's keys as RW unless the module says otherwise, so there the flag has to do.
    only_reads = readonly and (module or all(b"RO" in spec[b"flags"] for spec in raw_specs))
    if not (why_not or (only_reads and (key_range or specs))):
        why_not = _NOT_A_READ
    may_write = b"write" in marks or name in _WRITING_SCRIPTS or (module and not readonly)
    primary_only = hides_keys or name.startswith(_PER_COPY) or b"scan" in name
    fast = bool(marks & {b"fast", b"@fast"})
    return Command(name, arity, why_not, may_write, primary_only, fast, key_range=key_range, key_specs=specs)


def _key_specs(raw_specs: list[dict[bytes, Any]]) -> tuple[_KeySpec, ...]:
    """Empty unless together they find all of the command's keys."""
    specs = []
    for raw in raw_specs:
        begin, find = (_map(_map(raw[part])[b"spec"]) for part in (b"begin_search", b"find_keys"))
        if not (begin and find) or b"incomplete" in raw[b"flags"]:
            return ()
        specs.append(
            _KeySpec(
                index=begin.get(b"index", begin.get(b"startfrom", 1)),
                keyword=begin.get(b"keyword", b"").upper() or None,
                last=find.get(b"lastkey", 0),
                step=find.get(b"keystep") or 1,
                limit=find.get(b"limit", 0),
                count_at=find.get(b"keynumidx"),
                first=find.get(b"firstkey", 0),
            )
        )
    return tuple(specs)


def _map(pairs: list[Any] | dict[bytes, Any]) -> dict[bytes, Any]:
    return pairs if isinstance(pairs, dict) else dict(zip(pairs[::2], pairs[1::2], strict=True))
