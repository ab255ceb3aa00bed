"""The ways in which cassandra-driver itself reads many keys. Each gives a list of rows for each key."""

from collections.abc import Callable
from typing import Any

from cassandra.cluster import EXEC_PROFILE_DEFAULT, ExecutionProfile
from cassandra.concurrent import execute_concurrent_with_args
from cassandra.metadata import NO_VALID_REPLICA, group_keys_by_replica
from cassandra.policies import ConstantSpeculativeExecutionPolicy, DCAwareRoundRobinPolicy, TokenAwarePolicy
from cassandra.query import tuple_factory

Rival = Callable[[list[tuple[Any, ...]]], list[list[Any]]]

STOCK, GROUPED = "execute_concurrent_with_args", "group_keys_by_replica and IN"
TUNED = f"{STOCK}, tuned"
TUPLES = "tuples"


def profiles(**options: Any) -> dict[Any, Any]:
    """The driver's defaults, and a profile with tuples for rows, shuffled replicas and speculative execution."""
    return {
        EXEC_PROFILE_DEFAULT: ExecutionProfile(TokenAwarePolicy(DCAwareRoundRobinPolicy()), **options),
        TUPLES: ExecutionProfile(
            TokenAwarePolicy(DCAwareRoundRobinPolicy(), shuffle_replicas=True),
            row_factory=tuple_factory,
            speculative_execution_policy=ConstantSpeculativeExecutionPolicy(0.02, 1),
            **options,
        ),
    }


def key_by_key(session: Any, select: str, tuned: bool) -> Rival:
    statement = session.prepare(select)
    statement.is_idempotent = tuned  # The driver speculates only on such a statement.
    profile = TUPLES if tuned else EXEC_PROFILE_DEFAULT

    def read(keys: list[tuple[Any, ...]]) -> list[list[Any]]:
        results = execute_concurrent_with_args(session, statement, keys, execution_profile=profile)
        return [list(result) for _, result in results]

    return read


def with_in(session: Any, select: str, table: str | None, paged: bool = False) -> Rival:
    """`select` has `IN ?`, and gives the key first. With a `table`, keys are grouped by replica, and all go at once."""
    statement = session.prepare(select)
    keyspace = statement.column_metadata[0].keyspace_name
    if not paged:
        statement.fetch_size = None

    def read(keys: list[tuple[Any, ...]]) -> list[list[Any]]:
        groups = group_keys_by_replica(session, keyspace, table, keys) if table else {NO_VALID_REPLICA: keys}
        futures = [
            session.execute_async(
                statement,
                [[key for (key,) in group]],
                host=None if host is NO_VALID_REPLICA else host,
                execution_profile=TUPLES,
            )
            for host, group in groups.items()
        ]
        found: dict[Any, list[Any]] = {key: [] for (key,) in keys}
        for future in futures:
            for row in future.result():
                found[row[0]].append(row)
        return [found[key] for (key,) in keys]

    return read
