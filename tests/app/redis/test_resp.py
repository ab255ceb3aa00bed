"""The kernels against hiredis, redis-py's slots, and a server that is a dictionary."""

import random
import sys
from itertools import pairwise

import hiredis
import numpy as np
import pytest
from redis.crc import key_slot

from multiget.placement.hashes import PADDING
from multiget.redis.calls.misses import Misses
from multiget.redis.resp.commands import attach, locate, write
from multiget.redis.resp.replies import GARBLED, MORE, scan, skim
from multiget.redis.resp.tables import (
    ALONE,
    AT,
    END,
    ENDED,
    FIELDS,
    FLAGS,
    FOLLOWERS,
    GET,
    HEAD,
    KEY_HASH,
    LEFT,
    SET,
    SLOT,
    UNCONFIRMED,
)
from multiget.redis.resp.values import assemble, cut

SETS = np.full(16384, 2, np.int16)
NO_MISSES = np.zeros(0, np.int16)


def located(keys, missed=NO_MISSES):
    data, table = b"\0".join(keys) + PADDING, np.empty((FIELDS, len(keys)), np.int64)
    parted = locate(data, False, SETS, missed, table)
    assert parted == all(b"\0" not in key for key in keys)
    if not parted:
        table[END] = list(map(len, keys))
        assert locate(data, True, SETS, missed, table)
    return data, table


def parsed(stream):
    parser, found = hiredis.Reader(), []
    parser.feed(stream)
    while (one := parser.gets()) is not False:
        found.append(one)
    return found


def bulk(value, resp3):
    return (b"_\r\n" if resp3 else b"$-1\r\n") if value is None else b"$%d\r\n%b\r\n" % (len(value), value)


def cut_up(stream, rng):
    cuts = sorted(rng.sample(range(1, len(stream)), min(len(stream) - 1, rng.choice([0, 3, 10**6]))))
    return [stream[a:b] for a, b in pairwise([0, *cuts, len(stream)])]


def some_bytes(rng, most):
    return bytes(rng.choices(b"ab{}\0\r\n$-1*\xff" if rng.random() < 0.3 else b"ab{}", k=rng.randrange(most)))


@pytest.mark.parametrize("seed", range(60))
def test_any_keys_come_back_with_their_own_values_however_the_replies_are_cut(seed):
    rng = random.Random(seed)
    keys = [some_bytes(rng, 6) for _ in range(rng.choice([1, 2, 30, 200]))]
    store = {key: rng.choice([None, some_bytes(rng, 15), some_bytes(rng, 150)]) for key in keys}
    asking, resp3, get = (rng.random() < 0.4 for _ in range(3))
    data, table = located(keys)
    assert table[SLOT].tolist() == list(map(key_slot, keys))
    table[FLAGS] = [rng.choice([0, 0, 0, ALONE]) for _ in keys]
    table[FLAGS, 0] |= GET * get
    order = np.array(rng.sample(range(len(keys)), len(keys)))
    commands, script = write(data, table, order, 0, len(keys), asking)

    stream, asked = b"", []
    for name, *words in parsed(commands.tobytes()):
        assert len(set(map(key_slot, words))) <= 1
        asked += words
        heads = {b"ASKING": b"+OK\r\n", b"GET": b"", b"MGET": b"*%d\r\n" % len(words)}
        stream += heads[name] + b"".join(bulk(store[key], resp3) for key in words)
    assert sorted(asked) == sorted(keys)

    *early, last = cut_up(stream, rng)
    assert all(scan(b"xx" + piece, 2, script, table, NO_MISSES, 7, True)[0] == MORE for piece in early)
    nils = sum(store[key] is None for key in keys)
    assert scan(last + b"*1\r\n", 0, script, table, NO_MISSES, 7, True) == (len(last), len(keys), nils, 0, 0, 0)
    for protocol in (False, True):
        first = int(get and len(keys) > 1)
        pieces, each = [b"1234567", *early, last], [bulk(store[key], protocol) for key in keys[first:]]
        assert assemble(pieces, table, first, len(keys), protocol, False) == each
        assert assemble(pieces, table, first, len(keys), protocol, True) == [b"*%d\r\n" % len(each) + b"".join(each)]


