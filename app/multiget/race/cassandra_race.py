"""From a Cassandra table to a result: connect, sample the keys, and run. It sends nothing but SELECTs."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from cassandra import AuthenticationFailed, DriverException, Unauthorized
from cassandra.cluster import Cluster, NoHostAvailable
from cassandra.connection import ConnectionException
from cassandra.metadata import Murmur3Token
from cassandra.protocol import ErrorMessage

from multiget.cassandra import Reader
from multiget.cassandra.grammar import quoted
from multiget.cassandra.rows import running_sizes
from multiget.errors import InvalidError, MultigetError, UnauthorizedError
from multiget.race import cassandra_rivals as rivals
from multiget.race import verdict
from multiget.race.cassandra_url import PASSWORD_VARIABLE, TableUrl
from multiget.race.timing import MultiGet, RateLimits, multi_gets, run

FAILURES = (DriverException, NoHostAvailable, ConnectionException, ErrorMessage, OSError)
ROWS_A_KEY, LARGEST_KEY_BYTES = 100, 2**20
_SCANS, _KEYS_A_SCAN = 50, 20
_SECONDS_TO_BE_READY = 900
# The types for which the rival's grouping works, and its rows can be matched with keys by value.
_GROUPABLE = {"ascii", "text", "blob", "tinyint", "smallint", "int", "bigint", "varint", "uuid", "timeuuid"}


def race(url: str, limits: RateLimits, mean_keys: float, show: Callable[[str, float], None]) -> dict[str, Any]:
    """`show` is told the stage, and the seconds of the race that have passed."""
    target = TableUrl.parse(url)
    show("connecting", 0)
    with _connected(target) as session, Reader(session) as reader:
        table = _table(session.cluster.metadata, target)
        key = [quoted(column.name) for column in table.partition_key]
        columns = ", ".join(dict.fromkeys([*key, *map(quoted, table.columns)]))
        source = f"FROM {quoted(table.keyspace_name)}.{quoted(table.name)}"
        select = f"SELECT {columns} {source} WHERE {' AND '.join(f'{one} = ?' for one in key)} LIMIT {ROWS_A_KEY}"
        clients = {
            rivals.STOCK: rivals.key_by_key(session, select, tuned=False),
            rivals.TUNED: rivals.key_by_key(session, select, tuned=True),
        }
        if len(key) == 1 and table.partition_key[0].cql_type in _GROUPABLE and not hasattr(table, "base_table_name"):
            several = f"SELECT {columns} {source} WHERE {key[0]} IN ? PER PARTITION LIMIT {ROWS_A_KEY}"
            clients[rivals.GROUPED] = rivals.with_in(session, several, table.name)
        clients[verdict.OURS] = partial(reader.mget, session.prepare(select))

        show("sampling keys", 0)
        keys, sizes = _sample(session, ", ".join(key), source, clients[rivals.STOCK], limits)
        show("starting the reader (a first start may compile)", 0)
        if not reader.wait_until_ready(_SECONDS_TO_BE_READY):
            raise MultigetError(f"the reader could not learn which nodes {target} has")
        numbered = {name: _by_number(read, keys) for name, read in clients.items()}
        timings = run(numbered, multi_gets(list(sizes), mean_keys), sizes, limits, partial(show, "racing"), FAILURES)
        copies = len(session.cluster.metadata.get_replicas(table.keyspace_name, b"any"))
        servers = [one | {"role": "replica" if copies > 1 else "primary"} for one in reader.stats()["servers"]]
    return {
        "store": str(target),
        "sampled_keys": len(sizes),
        "mean_value_bytes": round(sum(sizes.values()) / len(sizes)),
        **verdict.summary(timings),
        "servers": servers,
    }


@contextmanager
def _connected(target: TableUrl) -> Iterator[Any]:
    """An error is given by its type alone, since a server's own message can quote a key or a user."""
    try:
        profiles = rivals.profiles(consistency_level=target.consistency_level)
        with Cluster([target.host], target.port, execution_profiles=profiles, **target.access) as cluster:
            yield cluster.connect(wait_for_all_pools=True)
    except Unauthorized:
        raise UnauthorizedError(f"this user needs the SELECT permission on {target}") from None
    except FAILURES as error:
        cause = next(iter(error.errors.values()), error) if isinstance(error, NoHostAvailable) else error
        if isinstance(cause, AuthenticationFailed):
            hint = f"give a user in the URL, and the password there or in {PASSWORD_VARIABLE}"
            raise UnauthorizedError(f"{target} refused the login: {hint}") from None
        reason = getattr(cause, "strerror", None) or type(cause).__name__
        raise MultigetError(f"cannot read {target}: {reason}") from None


def _table(metadata: Any, target: TableUrl) -> Any:
    """A name is taken as it is written if there is such a one, and else in lower case, as CQL takes it."""
    keyspace = metadata.keyspaces.get(target.keyspace) or metadata.keyspaces.get(target.keyspace.lower())
    if not keyspace:
        raise InvalidError(f"the cluster has no keyspace {target.keyspace}")
    tables = keyspace.tables | keyspace.views
    if not (table := tables.get(target.table) or tables.get(target.table.lower())):
        raise InvalidError(f"the keyspace {keyspace.name} has no table {target.table}")
    return table


def _sample(
    session: Any, key: str, source: str, read: rivals.Rival, limits: RateLimits
) -> tuple[list[tuple[Any, ...]], dict[int, int]]:
    """Keys from short scans that start at random tokens, and the sizes of those that are not too large, by number."""
    if session.cluster.metadata.token_map.token_class is Murmur3Token:
        scan = session.prepare(f"SELECT DISTINCT {key} {source} WHERE token({key}) >= ? LIMIT {_KEYS_A_SCAN}")
        starts = [[-(2**63)], *([random.randrange(-(2**63), 2**63)] for _ in range(_SCANS - 1))]
    else:
        scan, starts = session.prepare(f"SELECT DISTINCT {key} {source} LIMIT {_SCANS * _KEYS_A_SCAN}"), [[]]
    found: dict[str, tuple[Any, ...]] = {}  # A key may hold a list, and so have no hash.
    for start in starts:
        found |= {repr(row): row for row in session.execute(scan, start, execution_profile=rivals.TUPLES)}
        time.sleep(1 / limits.calls_per_second)
    keys, sizes = list(found.values()), list[int]()
    for first in range(0, len(keys), _KEYS_A_SCAN):
        sizes += (running_sizes(rows)[-1] for rows in read(keys[first : first + _KEYS_A_SCAN]))
        time.sleep(max(1 / limits.calls_per_second, sum(sizes[first:]) / limits.bytes_per_second))
    if not (kept := {at: size for at, size in enumerate(sizes) if size <= LARGEST_KEY_BYTES}):
        raise InvalidError("the table has no keys whose rows come to 1 MiB or less")
    return keys, kept


def _by_number(read: rivals.Rival, keys: list[tuple[Any, ...]]) -> MultiGet:
    return lambda numbers: read([keys[at] for at in numbers])
