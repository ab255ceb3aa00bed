from random import Random

import pytest

from tests.app.asking import keys_by_server, locate, partition, unicode_keys
from tests.oracles.stores import libmemcached


def topology_of(servers, replication=1):
    listed = [{"name": f"{host}:{port}", "weight": weight} for host, port, weight in servers]
    return {"kind": "memcached", "servers": listed, "replication": replication}


@pytest.mark.parametrize(
    ("count", "heaviest"), [(1, 1), (3, 1), (25, 1), (47, 1), (7, 5), (40, 1000), (9, 2**32 - 1), (90, 3)]
)
def test_homes_are_libmemcacheds(count, heaviest):
    random = Random(count)
    servers = [(f"127.0.0.{at + 1}", random.choice([11211, 11212]), random.randint(1, heaviest)) for at in range(count)]
    # Every length up to two blocks and more, for MD5's padding.
    keys = ["x" * length for length in range(1, 200)] + unicode_keys(random, 1500)
    with libmemcached(servers) as home:
        homes = [home(key.encode()) for key in keys]
    names = [f"{host}:{port}" for host, port, _ in servers]
    wanted = [[names[(at + copy) % count] for copy in range(min(3, count))] for at in homes]
    assert locate(keys, topology_of(servers, 3)) == wanted
    read = keys_by_server(partition(keys=keys, topology=topology_of(servers)))
    assert {key: name for name in read for key in read[name]} == {
        key: names[at] for key, at in zip(keys, homes, strict=True)
    }


def test_the_usual_port_and_brackets_are_not_hashed():
    keys, names = [f"k{at}" for at in range(300)], ["localhost", "[::1]:11211", "[::1]:11212"]
    with libmemcached([("localhost", 11211, 1), ("::1", 11211, 1), ("::1", 11212, 1)]) as home:
        assert locate(keys, {"kind": "memcached", "servers": names}) == [[names[home(key.encode())]] for key in keys]


def test_a_server_too_light_for_a_point_still_holds_copies():
    topology = topology_of([("localhost", 1, 2**32 - 1), ("localhost", 2, 1)], 2)
    assert set(map(tuple, locate([f"k{at}" for at in range(300)], topology))) == {("localhost:1", "localhost:2")}
