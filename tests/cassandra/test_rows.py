"""For every statement and key, the reader's rows are those of `session.execute`."""

import asyncio
import datetime
import ipaddress
import uuid
from decimal import Decimal
from random import Random

import pytest
from cassandra import ConsistencyLevel, query
from cassandra.cluster import EXEC_PROFILE_DEFAULT
from cassandra.query import UNSET_VALUE
from cassandra.util import Date, Time, uuid_from_time

from multiget.cassandra import AsyncReader, Reader
from tests.cassandra.support import is_batch, one_by_one, ready, watching, write

LEVELS = pytest.mark.parametrize("level", ["ONE", "QUORUM"])

SHARING = {
    "ascii": lambda r: "".join(r.choices("ab'\0", k=r.randint(1, 9))),
    "text": lambda r: "".join(r.choices("aé€😀 ", k=r.randint(1, 9))),
    "blob": lambda r: r.choice([bytes, bytearray])(r.randbytes(r.randint(1, 300))),
    "boolean": lambda r: r.random() < 0.5,
    "tinyint": lambda r: r.randrange(-128, 128),
    "smallint": lambda r: r.randrange(-(2**15), 2**15),
    "int": lambda r: r.randrange(-(2**31), 2**31),
    "bigint": lambda r: r.randrange(-(2**63), 2**63),
    "varint": lambda r: r.choice([0, -1, 128, -129, r.randrange(-(10**30), 10**30)]),
    "uuid": lambda r: uuid.UUID(int=r.getrandbits(128), version=4),
    "timeuuid": lambda r: uuid_from_time(r.choice([1, 2, 1.7e9]), r.getrandbits(48), r.getrandbits(14)),
    "inet": lambda r: str(ipaddress.ip_address(r.randbytes(r.choice([4, 16])))),
    "date": lambda r: r.choice([Date(r.randrange(-(2**31), 2**31)), datetime.date(2020, 1, r.randint(1, 28))]),
    "time": lambda r: Time(r.randrange(86_400 * 10**9)),
}
ALONE = {
    "decimal": lambda r: Decimal(f"{r.randint(1, 5)}.{'0' * r.randint(1, 4)}"),  # Equal, and yet other partitions.
    "double": lambda r: r.choice([0.0, -0.0, float("nan"), r.random()]),
    "float": lambda r: r.choice([0.0, -0.0, r.random()]),
    "timestamp": lambda r: r.choice([r.randrange(2**41), datetime.datetime(2020, 1, 1, 0, 0, 0, r.randrange(10**6))]),
    "frozen<list<int>>": lambda r: [r.randrange(9) for _ in range(r.randint(1, 3))],
    "frozen<tuple<int, text>>": lambda r: (r.randrange(30), r.choice(["a", None])),
}
TYPES = SHARING | ALONE


def check(reader, session, text, parameters, batched, level="ONE", fetch_size=query.FETCH_SIZE_UNSET):
    statement = session.prepare(text)
    statement.consistency_level, statement.fetch_size = ConsistencyLevel.name_to_value[level], fetch_size
    wanted = one_by_one(session, statement, parameters)
    with watching(session) as sent:
        found = reader.mget(statement, parameters)
    assert repr(found) == repr(wanted)  # The names of columns count too.
    assert any(wanted)
    sent = [future for future in sent if future.query.keyspace == "shop"]
    assert {future.message.consistency_level for future in sent} == {statement.consistency_level}
    assert batched is None or any(map(is_batch, sent)) == batched
    return found


@pytest.mark.parametrize("cql_type", TYPES)
def test_keys_of_each_type(reader, session, cql_type):
    random, name = Random(cql_type), "shop.of_" + "".join(filter(str.isalpha, cql_type))
    session.execute(f"CREATE TABLE {name} (k {cql_type} PRIMARY KEY, v int)")
    keys = [TYPES[cql_type](random) for _ in range(30)]
    write(session, f"INSERT INTO {name} (k, v) VALUES (?, ?)", [(key, at) for at, key in enumerate(keys[:20])])
    asked = [(key,) for key in keys + random.choices(keys, k=10)]
    for level in ("ONE", "QUORUM"):
        check(reader, session, f"SELECT v FROM {name} WHERE k = ?", asked, cql_type in SHARING, level)


@pytest.fixture(scope="module")
def composite(session):
    """One table whose partition key has a column of each type."""
    columns = ", ".join(f"k{at}" for at in range(len(TYPES)))
    typed = ", ".join(f"k{at} {cql_type}" for at, cql_type in enumerate(TYPES))
    session.execute(f"CREATE TABLE shop.composite ({typed}, v int, PRIMARY KEY (({columns})))")
    return columns


