import subprocess
import sys

import pytest

from loadtest.service import running_service


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Unless the kernels came compiled, compile them before the workers start, or each of them would."""
    subprocess.run([sys.executable, "-m", "multiget", "serve", "--compile-only"], check=True)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """A file's tests stay on one worker, and so do all of Cassandra's, which share a cluster that is slow to start."""
    from xdist.scheduler import LoadFileScheduling

    class Scheduling(LoadFileScheduling):
        def _split_scope(self, nodeid):
            return "tests/cassandra" if nodeid.startswith("tests/cassandra/") else super()._split_scope(nodeid)

    return Scheduling(config, log) if config.getoption("dist") == "loadfile" else None


@pytest.fixture(scope="session")
def service():
    """One service with default settings, shared by a worker's tests: `service.url`, `service.port`."""
    with running_service() as running:
        yield running
