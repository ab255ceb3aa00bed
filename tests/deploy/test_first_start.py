"""A service whose kernels did not come compiled."""

import pytest

from loadtest.service import running_service
from multiget import solvers
from multiget_solvers.kernels.cache import cache_root
from tests.deploy.installs import compile_on_this_machine
from tests.http.talk import SMALL, TIMEOUT, ask, children, endless, events, is_alive, partition

# Permissions do not bind root, which CI is, so the refusal to write is made where the cache probes for it.
SERVE_READ_ONLY = """
import runpy, sys, tempfile
folder, make = sys.argv.pop(1), tempfile.TemporaryFile
def refusing(*arguments, dir=None, **options):
    if str(dir).startswith(folder):
        raise OSError(30, "Read-only file system")
    return make(*arguments, dir=dir, **options)
tempfile.TemporaryFile = refusing
runpy.run_module("multiget", run_name="__main__")
"""
TRACED = {"MULTIGET_JIT": "1", "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}


@pytest.fixture(scope="module")
def warm():
    compile_on_this_machine()
    return cache_root()


def test_it_is_alive_and_says_why_it_is_not_ready(tmp_path):
    with running_service(
        env={"MULTIGET_JIT": "1", "MULTIGET_CACHE_DIR": str(tmp_path)}, wait_for="/healthz"
    ) as service:
        assert ask(service, "GET", "/readyz").problem() == (503, "overloaded")
        assert "compiling" in partition(service, SMALL).json()["detail"]
        assert events(service)[0]["event"].startswith("compiling")
        [compiler] = children(service.process.pid)
        service.process.terminate()
        assert service.process.wait(TIMEOUT) == 0
        assert not is_alive(compiler)
    assert not list(tmp_path.glob("complete/*"))


def test_all_compiling_is_done_by_another_process_before_it_is_ready(warm, tmp_path):
    for folder in warm.iterdir():
        if not folder.name.startswith(("complete", "multiget.placement.lookup-")):
            (tmp_path / folder.name).symlink_to(folder)
    with running_service(env=TRACED | {"MULTIGET_CACHE_DIR": str(tmp_path)}) as service:
        assert list(tmp_path.glob("multiget.placement.lookup-*/*.nbc"))
        for algorithm in solvers.ALGORITHMS:
            request = endless(20) | {"algorithm": algorithm, "bound": "configuration"}
            assert partition(service, request).status in (200, 422)
        for objective in ("max_flow", "total_flow"):
            jobs = [{"id": n, "release": n, "costs": {"a": 2 + n, "b": 3}} for n in range(6)]
            assert ask(service, "POST", "/v1/schedule", {"objective": objective, "jobs": jobs}).status == 200
        assert "data loaded" in service.log()
        assert "data saved" not in service.log()


def test_a_read_only_cache_starts_warm(warm, tmp_path):
    program = ("-c", SERVE_READ_ONLY, str(warm), "serve")
    with running_service(env=TRACED | {"TMPDIR": str(tmp_path)}, program=program) as service:
        log = service.log()
    assert f"data loaded from '{tmp_path}" in log
    assert "data saved" not in log
    assert "compiling" not in log
    assert list(tmp_path.iterdir()) == []
