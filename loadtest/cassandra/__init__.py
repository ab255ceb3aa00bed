"""Real Cassandra nodes on loopback, for tests and benchmarks. They need Java 17 and Maven, and no root.

with Cluster(nodes=3) as cluster:
    session = cluster.connect()
    cluster.nodes[0].kill()
"""

from loadtest.cassandra.cluster import Cluster
from loadtest.cassandra.java import NotInstalled
from loadtest.cassandra.node import PORT, Node

__all__ = ["PORT", "Cluster", "Node", "NotInstalled"]
