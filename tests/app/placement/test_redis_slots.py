from random import Random

import pytest
from redis.crc import key_slot

from tests.app.asking import keys_by_server, locate, partition, unicode_keys

HALVES = [{"slots": [[0, 8191]], "servers": ["p0", "r0"]}, {"slots": [[8192, 16000]], "servers": ["p1", "r1", "s1"]}]
CLUSTER = {"kind": "redis", "shards": HALVES}


def tagged_keys(random, count):
    return list({"".join(random.choices("{}{}abé\0", k=random.randint(0, 9))): None for _ in range(count)})


@pytest.mark.parametrize("digit", [1, 128])
def test_slots_are_redis_pys(digit):
    """Two clusters, whose servers are named for the two base-128 digits of their slots."""
    random = Random(1)
    keys = tagged_keys(random, 3000) + unicode_keys(random, 1000)
    slots = [[[slot, slot] for slot in range(16384) if slot // digit % 128 == at] for at in range(128)]
    cluster = {"kind": "redis", "shards": [{"slots": own, "servers": [str(at)]} for at, own in enumerate(slots)]}
    wanted = [[str(key_slot(key.encode()) // digit % 128)] for key in keys]
    assert locate(keys, cluster) == wanted
    assert locate([key.encode().hex() for key in keys], cluster, key_type="hex") == wanted


@pytest.mark.parametrize("plain", [True, False])
def test_batches_are_an_opsets_keys_by_slot_in_request_order(plain):
    random = Random(2)
    keys = [f"{{{random.randrange(40)}}}{random.randrange(9)}" for _ in range(400)] + ([] if plain else ["", "\0"])
    answer = partition(keys=keys, topology=CLUSTER)
    for opset in answer["opsets"]:
        by_slot = {}
        for key in opset["keys"]:
            by_slot.setdefault(key_slot(key.encode()), []).append(key)
        assert opset["batches"] == list(by_slot.values())
    assert sum(len(opset["keys"]) for opset in answer["opsets"]) + len(answer["unavailable"]) == len(set(keys))


def test_a_slot_that_no_shard_holds_is_unavailable():
    keys = [f"k{at}" for at in range(500)]
    lost = [key for key in keys if key_slot(key.encode()) > 16000]
    assert lost
    migrating = [key_slot(lost[0].encode())]
    assert partition(keys=keys, topology=CLUSTER | {"migrating": migrating})["unavailable"] == lost


def test_a_migrating_slot_is_read_from_its_primary_or_not_at_all():
    cluster = CLUSTER | {"migrating": [key_slot(b"foo")] * 2}
    assert keys_by_server(partition(keys=["foo"], topology=cluster, loads={"p1": 100})) == {"p1": ["foo"]}
    assert partition(keys=["foo"], topology=cluster, down=["p1"])["unavailable"] == ["foo"]
    assert locate(["foo", "é"], cluster) == [["p1"], ["p1", "r1", "s1"]]


def test_a_cluster_with_no_servers_serves_nothing():
    cluster = {"kind": "redis", "shards": [{"slots": [[0, 16383]], "servers": []}]}
    assert partition(keys=["a"], topology=cluster)["unavailable"] == ["a"]
    assert locate(["a"], cluster) == [[]]
