"""The troubles catch clients that are known to go wrong."""

from contextlib import contextmanager, nullcontext

import pytest
import redis
from redis.backoff import ConstantBackoff
from redis.retry import Retry

from loadtest.deployments import Cluster, Replicated
from multiget.race.redis_race import round_robin
from tests.programs import require
from tests.troubles import events
from tests.troubles.traffic import Fault, reading


def come_through(deployment, entrants, trouble):
    with reading(deployment, entrants) as traffic:
        traffic.come_through(trouble)


def test_redis_pys_round_robin_misses_the_keys_of_a_moving_slot():
    def in_turn(cluster):
        return nullcontext(cluster.client(**round_robin()).mget_nonatomic)

    require("redis-server")
    with Cluster(copies=3, server="redis") as cluster, pytest.raises(Fault, match=r"false miss for '\{moves\}"):
        come_through(cluster, {"round robin": in_turn}, events.a_slot_moved_key_by_key)


@pytest.mark.parametrize(
    ("copy", "trouble", "fault"),
    [
        (1, events.a_replica_that_is_empty_in_a_blink, "a false miss"),
        (1, events.a_replica_cut_off_from_a_live_primary, "the wrong value"),
        (0, events.a_dead_primary_and_then_a_failover, "failed after .*ConnectionError"),
    ],
)
def test_a_client_of_one_node_goes_wrong(copy, trouble, fault):
    @contextmanager
    def of_one_node(deployment):
        node, retry = deployment.nodes[copy], Retry(ConstantBackoff(0.05), 600 if copy else 0)
        with redis.Redis(node.host, node.port, retry=retry) as client:
            yield client.mget

    with Replicated() as deployment, pytest.raises(Fault, match=fault):
        come_through(deployment, {"one node": of_one_node}, trouble)
