"""The parser, fuzzed: against hiredis's packing, and against itself on the same bytes cut in other places."""

import random
import tracemalloc

import pytest

from multiget.proxy.parser import CommandParser, ProtocolError
from tests.proxy.talk import pack

PIECES = [
    b"\r\n",
    b"\r",
    b"\n",
    b"*",
    b"$",
    b"*1\r\n",
    b"$1\r\n",
    b"0",
    b"1",
    b"-",
    b" ",
    b'"',
    b"'",
    b"\\",
    b"a",
    b"\0",
]


def random_commands(chance):
    def word():
        if chance.random() < 0.02:
            return b"x" * chance.choice([1024, 1025, 5000])
        return b"".join(chance.choices(PIECES, k=chance.randrange(4))) if chance.random() < 0.2 else b"key"

    counts = chance.choices([1, 2, 3, 25, 1025], [30, 30, 30, 9, 0.2], k=chance.randrange(1, 6))
    return [[word() for _ in range(count)] for count in counts]


def cut(stream, chance):
    places = sorted(chance.choices(range(len(stream) + 1), k=chance.choice([0, 1, 3, 30])))
    return [stream[begin:end] for begin, end in zip([0, *places], [*places, None], strict=True)]


def parsed(chunks, max_bytes=2**20, authenticated=True):
    """The commands, and then the error if there is one."""
    parser, found = CommandParser(max_bytes, authenticated=authenticated), []
    try:
        for chunk in chunks:
            for words in filter(None, parser.commands(chunk)):
                found.append(words)
    except ProtocolError as error:
        found.append(str(error))
    return found


def test_commands_come_out_as_they_were_packed():
    chance = random.Random(1)
    for _ in range(1500):
        commands = random_commands(chance)
        assert parsed(cut(b"".join(pack(tuple(words)) for words in commands), chance)) == commands


def test_a_damaged_stream_reads_the_same_however_it_arrives():
    """One byte at a time never takes the quick way through whole commands, so this checks each way by the other."""
    chance, errors = random.Random(2), set()
    for _ in range(3000):
        stream = bytearray(b"".join(pack(tuple(words)) for words in random_commands(chance))[:300])
        for _ in range(chance.randrange(1, 4)):
            at = chance.randrange(len(stream) + 1)
            stream[at : at + chance.randrange(3)] = chance.choice([*PIECES, b"", b"9" * 9, chance.randbytes(1)])
        stream, limits = bytes(stream), (chance.choice([40, 2**20]), chance.random() < 0.9)
        slowly = parsed([stream[at : at + 1] for at in range(len(stream))], *limits)
        assert parsed([stream], *limits) == parsed(cut(stream, chance), *limits) == slowly, stream
        errors |= {found[:12] for found in slowly if isinstance(found, str)}
    assert len(errors) == 7


def test_a_long_command_reads_the_same_however_it_arrives():
    """Its words are taken many at a time, which one byte at a time never does."""
    chance, kinds = random.Random(3), set()
    for _ in range(150):
        stream = bytearray(pack(tuple(b"k" * chance.randrange(3) for _ in range(300))) + b"PING\r\n")
        at = chance.randrange(len(stream))
        stream[at : at + chance.randrange(2)] = chance.choice([*PIECES, b""])
        stream, max_bytes = bytes(stream), chance.choice([2000, 2**20, 2**20])
        slowly = parsed([stream[at : at + 1] for at in range(len(stream))], max_bytes)
        assert parsed([stream], max_bytes) == parsed(cut(stream, chance), max_bytes) == slowly, stream
        kinds.add(type(slowly[0]))
    assert kinds == {list, str}


@pytest.mark.parametrize("stream", [b"*100000000\r\n", b"*1\r\n$500000000\r\n", b"*1\r\n*100000000\r\n"])
def test_no_room_is_made_for_what_is_only_announced(stream):
    tracemalloc.start()
    try:
        parsed([stream], max_bytes=2**40)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "what"), [(b"", "inline request"), (b"*", "mbulk count string"), (b"*1\r\n$", "bulk count string")]
)
def test_a_line_with_no_end_is_refused(start, what):
    assert parsed([start, *[b"1" * 1000] * 70]) == [f"too big {what}"]


def test_the_limit_on_bytes_is_exact_and_for_each_command():
    command = pack((b"GET", b"k" * 100))
    assert len(parsed([command * 3], len(command))) == 3
    assert parsed([command], len(command) - 1) == ["a command may have 120 bytes at most (--max-command-bytes)"]
