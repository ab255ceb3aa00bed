"""One cluster of real nodes for this whole folder, since each node costs ten seconds of a core to start."""

from contextlib import contextmanager

import pytest

from loadtest.cassandra import Cluster, NotInstalled
from tests.programs import missing


@contextmanager
def started(*arguments, **options):
    try:
        with Cluster(*arguments, **options) as cluster:
            yield cluster
    except NotInstalled as lacking:
        missing(str(lacking))


@pytest.fixture(scope="package")
def cassandra():
    """Four nodes in two racks of the datacenter `dc1`. A test that stops one has it up again before it ends."""
    with started(4, racks=2) as cluster:
        yield cluster


@pytest.fixture(scope="package")
def session(cassandra):
    """The keyspace `shop` has three copies of each key. Give each test file tables of its own."""
    session = cassandra.connect()
    session.execute("CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 3}")
    return session
