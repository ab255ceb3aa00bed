"""What the tests of the reader share."""

from contextlib import contextmanager

from cassandra import ConsistencyLevel
from cassandra.concurrent import execute_concurrent_with_args


@contextmanager
def watching(session):
    """A list that gets the driver's future for each request."""
    futures = []
    session.add_request_init_listener(futures.append)
    try:
        yield futures
    finally:
        session.remove_request_init_listener(futures.append)


def is_batch(future):
    return " IN ?" in future.prepared_statement.query_string and '"' in future.prepared_statement.query_string


def one_by_one(session, statement, parameters, **options):
    """The rows that every reader is held to."""
    futures = [session.execute_async(statement, one, **options) for one in parameters]
    return [list(future.result()) for future in futures]


def ready(reader):
    assert reader.wait_until_ready(900)
    return reader


def write(session, insert, rows):
    """To every replica, so that a read at ONE is sure to find it."""
    statement = session.prepare(insert)
    statement.consistency_level = ConsistencyLevel.ALL
    execute_concurrent_with_args(session, statement, rows, concurrency=20)
