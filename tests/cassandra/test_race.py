"""`multiget race` on a table, and the project's benchmark, whose figures are not judged here."""

import json

import pytest

from loadtest.cassandra import benchmark
from multiget.errors import InvalidError
from multiget.race import cassandra_rivals as rivals
from multiget.race.cassandra_url import TableUrl
from tests.cassandra.support import race, write


@pytest.fixture(scope="module")
def url(cassandra, session):
    session.execute('CREATE TABLE shop."Simple" (v text, k bigint PRIMARY KEY)')
    write(session, 'INSERT INTO shop."Simple" (k, v) VALUES (?, ?)', [(n, f"private {n}") for n in range(60)])
    session.execute("CREATE TABLE shop.awkward (a frozen<list<int>>, b text, c int, PRIMARY KEY ((a, b), c))")
    write(session, "INSERT INTO shop.awkward (a, b, c) VALUES (?, ?, ?)", [([n % 3], str(n % 8), n) for n in range(99)])
    session.execute("CREATE TABLE shop.bare (k int PRIMARY KEY)")
    return f"cassandra://{cassandra.addresses[0]}/shop"


@pytest.mark.parametrize(("table", "keys", "grouped"), [("Simple", 60, True), ("AWKWARD", 24, False)])
def test_every_client_reads_the_same_rows(url, capsys, table, keys, grouped):
    status, output = race(capsys, f"{url}/{table}?consistency=quorum", "--seconds", "3", "--mean-keys", "4", "--json")
    result = json.loads(output)
    assert (status, rivals.GROUPED in result["clients"]) == (0, grouped)
    assert 20 <= result["sampled_keys"] <= keys
    assert all(one["calls"] and not (one["failed"] or one["differed"]) for one in result["clients"].values())
    assert sum(one["keys"] for one in result["servers"])
    assert "private" not in output


@pytest.mark.parametrize(("table", "words"), [("bare", "has no keys"), ("none", "has no table none")])
def test_a_table_with_nothing_to_read(url, capsys, table, words):
    status, output = race(capsys, f"{url}/{table}")
    assert (bool(status), words in output) == (True, True), output


@pytest.mark.parametrize(
    "rest",
    ["", "/shop", "/a/b/c", ":x/a/b", "/a/b?password=hush", "/a/b?consistency=hush", "/a/b?ssl=hush", "/a/b#hush"],
)
def test_a_bad_url_is_not_quoted(rest):
    with pytest.raises(InvalidError) as raised:
        TableUrl.parse(f"cassandra://ada:hush@127.0.0.1{rest}")
    assert "hush" not in str(raised.value)


def test_the_benchmark_runs(cassandra, session, capsys, monkeypatch):
    monkeypatch.setattr(benchmark, "find_spec", lambda _: None)  # acsylla leaves sockets unclosed.
    benchmark.report(cassandra, benchmark.Table(session, 300), ["one slow node"], effort=0.02)
    output = capsys.readouterr().out
    assert all(f"| {name} |" in output for name in (rivals.STOCK, rivals.TUNED, rivals.GROUPED, "one IN, paged", "300"))
