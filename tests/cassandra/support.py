"""What the tests of the reader share."""

from contextlib import contextmanager

import pytest
from cassandra import ConsistencyLevel
from cassandra.concurrent import execute_concurrent_with_args

from multiget.cli import main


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
    """The reader quotes the column of its IN, and no statement in the tests does."""
    return bool(future.prepared_statement) and '" IN ?' in future.prepared_statement.query_string


def batches(sent):
    """Each IN's host and keys, as the driver reads them from the bytes that were sent."""
    return [
        (one.attempted_hosts[0], one.prepared_statement.column_metadata[0].type.deserialize(one.query.values[0], 5))
        for one in filter(is_batch, sent)
    ]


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


def race(capsys, *arguments):
    """The status of `multiget race`, and all that it printed."""
    with pytest.raises(SystemExit) as stop:
        main(["race", *arguments])
    out, err = capsys.readouterr()
    return stop.value.code, out if "--json" in arguments else out + err
