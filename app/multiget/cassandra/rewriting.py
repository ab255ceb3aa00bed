"""From a SELECT of one partition to SELECTs of many, and how a call's requests are shared out among those."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from cassandra import ConsistencyLevel
from cassandra.policies import RetryPolicy
from cassandra.query import UNSET_VALUE

from multiget.cassandra.binding import Values
from multiget.cassandra.grammar import Select, parse, quoted
from multiget.cassandra.profile import Profile

# An IN drops values that compare as equal, and the key in a reply must encode to the bytes that were sent. That rules
# out decimals (1.0 and 1.00 are two partitions), floats, timestamps (the driver rounds them) and all that can hold one.
_INTEGERS = {"tinyint", "smallint", "int", "bigint", "varint"}
_EXACT_TYPES = _INTEGERS | {"ascii", "text", "varchar", "blob", "boolean", "uuid", "timeuuid", "inet", "date", "time"}
# The driver writes in pieces of 4,096 bytes with Nagle's algorithm on, so a longer request waits 40 ms for an ACK.
_REQUEST_BYTES = 3_900
_REPLY_BYTES = 2**20
_NO_LIMIT = 2**31 - 1


@dataclass(slots=True)
class Batch:
    """One IN query. Its requests differ only in the value at `marker`."""

    statement: Any
    values: list[Any]
    marker: int
    positions: list[int]
    """Of its requests in the call."""
    keys: list[bytes]
    """The value at `marker` of each."""
    cut_at: int
    """A key that comes back with this many rows may have more, and must be read alone."""


class Rewriting:
    """An IN is never paged, since a node then reads its partitions one round trip after another.

    A `PER PARTITION LIMIT` keeps its reply within one page instead.
    """

    def __init__(self, select: Select, statements: dict[int, Any], columns: dict[int, str], clustered: bool) -> None:
        self._select, self._statements, self._columns, self._clustered = select, statements, columns, clustered
        self.most_keys = _NO_LIMIT
        """In one query, as far as the server is known to allow."""
        self._rows, self._bytes, self._seen = 1.0, 1.0, 0

    def observe(self, keys: int, rows: int, size: int) -> None:
        """Learn from a reply the rows and bytes of an average key. The last hundred keys or so count."""
        self._seen = seen = max(min(self._seen + keys, 100), keys)
        weight = keys / seen
        self._rows += weight * (rows / keys - self._rows)
        self._bytes += weight * (size / keys - self._bytes)

    def batches(
        self, requests: Sequence[Values], positions: list[int], most_keys: int, page_rows: int | None
    ) -> Iterator[Batch | int]:
        """A position by itself is a request that has to be sent as it is."""
        most_keys = min(most_keys, self.most_keys, int(_REPLY_BYTES / (self._bytes + 1)))
        marker, groups = min(
            ((marker, self._groups(requests, positions, marker)) for marker in self._statements),
            key=lambda choice: len(choice[1]),
        )
        for group in groups:
            first, keys = requests[group[0]], [requests[at][marker] for at in group]
            limit = self._limit(first)
            most = min(most_keys, self._fitting(first, keys, limit, page_rows)) if limit > 0 and all(keys) else 1
            if most < 2:
                yield from group
                continue
            count = -(-len(group) // most)
            for part in (group[start::count] for start in range(count)):
                yield self._batch(requests, part, marker, limit, page_rows) if len(part) > 1 else part[0]

    def key_column(self, marker: int, names: list[str]) -> tuple[int, bool]:
        """Where a reply with these columns has the key, and whether that column was added for the reader's sake."""
        column, selectors = self._columns[marker], self._select.selectors
        at = _position(self._select, column) if selectors else names.index(column)
        return at, bool(selectors) and at == len(selectors)

    def _fitting(self, values: Values, keys: list[bytes], limit: int, page_rows: int | None) -> int:
        """How many of these keys fit in one request, and their rows in one page."""
        room = _REQUEST_BYTES - sum(4 + len(value) for value in values if type(value) is bytes)
        fitting = room // (4 + max(map(len, keys)))
        if self._clustered and page_rows:
            # A key gets room for four times the average, which at most a quarter of keys can outgrow.
            return min(fitting, int(page_rows / min(4 * self._rows + 1, limit)))
        return fitting

    def _batch(
        self, requests: Sequence[Values], positions: list[int], marker: int, limit: int, page_rows: int | None
    ) -> Batch:
        asked = [requests[at][marker] for at in positions]
        keys = dict.fromkeys(asked)
        values = list(requests[positions[0]][: self._select.markers])
        values[marker] = _int(len(keys)) + b"".join([len(key).to_bytes(4) + key for key in keys])
        cut_at = _NO_LIMIT
        if self._clustered:
            if page_rows and page_rows // len(keys) < limit:
                cut_at = limit = page_rows // len(keys)
            values.append(_int(limit))
        return Batch(self._statements[marker], values, marker, positions, asked, cut_at)

    def _limit(self, values: Values) -> int:
        """The most rows that a request wants. It is not above 0 if the server will refuse it."""
        bound = [value for value in values[self._select.markers :] if value is not UNSET_VALUE]
        return min([_NO_LIMIT, *self._select.limits, *(int.from_bytes(value or b"", signed=True) for value in bound)])

    @staticmethod
    def _groups(requests: Sequence[Values], positions: list[int], marker: int) -> list[list[int]]:
        """An IN on two columns would be their cartesian product, so requests must agree on all else."""
        if len(requests[0]) == 1:
            return [positions]
        groups = defaultdict(list)
        for at in positions:
            groups[requests[at][:marker] + requests[at][marker + 1 :]].append(at)
        return list(groups.values())