@LEVELS
def test_composite_keys_share_a_query_where_they_differ_in_one_column(reader, session, composite, level):
    random = Random(level)
    where = " AND ".join(f"k{at} = ?" for at in range(len(TYPES)))
    for at, (cql_type, draw) in enumerate(TYPES.items()):
        base = [one(random) for one in TYPES.values()]
        keys = [(*base[:at], draw(random), *base[at + 1 :]) for _ in range(12)]
        insert = f"INSERT INTO shop.composite ({composite}, v) VALUES ({'?, ' * len(TYPES)}?)"
        write(session, insert, [(*key, number) for number, key in enumerate(keys[:8])])
        batched = True if cql_type in SHARING else None  # A key's repeats may share one.
        check(reader, session, f"SELECT v FROM shop.composite WHERE {where}", keys, batched, level)


@pytest.fixture(scope="module")
def events(session):
    """Users 0 to 11 have as many rows as their numbers in each region, and user 12 has 120. Odd ones have a plan."""
    session.execute("CREATE TYPE shop.place (city text, zip int)")
    session.execute("""CREATE TABLE shop.events (
        region text, "User" int, day int, seq int, plan text STATIC, json text, tags set<text>, at frozen<place>,
        PRIMARY KEY ((region, "User"), day, seq)) WITH CLUSTERING ORDER BY (day DESC, seq ASC)""")
    keys = [(region, user) for region in ("eu", "us", "") for user in range(13)]
    rows = [
        (*key, n // 3, n % 3, None if n % 4 == 3 else f"note {n}", {"a", str(n)}, ("Oslo", n))
        for key in keys
        for n in range(key[1] if key[1] < 12 else 120 * (key[0] == "eu"))
    ]
    write(session, 'INSERT INTO shop.events (region, "User", day, seq, json, tags, at) VALUES (?,?,?,?,?,?,?)', rows)
    plans = [(region, user, f"plan {user}") for region in ("eu", "us") for user in (1, 3, 5, 13, 15)]
    write(session, 'INSERT INTO shop.events (region, "User", plan) VALUES (?, ?, ?)', plans)
    keys = [(region, user) for region in ("eu", "us", "") for user in range(17)]
    return keys + Random(0).sample(keys, 8)


KEY = 'FROM shop.events WHERE region = ? AND "User" = ?'
STATEMENTS = [
    # The text, what follows the key among its parameters, and whether keys share a query.
    (f"SELECT * {KEY}", [()], True),
    (f"SELECT json {KEY};", [()], True),
    (f'SELECT "User", json, "User", tags, at {KEY}', [()], True),
    (f'SELECT day AS "User", seq AS region {KEY}', [()], True),
    (f"select /* why? */ WRITETIME(json), ttl(json) AS life {KEY} -- is it ?\n", [()], True),
    (f"SELECT plan {KEY}", [()], True),
    (f"SELECT plan, day {KEY} LIMIT 1", [()], True),
    (f"SELECT plan, day {KEY} AND day > 0", [()], True),
    (f"SELECT day, seq {KEY} AND day >= ? AND day < ?", [(1, 3), (0, 2), (3, 1)], True),
    (f"SELECT day, seq {KEY} AND (day, seq) > (?, 1) LIMIT 4", [(0,), (2,)], True),
    (f"SELECT day, seq {KEY} AND day IN ? AND seq IN (0, ?)", [([2, 0], 2)], True),
    (f"SELECT json {KEY} AND day = ? AND seq = -0", [(1,)], True),
    (f"SELECT day, seq {KEY} LIMIT ?", [(2,), (50,), (UNSET_VALUE,)], True),
    (f"SELECT day, seq {KEY} PER PARTITION LIMIT ? LIMIT 5", [(2,), (7,)], True),
    (f"SELECT day, seq {KEY} ORDER BY day ASC LIMIT 3", [()], False),
    (f"SELECT count(*), max(day) {KEY}", [()], False),
    (f"SELECT count(json) {KEY}", [()], False),
    (f"SELECT day, count(*) {KEY} GROUP BY day", [()], False),
    (f"SELECT JSON json, tags {KEY}", [()], False),
    (f"SELECT JSON * {KEY}", [()], False),
    (f'SELECT DISTINCT region, "User", plan {KEY}', [()], False),
    (f"SELECT toJson(tags), at.city, day + 1 {KEY}", [()], False),
    (f"SELECT day {KEY} AND json = ? ALLOW FILTERING", [("note 1",)], False),
    ('SELECT day FROM shop.events WHERE region = ? AND "User" IN (?, ?)', [(2,)], False),
]


@LEVELS
@pytest.mark.parametrize(
    ("text", "rests", "batched"), STATEMENTS, ids=[text.replace(KEY, "…") for text, *_ in STATEMENTS]
)
def test_statements(reader, session, events, text, rests, batched, level):
    random = Random(text)
    check(reader, session, text, [key + random.choice(rests) for key in events], batched, level)


@LEVELS
@pytest.mark.parametrize("fetch_size", [6, 120, 121, None])
def test_wide_partitions_are_read_to_their_last_page(reader, session, events, fetch_size, level):
    for limit in ("", "LIMIT 100"):
        for _ in range(2):  # The second time, the reader knows how wide they are.
            found = check(reader, session, f"SELECT day, seq, plan {KEY} {limit}", events, None, level, fetch_size)
            assert max(map(len, found)) == (100 if limit else 120)


def test_no_reply_is_longer_than_a_page(reader, session, events):
    statement = session.prepare(f"SELECT day {KEY}")
    statement.fetch_size = 60
    with watching(session) as sent:
        reader.mget(statement, events)
    assert 12 < max(len(future.result().current_rows) for future in sent if is_batch(future)) <= 60


def test_parameters_may_be_named_in_any_order_and_come_from_any_iterable(reader, session, events):
    text = 'SELECT seq FROM shop.events WHERE day = :day AND "User" = :"User" AND region = :region LIMIT :most'
    named = [{"region": region, "User": user, "day": 1} | ({"most": 2} if user % 2 else {}) for region, user in events]
    found = check(reader, session, text, named, True)
    assert reader.mget(session.prepare(text), iter(named)) == found
    short = [[1, user, region] for region, user in events]
    check(reader, session, text, short, True)
    assert reader.mget(session.prepare(text), []) == []


def test_a_serial_read_goes_key_by_key(reader, session, events):
    check(reader, session, f"SELECT day {KEY}", events[:8], False, "SERIAL")


def test_a_table_that_a_statement_does_not_qualify_stays_the_one_that_it_was_prepared_for(cassandra, session, events):
    own = cassandra.connect("shop")
    with own.cluster, ready(Reader(own)) as reader:
        statement = own.prepare('SELECT day FROM events WHERE region = ? AND "User" = ?')
        wanted = one_by_one(own, statement, events)
        own.set_keyspace("system")
        assert reader.mget(statement, events) == wanted
        assert reader.stats()["queries"] < len(events)


def in_columns(names, rows):
    return dict(zip(names, zip(*rows, strict=True), strict=False))


def counted(names, rows):
    return len(rows)


def lazily(names, rows):
    return (list(zip(names, row, strict=True)) for row in rows)


FACTORIES = [query.tuple_factory, query.named_tuple_factory, query.dict_factory, query.ordered_dict_factory]


@pytest.mark.parametrize("factory", [*FACTORIES, in_columns, counted, lazily])
@pytest.mark.parametrize("share", [1, 0])
def test_rows_come_from_the_profiles_factory(session, events, factory, share):
    profile = session.execution_profile_clone_update(EXEC_PROFILE_DEFAULT, row_factory=factory)
    statement = session.prepare(f"SELECT json, day, day {KEY}")
    statement.fetch_size = 100
    with ready(Reader(session, execution_profile=profile, share=share)) as reader:
        found = reader.mget(statement, events)
    assert repr(found) == repr(one_by_one(session, statement, events, execution_profile=profile))


def test_a_repeated_key_gets_rows_of_its_own(session, events):
    profile = session.execution_profile_clone_update(EXEC_PROFILE_DEFAULT, row_factory=query.dict_factory)
    with ready(Reader(session, execution_profile=profile)) as reader:
        found = reader.mget(session.prepare(f"SELECT day {KEY}"), [("eu", 1), ("eu", 0)] * 20)
    assert len(set(map(id, found))) == 40
    assert len({id(rows[0]) for rows in found if rows}) == 20


@pytest.mark.filterwarnings("ignore:.*will be removed in 4.0:DeprecationWarning")
def test_legacy_settings_and_an_older_protocol(cassandra, events):
    own = cassandra.connect(execution_profiles=None, protocol_version=4)
    with own.cluster, ready(Reader(own, timeout=60)) as reader:
        own.row_factory, own.default_consistency_level = query.dict_factory, ConsistencyLevel.QUORUM
        statement = own.prepare(f"SELECT json {KEY}")
        with watching(own) as sent:
            found = reader.mget(statement, events)
        assert found == one_by_one(own, statement, events)
        assert {future.message.consistency_level for future in filter(is_batch, sent)} == {ConsistencyLevel.QUORUM}


def test_the_async_reader(session, events):
    statements = [session.prepare(text) for text, rests, _ in STATEMENTS if rests == [()]]

    async def read():
        async with AsyncReader(session) as reader:
            assert await reader.wait_until_ready(900)
            planned = await asyncio.gather(*(reader.mget(statement, events) for statement in statements))
            reader.share = 0
            return planned, await reader.mget(statements[0], events), reader.stats()

    planned, by_the_driver, stats = asyncio.run(read())
    assert planned == [one_by_one(session, statement, events) for statement in statements]
    assert (by_the_driver, stats["calls"]) == (planned[0], len(statements))


def test_a_changed_table_is_followed(reader, session):
    session.execute("CREATE TABLE shop.changing (k int PRIMARY KEY, b int)")
    write(session, "INSERT INTO shop.changing (k, b) VALUES (?, ?)", [(n, -n) for n in range(20)])
    keys, statement = [(n,) for n in range(25)], session.prepare("SELECT * FROM shop.changing WHERE k = ?")
    assert reader.mget(statement, keys)[1] == [(1, -1)]
    session.execute("ALTER TABLE shop.changing ADD a text")
    assert reader.mget(statement, keys)[1] == [(1, None, -1)]
    assert reader.mget(statement, keys) == one_by_one(session, statement, keys)
