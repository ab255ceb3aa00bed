"""Where the stores' own clients put a key. None of them opens a connection to say so."""

import ctypes
import ctypes.util
from contextlib import contextmanager

from cassandra.metadata import Murmur3Token, NetworkTopologyStrategy, SimpleStrategy
from cassandra.policies import SimpleConvictionPolicy
from cassandra.pool import Host

from tests.programs import missing

_KETAMA_WEIGHTED = 16  # in libmemcached's memcached_behavior_t


def driver_replicas(servers, replication):
    """cassandra-driver's replicas for each token of a `ring` topology."""
    owner = {}
    for server in servers:
        host = Host(server["name"], SimpleConvictionPolicy, server["datacenter"], server["rack"], server["name"])
        owner |= {Murmur3Token(int(token)): host for token in server["tokens"]}
    simple = isinstance(replication, int)
    strategy = SimpleStrategy({"replication_factor": replication}) if simple else NetworkTopologyStrategy(replication)
    found = strategy.make_token_replica_map(owner, sorted(owner))
    return {token.value: [host.address for host in found[token]] for token in owner}


def walked_replicas(servers, factors, token):
    """NetworkTopologyStrategy by a plain walk, for the rings on which the driver repeats a node."""
    ring = sorted((int(own), at) for at, server in enumerate(servers) for own in server["tokens"])
    walk = [servers[at] for own, at in ring if own >= token] + [servers[at] for own, at in ring if own < token]
    taken = []
    for server in walk:
        place = server["datacenter"]
        racks = {other["rack"] for other in walk if other["datacenter"] == place}
        held = [other["rack"] for other in taken if other["datacenter"] == place]
        may_repeat = len(held) - len(set(held)) < factors.get(place, 0) - len(racks)
        if server not in taken and len(held) < factors.get(place, 0) and (server["rack"] not in held or may_repeat):
            taken.append(server)
    return [server["name"] for server in taken]


@contextmanager
def libmemcached(servers):
    """A function from a key's bytes to the position of its home among these (host, port, weight)."""
    library = ctypes.CDLL(ctypes.util.find_library("memcached") or missing("libmemcached"))
    library.memcached_create.restype = ctypes.c_void_p
    client = ctypes.c_void_p(library.memcached_create(None))
    try:
        assert library.memcached_behavior_set(client, _KETAMA_WEIGHTED, ctypes.c_uint64(1)) == 0
        for host, port, weight in servers:
            assert library.memcached_server_add_with_weight(client, host.encode(), port, ctypes.c_uint32(weight)) == 0
        yield lambda key: library.memcached_generate_hash(client, key, ctypes.c_size_t(len(key)))
    finally:
        library.memcached_free(client)
