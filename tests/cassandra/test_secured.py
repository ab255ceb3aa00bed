"""A node with a password, TLS, guardrails and masks. The last two hold only for users who have logged in."""

import pytest
from cassandra import InvalidRequest, ReadFailure, Unauthorized
from cassandra.auth import PlainTextAuthProvider

from multiget.cassandra import Reader, rewriting
from tests.cassandra.conftest import started
from tests.cassandra.support import is_batch, race, ready, watching, write

PASSWORD, MOST_KEYS = "s3cret/@", 7
SETTINGS = {
    "partition_keys_in_select_fail_threshold": MOST_KEYS,
    "dynamic_data_masking_enabled": True,
    "tombstone_failure_threshold": 50,
    "read_thresholds_enabled": True,
    "coordinator_read_size_fail_threshold": "100KiB",
}
KEYS = [(n,) for n in range(60)]


@pytest.fixture(scope="module")
def secured():
    with started(1, password=PASSWORD, tls=True, settings=SETTINGS) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def user(secured):
    """A session that may read all tables but `private`, and may not see through a mask."""
    admin = secured.connect()
    admin.execute("CREATE KEYSPACE app WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}")
    admin.execute("CREATE ROLE ada WITH LOGIN = true AND PASSWORD = %s", [PASSWORD])
    for table, mask in {"plain": "", "masked": "MASKED WITH DEFAULT", "private": ""}.items():
        admin.execute(f"CREATE TABLE app.{table} (k int {mask}, c int, v blob, PRIMARY KEY (k, c))")
        write(admin, f"INSERT INTO app.{table} (k, c) VALUES (?, ?)", [(n, -n) for n in range(50)])
        for permission in () if table == "private" else ("SELECT", "SELECT_MASKED"):
            admin.execute(f"GRANT {permission} ON app.{table} TO ada")
    write(admin, "INSERT INTO app.plain (k, c, v) VALUES (?, 0, ?)", [(n, bytes(60_000)) for n in range(100, 104)])
    write(admin, "DELETE FROM app.plain WHERE k = 200 AND c = ?", [(n,) for n in range(100)])
    return secured.connect(auth_provider=PlainTextAuthProvider("ada", PASSWORD))


@pytest.fixture
def reader(user):
    with ready(Reader(user)) as reader:
        yield reader


def test_batches_shrink_to_what_a_guardrail_allows_and_stay_so(user, reader):
    with pytest.raises(InvalidRequest, match="Guardrail"):
        user.execute("SELECT c FROM app.plain WHERE k IN (1, 2, 3, 4, 5, 6, 7, 8)")
    select, wanted = user.prepare("SELECT c FROM app.plain WHERE k = ?"), [[(-n,)] * (n < 50) for n in range(60)]
    assert reader.mget(select, KEYS) == wanted
    with watching(user) as sent:
        assert reader.mget(select, KEYS) == wanted
    assert all(len(future.result().all()) <= MOST_KEYS for future in sent)
    assert len(sent) <= 20


def test_a_masked_key_is_not_used_to_tell_rows_apart(user, reader):
    """The mask turns every key into 0, which is among those asked for."""
    select = user.prepare("SELECT k, c FROM app.masked WHERE k = ?")
    assert reader.mget(select, KEYS[:3]) == [[(0, 0)], [(0, -1)], [(0, -2)]]


def test_rows_whose_keys_were_not_asked_for_are_read_again(user, reader, monkeypatch):
    monkeypatch.setattr(rewriting, "_masked_columns", lambda *_: set())
    select = user.prepare("SELECT c FROM app.masked WHERE k = ?")
    with watching(user) as sent:
        assert reader.mget(select, KEYS[1:3]) == reader.mget(select, KEYS[1:3]) == [[(-1,)], [(-2,)]]
    assert sum(map(is_batch, sent)) == 1


def test_a_lack_of_rights_is_raised_at_once(user, reader):
    with pytest.raises(Unauthorized):
        reader.mget(user.prepare("SELECT c FROM app.private WHERE k = ?"), KEYS)
    assert reader.stats()["retries"] == 0


def test_keys_that_are_too_large_together_are_read_apart(user, reader):
    with pytest.raises(ReadFailure):
        user.execute("SELECT v FROM app.plain WHERE k IN (100, 101, 102, 103)")
    select = user.prepare("SELECT v FROM app.plain WHERE k = ?")
    assert reader.mget(select, [(n,) for n in range(100, 104)]) == [[(bytes(60_000),)]] * 4


def test_a_key_that_cannot_be_read_is_no_miss(user, reader):
    with pytest.raises(ReadFailure):
        reader.mget(user.prepare("SELECT c FROM app.plain WHERE k = ?"), [(1,), (200,), (2,)])


def test_the_race_logs_in_and_prints_no_credential(secured, user, capsys, monkeypatch):
    def at(login, table, tls=True):
        url = f"cassandra://{login}{secured.addresses[0]}/app/{table}" + f"?ssl_ca_certs={secured.certificate}" * tls
        status, output = race(capsys, url, "--seconds", "0.5", "--mean-keys", "1")
        assert not any(secret in output for secret in ("s3cret", "wrong", "ada"))
        return status, output

    assert at("cassandra:s3cret%2F%40@", "private")[0] == 0
    monkeypatch.setenv("MULTIGET_CASSANDRA_PASSWORD", PASSWORD)
    for (status, output), words in [
        (at("ada@", "private"), "needs the SELECT permission"),
        (at("ada:wrong@", "plain"), "refused the login"),
        (at("", "plain"), "refused the login"),
        (at("ada@", "plain", tls=False), "cannot read"),
        (at(f"ada:{PASSWORD}@", "plain"), "percent-encoded"),
    ]:
        assert (bool(status), words in output) == (True, True), output