def rewrite(profile: Profile, statement: Any, table: Any) -> Rewriting | None:
    """None if the statement has to go key by key. This prepares statements, so it blocks, and may raise."""
    select = parse(statement.query_string)
    if not select or statement.column_encryption_policy or any(limit > _NO_LIMIT for limit in select.limits):
        return None
    key, clustering = ([column.name for column in columns] for columns in (table.partition_key, table.clustering_key))
    on_key = [relation for relation in select.relations if not set(relation.columns) <= set(clustering)]
    markers = {relation.marker: relation.columns[0] for relation in on_key if relation.marker is not None}
    if len(on_key) != len(key) or sorted(markers.values()) != sorted(key):
        return None
    if not all(selector.column in table.columns for selector in select.selectors):
        return None
    masked = _masked_columns(profile, table)
    columns = {
        marker: column
        for marker, column in markers.items()
        if table.columns[column].cql_type in _EXACT_TYPES and column not in masked
    }
    statements = {marker: profile.session.prepare(_text(select, table, marker)) for marker in columns}
    return Rewriting(select, statements, columns, bool(clustering)) if statements else None


def _text(select: Select, table: Any, marker: int) -> str:
    column = next(relation.columns[0] for relation in select.relations if relation.marker == marker)
    selectors = [selector.text for selector in select.selectors]
    if selectors and _position(select, column) == len(selectors):
        selectors.append(quoted(column))
    relations = [f"{quoted(column)} IN ?" if one.marker == marker else one.text for one in select.relations]
    return (
        f"SELECT {', '.join(selectors) or '*'} FROM {quoted(table.keyspace_name)}.{quoted(table.name)} "
        f"WHERE {' AND '.join(relations)}{' PER PARTITION LIMIT ?' if table.clustering_key else ''}"
    )


def _position(select: Select, column: str) -> int:
    """Of the column among the selectors, or just past them."""
    found = (at for at, selector in enumerate(select.selectors) if selector.plain and selector.column == column)
    return next(found, len(select.selectors))


def _masked_columns(profile: Profile, table: Any) -> set[str]:
    """A masked key comes back as another value. The driver's metadata does not say which columns those are."""
    session = profile.session
    schema = session.cluster.metadata.keyspaces.get("system_schema")
    if not schema or "column_masks" not in schema.tables:
        return set()
    query = "SELECT column_name FROM system_schema.column_masks WHERE keyspace_name = ? AND table_name = ?"
    statement = session.prepare(query).bind([table.keyspace_name, table.name])
    statement.retry_policy, statement.fetch_size = RetryPolicy(), None
    statement.consistency_level = ConsistencyLevel.ONE
    return {name for (name,) in profile.send_for_tuples(statement, 10, None, None).result()}


def _int(value: int) -> bytes:
    return value.to_bytes(4)
