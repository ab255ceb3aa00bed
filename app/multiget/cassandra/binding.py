"""A call's parameters as the bytes that the driver would send, and the partition key of each."""

import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from typing import Any, TypeAlias

from cassandra.query import UNSET_VALUE, PreparedStatement

from multiget.cassandra import grammar

Values: TypeAlias = tuple[Any, ...]
"""For each bind marker: bytes, None or `UNSET_VALUE`."""

_is_select = lru_cache(1024)(grammar.is_select)
_LONGEST_KEY = 0xFFFF


def check(statement: Any) -> None:
    if not isinstance(statement, PreparedStatement):
        raise ValueError(f"the statement is a {type(statement).__name__}; give what session.prepare returns")
    if not _is_select(statement.query_string):
        raise ValueError("the statement is not a SELECT, and the reader may send a statement more than once")
    if not statement.routing_key_indexes:
        raise ValueError("the statement needs a bind marker for each column of the partition key, as in WHERE id = ?")


def bind(statement: Any, parameters: Sequence[Any]) -> list[Values]:
    """What `statement.bind` gives for each, with its errors. Where it can, it goes by columns, which is quicker."""
    markers, version = statement.column_metadata, repeat(statement.protocol_version)
    if not statement.column_encryption_policy and set(map(type, parameters)) <= {tuple, list}:
        with suppress(Exception):
            columns = list(zip(*parameters, strict=True))
            if not any(None in column or UNSET_VALUE in column for column in columns):
                pairs = zip(markers, columns, strict=True)
                return list(zip(*[map(one.type.serialize, column, version) for one, column in pairs], strict=True))
    return [tuple(statement.bind(one).values) for one in parameters]


def partition_keys(statement: Any, requests: Iterable[Values]) -> list[bytes]:
    """The bytes that the ring hashes. A key that the server will refuse, such as a null, may have any."""
    indexes = statement.routing_key_indexes
    if len(indexes) == 1:
        at = indexes[0]
        return [values[at] or b"" for values in requests]
    return [b"".join([_component(values[at] or b"") for at in indexes]) for values in requests]


def _component(value: bytes) -> bytes:
    return struct.pack(">H", len(value) & _LONGEST_KEY) + value + b"\0"
