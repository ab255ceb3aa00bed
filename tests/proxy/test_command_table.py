"""The table of commands, against what real servers say of the same words in `COMMAND GETKEYS`."""

import hiredis
import pytest

from loadtest.deployments import Replicated
from multiget.redis.command_table import CommandTable
from tests.programs import require
from tests.proxy.talk import Line

WRITES = """SET a 1; MSET a 1 b 2; DEL a b c; RENAME a b; COPY a b; BLPOP a b 0; LMOVE a b LEFT LEFT; BITOP AND a b c
    ZUNIONSTORE a 2 b c WEIGHTS 1 2; LMPOP 2 a b LEFT; BZMPOP 0 2 a b MIN; GEORADIUS a 0 0 1 km store b; GETEX a
    GEORADIUSBYMEMBER a m 1 km STOREDIST b; SORT a LIMIT 0 1 STORE b; SORT a; EVAL s 2 a b c; FCALL f 1 a b
    XREADGROUP GROUP g c COUNT 1 STREAMS a b 0 0; XGROUP CREATE a g 0; PFMERGE a b"""
READS = """GET a; mget a b; HmGet a f g; HGETALL a; SMEMBERS a; SINTER a b; ZUNION 2 a b WITHSCORES; SINTERCARD 1 a
    LCS a b; EXISTS a b; XRANGE a - +"""
ON_THE_PRIMARY = "HKEYS a; HVALS a; SSCAN a 0; OBJECT IDLETIME a; memory usage a; SORT_RO a BY w*; XINFO CONSUMERS a g"
NEITHER = "PING; KEYS *; SCAN 0; EVAL_RO s 1 a; XREAD STREAMS a 0; TOUCH a; PFCOUNT a; PUBLISH c m; OBJECT; OBJECT no a"
ANY_KEY = "FLUSHDB; FLUSHALL; SWAPDB 0 1; EVAL s 0; EVAL s x a; EVAL s; MIGRATE h 1 a 0 1; NO.SUCH a"


def commands(text):
    return [one.encode().split() for line in text.splitlines() for one in line.split(";")]


def parsed(reply):
    reader = hiredis.Reader()
    reader.feed(reply)
    return reader.gets()


@pytest.fixture(scope="module", params=[("redis", 2), ("valkey", 3)], ids=["redis-resp2", "valkey-resp3"])
def server(request):
    require("redis-server")
    with Replicated(copies=1, server=request.param[0]) as store, Line(store.primaries[0].port) as line:
        line.ask("HELLO", request.param[1])
        yield CommandTable(parsed(line.ask("COMMAND"))), lambda words: parsed(line.ask("COMMAND", "GETKEYS", *words))


def test_a_write_has_the_keys_that_the_server_finds(server):
    table, keys_of = server
    for words in commands(WRITES):
        assert table.written_keys(words) == keys_of(words), words
        assert table.find(words).why_not_a_read


def test_a_read_has_the_keys_that_the_server_finds(server):
    table, keys_of = server
    for text, primary_only in ((READS, False), (ON_THE_PRIMARY, True)):
        for words in commands(text):
            command = table.find(words)
            assert (command.why_not_a_read, command.primary_only) == (None, primary_only), words
            assert (command.keys(words), table.written_keys(words)) == (keys_of(words), []), words


def test_fast_reads_are_told_from_those_that_can_keep_a_server_busy(server):
    table, _ = server
    assert [table.find(words).fast for words in commands("HMGET a f; SINTER a b")] == [True, False]


def test_some_commands_are_neither_and_some_may_write_any_key(server):
    table, _ = server
    for words in commands(NEITHER):
        assert table.find(words).why_not_a_read, words
        assert table.written_keys(words) == [], words
    for words in commands(ANY_KEY):
        assert table.written_keys(words) is None, words


def test_a_server_with_no_key_specs():
    """Redis 6 ends each row with the ACL categories."""
    table = CommandTable(
        [
            [b"hget", 3, [b"readonly", b"fast"], 1, 1, 1, [b"@read"]],
            [b"eval", -3, [b"noscript", b"may_replicate", b"movablekeys"], 0, 0, 0, [b"@scripting"]],
            [b"zunionstore", -4, [b"write", b"movablekeys"], 1, 1, 1, [b"@write"]],
        ]
    )
    read, script, write = commands("HGET a f; EVAL s 1 a b; ZUNIONSTORE a 1 b")
    assert (table.find(read).why_not_a_read, table.find(read).keys(read)) == (None, [b"a"])
    assert (table.written_keys(script), table.written_keys(write)) == ([b"a"], None)
