"""The reader's ring, against the driver's own look-up, for each partitioner."""

from random import Random

import pytest
from cassandra.metadata import KeyspaceMetadata, Metadata
from cassandra.policies import SimpleConvictionPolicy
from cassandra.pool import Host

from multiget.cassandra.ring import Node, Ring
from multiget.learning.learner import Learner

TOKENS = {
    "Murmur3Partitioner": lambda random: str(random.randrange(-(2**63), 2**63)),
    "RandomPartitioner": lambda random: str(random.randrange(2**127)),
    "ByteOrderedPartitioner": lambda random: random.randbytes(2).hex(),
}


@pytest.mark.parametrize("partitioner", TOKENS)
def test_a_keys_set_is_its_replicas_in_the_local_datacenter(partitioner):
    random, metadata = Random(partitioner), Metadata()
    hosts = [Host(f"127.0.0.{n + 1}", SimpleConvictionPolicy, f"dc{n % 2}", f"rack{n % 3}") for n in range(12)]
    metadata.keyspaces["shop"] = keyspace = KeyspaceMetadata(
        "shop", True, "NetworkTopologyStrategy", {"dc0": 3, "dc1": 2}
    )
    metadata.rebuild_token_map(partitioner, {host: [TOKENS[partitioner](random) for _ in range(3)] for host in hosts})
    nodes = [Node(host.address) for host in hosts[::2]]
    for node, host in zip(nodes, hosts[::2], strict=True):
        node.host = host
    ring = Ring(metadata.token_map, metadata.token_map.replica_map_for_keyspace(keyspace), nodes, Learner())

    keys = [random.randbytes(random.randint(1, 40)) for _ in range(2000)]
    set_of, key_hashes = ring.locate(keys, b"one statement")
    found = [[nodes[at].host for at in ring.topology.sets[one]] for one in set_of]
    assert found == [[host for host in metadata.get_replicas("shop", key) if host.datacenter == "dc0"] for key in keys]
    assert len(set(key_hashes)) == len(set(keys))
    assert not set(key_hashes) & set(ring.locate(keys, b"another")[1])
