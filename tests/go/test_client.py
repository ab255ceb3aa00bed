"""The Go client's own tests and benchmarks, against the real service."""

import json

import pytest

from loadtest.service import running_service
from tests.go.tool import CLIENT, go, require_go


@pytest.fixture(scope="module", autouse=True)
def _go():
    require_go()


def test_go_test_passes_under_the_race_detector(service, tmp_path):
    ring = tmp_path / "ring.json"
    ring.write_text(json.dumps({"kind": "ring", "servers": ["s0", "s1", "s2", "s3"], "replication": 2}))
    with running_service("--max-keys", 50, "--topology", f"main={ring}", env={"MULTIGET_TOKEN": "s3cret"}) as guarded:
        urls = {"TEST_SERVICE_URL": service.url, "TEST_GUARDED_URL": guarded.url}
        output = go("test", "-race", "-count=1", "-v", "-bench=.", "-benchtime=5x", cwd=CLIENT, **urls)
    assert "--- PASS" in output
    assert "--- SKIP" not in output
    assert "cpu-µs/op" in output


def test_it_needs_only_the_standard_library():
    assert go("list", "-m", "all", cwd=CLIENT).split() == ["example.com/multiget"]
