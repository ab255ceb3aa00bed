"""The example's online store, in the real Feast on real servers."""

import json
from pathlib import Path

import pytest

from loadtest.deployments import Cluster, Replicated, Sentinel
from tests.integrations.feast_environment import run_with_feast
from tests.programs import require

PROGRAM = Path(__file__).with_name("feast_redis_program.py")


@pytest.mark.parametrize(
    ("kind", "redis_type"), [(Cluster, "redis_cluster"), (Replicated, "redis"), (Sentinel, "redis_sentinel")]
)
def test_it_reads_what_feast_does_and_keeps_the_newer_row(kind, redis_type, tmp_path):
    require("redis-server")
    with kind(copies=2) as deployment:
        entry = deployment.sentinels[0] if kind is Sentinel else deployment.primaries[0]
        given = {
            "online_store": {"redis_type": redis_type, "connection_string": entry.name, "sentinel_master": "cache"},
            "primaries": [node.port for node in deployment.primaries],
            "replicas": [node.port for node in deployment.replicas],
        }
        seen = json.loads(run_with_feast(PROGRAM, json.dumps(given), cwd=tmp_path).splitlines()[-1])
        assert [node.admin.dbsize() for node in deployment.primaries] == [0] * len(deployment.primaries)
    assert seen["stock"]["rating"] == [n / 2 for n in range(30)] + [None] * 10
    for features, stats in (seen["threads"], seen["asyncio"]):
        assert features == seen["stock"]
        assert (stats["calls"], stats["keys"]) == (1, 40)
    assert seen["after a late write"] == ["é3"] * 30
    assert seen["after its own write"] == ["é4"] * 30
