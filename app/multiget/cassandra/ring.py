"""One keyspace's replicas, from the driver's token map, in the form that the learner takes."""

from bisect import bisect_left
from collections.abc import Callable
from math import inf
from time import monotonic
from typing import Any

import numpy as np
from cassandra.metadata import Murmur3Token
from cassandra.murmur3 import murmur3
from cassandra.policies import HostDistance

from multiget.learning.key_hashes import KEY_HASH_BITS, PREFIX_BITS
from multiget.learning.learner import DOWN, PREFERRED, USABLE, Learner
from multiget.reading.attempt import Server, Topology
from multiget_solvers.core.sets import ReplicaSets
from multiget_solvers.kernels.jit import Ints

_PREFIX = (1 << PREFIX_BITS) - 1
_KEY_HASH = (1 << KEY_HASH_BITS) - 1


class Node(Server):
    host: Any = None
    """The driver's. A node that is removed and added again gets another."""
    preferred = False
    probed_at = answered_at = -inf

    def answered(self, _: object) -> None:
        self.answered_at = monotonic()

    @property
    def down(self) -> bool:
        return self.host.is_up is False


def local_hosts(cluster: Any, balancer: Any) -> list[Any]:
    return sorted(host for host in cluster.metadata.all_hosts() if balancer.distance(host) == HostDistance.LOCAL)


class Ring:
    """A stale ring gives no wrong row: a node that is asked for another's key fetches it."""

    def __init__(self, token_map: Any, replicas: Any, nodes: list[Node], learner: Learner) -> None:
        """`replicas` has the hosts for each of the map's tokens. Those that are not among `nodes` are left out."""
        places = {node.host: at for at, node in enumerate(nodes)}
        numbers: dict[tuple[int, ...], int] = {}
        sets = (tuple(places[host] for host in replicas[token] if host in places) for token in token_map.ring)
        set_of_range = [numbers.setdefault(members, len(numbers)) for members in sets]
        self._set_of_range = np.array([*set_of_range, set_of_range[0]], np.int64)  # The last range wraps around.
        self._ends = [token.value for token in token_map.ring]
        self._murmur_ends = np.array(self._ends, np.int64) if token_map.token_class is Murmur3Token else None
        self._token_of: Callable[[bytes], Any] = token_map.token_class.hash_fn
        self._nodes = nodes
        host_set = learner.host_set([node.name for node in nodes], ReplicaSets.of(list(numbers), len(nodes)))
        self.topology = Topology(nodes, list(numbers), host_set)

    def locate(self, keys: list[bytes], query_id: bytes) -> tuple[Ints, Ints]:
        """Each key's replica set and key hash. A key has another size in each statement, so that is hashed too."""
        hashes = np.fromiter(map(murmur3, keys), np.int64, len(keys))
        if self._murmur_ends is not None:
            ranges: Any = self._murmur_ends.searchsorted(hashes)
        else:
            ranges = [bisect_left(self._ends, self._token_of(key)) for key in keys]
        return self._set_of_range[ranges], hashes & (_KEY_HASH - _PREFIX) ^ (int.from_bytes(query_id) & _KEY_HASH)

    def priority(self, avoided: set[Node]) -> Ints:
        return np.array(
            [DOWN if node.down or node in avoided else PREFERRED if node.preferred else USABLE for node in self._nodes],
            np.int64,
        )
