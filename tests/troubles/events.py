"""The troubles. Each takes a deployment of three copies and its traffic, and leaves the deployment sound."""

from contextlib import ExitStack

from tests.troubles.traffic import TAGS

# Nothing tells a client that a replica has lost its primary: it has to ask, and this is how long it may take to.
SECONDS_TO_NOTICE = 2.5
SECONDS_TO_SEEM_DEAD = 1.6


def busiest_replica(deployment, traffic):
    """With its shard. A trouble on a node that nobody reads from would show nothing."""
    before = {node: node.calls() for node in deployment.replicas}
    traffic.go_on()
    replica = max(before, key=lambda node: node.calls() - before[node])
    return replica, next(shard for shard in deployment.shards if replica in shard)


def stall(nodes, traffic, seconds):
    """Calls may have to wait for these nodes, but not go wrong."""
    with ExitStack() as stack:
        for node in nodes:
            if node.alive:
                stack.enter_context(node.paused())
        traffic.go_on(calls=0, seconds=seconds)
    traffic.go_on()


def tempt(replica, shard, traffic, seconds=0.3):
    """For a while, this replica is the only one of its shard that answers."""
    stall([node for node in shard if node is not replica], traffic, seconds)


def a_paused_replica(deployment, traffic):
    """It stays silent until calls have ended without it, and then sends its late replies."""
    replica, _ = busiest_replica(deployment, traffic)
    with replica.paused():
        traffic.go_on()


def a_paused_primary(deployment, traffic):
    """As if switched off: it never refuses, and cannot confirm a miss."""
    with deployment.primaries[-1].paused():
        traffic.go_on()


def a_killed_replica_that_comes_back_empty(deployment, traffic):
    replica, shard = busiest_replica(deployment, traffic)
    replica.kill()
    traffic.go_on()
    replica.start(cut_off=True)
    traffic.go_on(seconds=1)
    tempt(replica, shard, traffic, SECONDS_TO_SEEM_DEAD)
    assert replica.admin.dbsize() == 0
    replica.reconnect()
    deployment.settle()


def a_replica_that_is_empty_in_a_blink(deployment, traffic):
    """It is back before anyone has found it gone, and then syncs under their reads."""
    replica, shard = busiest_replica(deployment, traffic)
    replica.kill()
    replica.start(cut_off=True)
    tempt(replica, shard, traffic)
    replica.reconnect()
    deployment.settle()


def a_replica_cut_off_from_a_live_primary(deployment, traffic):
    replica, shard = busiest_replica(deployment, traffic)
    replica.cut_off()
    traffic.go_on(calls=30, seconds=SECONDS_TO_NOTICE)
    traffic.write([*traffic.keys_of(shard)[::2], *(f"new:{n}" for n in range(30))])
    tempt(replica, shard, traffic, SECONDS_TO_SEEM_DEAD)
    assert replica.replication()["master_link_status"] == "down"
    replica.reconnect()
    deployment.settle()


def a_dead_primary_and_then_a_failover(deployment, traffic):
    """Until the failover, one replica is in step and must serve. The other comes back empty, and must not."""
    shard = deployment.shards[0]
    primary, heir, empty = shard
    traffic.go_on(calls=30, seconds=SECONDS_TO_NOTICE)  # Both replicas are seen to be in step.
    primary.kill()
    traffic.go_on()
    empty.kill()
    empty.start(cut_off=True)
    traffic.go_on(seconds=SECONDS_TO_NOTICE)
    tempt(empty, shard, traffic)
    empty.kill()
    deployment.fail_over(shard)
    assert shard[0] is heir
    traffic.write(f"after:{n}" for n in range(30))
    primary.start()
    empty.start()
    deployment.settle()


def a_replica_promoted_by_hand(deployment, traffic):
    """The other replica still waits for the dead primary, and falls behind."""
    primary, heir, _ = shard = deployment.shards[0]
    primary.kill()
    heir.admin.replicaof("NO", "ONE")
    traffic.go_on(calls=30, seconds=SECONDS_TO_NOTICE)
    deployment.shards[0] = [heir]
    traffic.write([*traffic.keys_of(deployment.shards[0])[::2], *(f"by hand:{n}" for n in range(30))])
    traffic.go_on(calls=30)
    deployment.shards[0] = shard
    deployment.fail_over(shard)
    primary.start()
    deployment.settle()


def a_slot_moved_key_by_key(deployment, traffic):
    _move(deployment, traffic, TAGS[0], next(s for s in deployment.shards if s is not deployment.shard_of(TAGS[0])))


def an_added_shard(deployment, traffic):
    shard = deployment.add_shard()
    _move(deployment, traffic, TAGS[1], shard)
    assert any(node.calls() for node in shard)


def a_slot_moved_atomically(deployment, traffic):
    """Not even those who trust a nil may miss a key. The second time, the source's replicas hear of it late."""
    for paused in (False, True):
        source = deployment.shard_of(TAGS[0])
        with ExitStack() as stack:
            for replica in source[1:] if paused else ():
                stack.enter_context(replica.paused())
            deployment.move_atomically(TAGS[0], next(shard for shard in deployment.shards if shard is not source))
        traffic.go_on()
        deployment.settle()


def _move(cluster, traffic, tag, to):
    """The source's replicas say nil for the keys that have left. Half way, nobody is there to correct them."""
    source = cluster.shard_of(tag)[0]
    with traffic.trust_misplaced(tag):
        for moved, _ in enumerate(cluster.moving(tag, to)):
            traffic.go_on(calls=1)
            if moved == 8:
                stall([source], traffic, SECONDS_TO_SEEM_DEAD)
            if moved == 12:  # As both are while a large key moves.
                stall([source, to[0]], traffic, SECONDS_TO_SEEM_DEAD)
        cluster.settle()


TROUBLES = [
    a_paused_replica,
    a_paused_primary,
    a_killed_replica_that_comes_back_empty,
    a_replica_that_is_empty_in_a_blink,
    a_replica_cut_off_from_a_live_primary,
    a_dead_primary_and_then_a_failover,
]
CLUSTER_TROUBLES = [*TROUBLES, a_slot_moved_key_by_key, an_added_shard]
REPLICATED_TROUBLES = [*TROUBLES, a_replica_promoted_by_hand]