def test_keys_of_one_slot_share_a_command():
    data, table = located([b"{a}1", b"b", b"{a}2", b"{a}3"])
    commands, _ = write(data, table, np.arange(4), 0, 4, False)
    assert parsed(commands.tobytes()) == [[b"MGET", b"{a}1", b"{a}2", b"{a}3"], [b"MGET", b"b"]]


def test_an_error_or_a_doubted_nil_is_no_answer():
    data, table = located([b"{a}1", b"{a}2", b"b", b"c"])
    _, script = write(data, table, np.arange(4), 0, 4, False)
    stream = b"-TRYAGAIN 12\r\n*1\r\n$-1\r\n*1\r\n$0\r\n\r\n"
    assert scan(stream, 0, script, table, NO_MISSES, 0, False) == (len(stream), 1, 0, 0, 1, 2)
    assert table[FLAGS].tolist() == [0, 0, UNCONFIRMED, ENDED]


@pytest.mark.parametrize("stream", [b"*2\r\n", b"$1\r\na\r\n", b"+OK\r\n", b">1\r\n", b"*1\r\n:1\r\n", b"*-1\r\n"])
def test_a_reply_of_the_wrong_shape_is_not_taken(stream):
    data, table = located([b"a"])
    _, script = write(data, table, np.arange(1), 0, 1, False)
    assert scan(stream, 0, script, table, NO_MISSES, 0, True) == (GARBLED, 0, 0, 0, 0, 0)


def test_a_key_that_missed_goes_to_the_primary_until_it_is_found():
    missed, sets = np.zeros(1024, np.int16), []
    for reply in (b"$-1", b"$1\r\nx", b"$-1"):
        data, table = located([b"a", b"b"], missed)
        sets.append(table[SET].tolist())
        scan(b"*1\r\n%b\r\n" % reply, 0, write(data, table, np.arange(2), 0, 1, False)[1], table, missed, 0, True)
    assert sets == [[2, 2], [3, 2], [2, 2]]


@pytest.mark.parametrize("seed", range(10))
def test_large_values_are_cut_from_the_pieces_that_they_came_in(seed):
    rng, keys = random.Random(seed), [b"{a}%d" % n for n in range(8)]
    values = [rng.randbytes(70_000), *(rng.choice([None, b"", rng.randbytes(rng.randrange(9000))]) for _ in keys[1:])]
    (data, table), stream = located(keys), b"*8\r\n" + b"".join(bulk(value, 0) for value in values)
    scan(stream, 0, write(data, table, np.arange(8), 0, 8, False)[1], table, NO_MISSES, 0, True)
    pieces = cut_up(stream, rng)
    assert (cut(pieces, table, 0, 8), cut(pieces, table, 2, 5)) == (values, values[2:5])
    with pytest.raises(IndexError):
        cut([stream[:69_000]], table, 0, 8)


def test_values_belong_to_their_list_alone():
    table, pieces = located([b"a"])[1], [b"xab", b"", b"cdx"]
    table[AT:, 0] = 1, 4
    ours, theirs = cut(pieces, table, 0, 1), [b"".join(pieces)[1:5]]
    assert ours == theirs
    assert list(map(sys.getrefcount, ours)) == list(map(sys.getrefcount, theirs))


def any_reply(rng, depth=0):
    if depth > 3 or rng.random() < 0.5:
        lines = [b"+OK", b"-ERR 12", b":-5", b"_", b",1.5", b"#t", b"(123456789012345678901234567890", b"$-1", b"*-1"]
        return rng.choice([*(line + b"\r\n" for line in lines), bulk(some_bytes(rng, 20), 0), b"=5\r\ntxt:\n\r\n"])
    kind, count = rng.choice([b"*", b"~", b"%", b"|"]), rng.randrange(4)
    inside = {b"%": 2 * count, b"|": 2 * count + 1}.get(kind, count)
    return b"%b%d\r\n" % (kind, count) + b"".join(any_reply(rng, depth + 1) for _ in range(inside))


@pytest.mark.parametrize("seed", range(40))
def test_skimming_finds_the_end_of_any_replies(seed):
    rng, state = random.Random(seed), np.zeros(HEAD, np.int64)
    state[LEFT] = 3
    *early, last = cut_up(b"".join(any_reply(rng) for _ in range(3)), rng)
    assert all(skim(piece, 0, state) == MORE for piece in early)
    assert skim(last + b"+next\r\n", 0, state) == len(last)


