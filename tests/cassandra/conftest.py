"""One cluster of real nodes for this whole folder, since each node costs ten seconds of a core to start."""

from contextlib import contextmanager

import pytest

from loadtest.cassandra import Cluster, NotInstalled
from multiget.cassandra import Reader, renewal
from tests.cassandra.support import ready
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


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """On a loaded machine, a statement's first call would go on before its IN is prepared, and upset the counts."""
    monkeypatch.setattr(renewal, "WAIT_SECONDS", 15)


@pytest.fixture
def reader(session):
    with ready(Reader(session)) as reader:
        yield reader