def with_commands(commands, followers=()):
    data, table = located([words[1] for words in commands])
    packed = list(map(hiredis.pack_command, commands))
    for row, count in followers:
        table[FOLLOWERS, row], table[FLAGS, row + 1 : row + 1 + count] = count, ENDED
    whole = data + b"".join(packed) + PADDING
    attach(whole, len(data), np.array(list(map(len, packed))), SETS, NO_MISSES, table)
    return whole, table


@pytest.mark.parametrize("seed", range(40))
def test_any_commands_come_back_with_their_own_replies_however_those_are_cut(seed):
    rng, asking = random.Random(seed), seed % 2 == 1
    commands = [(b"READ", b"%d" % n, some_bytes(rng, 300)) for n in range(12)]
    replies = [any_reply(rng) for _ in commands]
    data, table = with_commands(commands, [(2, 3), (10, 1)])
    rows = np.array(rng.sample([0, 1, 2, 6, 7, 8, 9, 10], 8))
    request, script = write(data, table, rows, 0, 8, asking)
    sent = parsed(request.tobytes())
    assert sorted(tuple(words) for words in sent[asking :: 1 + asking]) == sorted(commands)
    assert [int(words[1]) for words in sent if len(words) > 1 and 2 <= int(words[1]) <= 5] == [2, 3, 4, 5]
    *early, last = cut_up(b"".join(replies[int(words[1])] if words[1:] else b"+OK\r\n" for words in sent), rng)
    assert all(scan(piece, 0, script, table, NO_MISSES, 0, True)[0] == MORE for piece in early)
    assert scan(last + b"+next\r\n", 0, script, table, NO_MISSES, 0, True)[0] == len(last)
    assert assemble([*early, last], table, 0, 12, False, False) == replies


@pytest.mark.parametrize(
    ("reply", "holds_data"),
    [
        *((reply, False) for reply in (b"$-1", b"_", b"*0", b"%0", b"~0", b"*-1", b":0", b":-2", b"+none", b"#f")),
        *((reply, False) for reply in (b"$0\r\n", b"*2\r\n$-1\r\n$-1", b"*2\r\n:0\r\n:-2", b"*1\r\n*0")),
        *((reply, True) for reply in (b"$1\r\n0", b":1", b",0.5", b"*2\r\n_\r\n$1\r\nx", b"*2\r\n:0\r\n:1")),
    ],
)
def test_a_replicas_reply_needs_confirming_unless_it_holds_data(reply, holds_data):
    data, table = with_commands([(b"READ", b"a")])
    scan(reply + b"\r\n", 0, write(data, table, np.arange(1), 0, 1, False)[1], table, NO_MISSES, 0, False)
    assert table[FLAGS, 0] & (ENDED | UNCONFIRMED) == (ENDED if holds_data else UNCONFIRMED)


def test_each_kind_of_read_of_a_key_has_a_hash_of_its_own():
    commands = [(b"STRLEN", b"a"), (b"TTL", b"a"), (b"HMGET", b"a", b"f"), (b"HMGET", b"a", b"g")]
    hashes = with_commands(commands * 2)[1][KEY_HASH].tolist()
    assert hashes[:4] == hashes[4:]
    assert len({*hashes, located([b"a"])[1][KEY_HASH, 0]}) == 5


def test_replicas_cost_a_second_trip_only_while_misses_are_of_new_keys():
    misses, replicas = Misses(remember=True), np.array([0.0, 1.0])

    def read(absent):
        data, table = located([b"{a}%d" % n for n in range(9)] + [b"{a}" + absent], misses.table)
        miss_probability, script = (
            misses.miss_probability(replicas, 10),
            write(data, table, np.arange(10), 0, 10, False)[1],
        )
        misses.unforeseen += scan(b"*10\r\n" + b"$0\r\n\r\n" * 9 + b"_\r\n", 0, script, table, misses.table, 0, True)[3]
        return miss_probability.tolist()

    assert [read(b"new:%d" % n) for n in range(200)][-1] == [0, pytest.approx(0.1, rel=0.05)]
    assert [read(b"the same") for _ in range(700)][-1] == []
