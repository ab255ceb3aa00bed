"""`opset_price`, `prefer` and `max_batch`."""

import pytest

SHARD = {"kind": "redis", "shards": [{"slots": [[0, 16383]], "servers": ["a", "b", "c"]}]}
RACKS = [{"name": name, "datacenter": "dc1", "rack": rack} for name, rack in zip("abc", "xyy", strict=True)]
RANGES = {"kind": "ranges", "ranges": [{"end": "9223372036854775807", "servers": ["a", "b", "c"]}]}
ZONES = {"zones": {"a": "x", "b": "y", "c": "y"}}
RING = {"kind": "ring", "servers": ["a", "b", "c"], "replication": 3}
KEYS = list("123456")


def starred(explorer):
    return [star.get_attribute("aria-label")[-1] for star in explorer.page.locator(".star:checked").all()]


def test_a_price_asks_fewer_servers_and_is_counted_for_the_baselines(explorer):
    explorer.fill(topology=RING, keys=KEYS)
    assert explorer.makespans()[:2] == [2, 2]
    explorer.fill(price="2")  # 6 + 2, 3 + 4 or 2 + 6
    assert explorer.makespans()[:2] == [3, 2]
    assert "auto 7 · Greedy 8" in explorer.page.text_content("#priced")
    assert len(explorer.run_copied_command()[1]["opsets"]) == 2


@pytest.mark.parametrize(
    "topology", [SHARD | ZONES, RANGES | ZONES, RING | {"servers": RACKS}], ids=lambda one: one["kind"]
)
def test_a_zone_is_preferred_until_its_servers_are_down(explorer, topology):
    explorer.fill(topology=topology, keys=KEYS)
    explorer.choose("prefer", label="zone y")
    assert explorer.texts("#opsets dt") == starred(explorer) == ["b", "c"]
    assert explorer.texts("#warnings li") == []
    explorer.choose("prefer", label="zone x")
    assert explorer.texts("#opsets dt") == ["a"]
    explorer.page.get_by_label("a is up").uncheck()
    explorer.settle()
    assert explorer.texts("#opsets dt") == ["b", "c"]


def test_servers_are_starred_and_a_datacenter_is_chosen(explorer):
    explorer.fill(topology=RANGES | {"datacenters": {"a": "east", "b": "east", "c": "west"}}, keys=KEYS)
    explorer.choose("prefer", value="servers")
    explorer.page.get_by_label("Prefer b").check()
    explorer.settle()
    assert explorer.texts("#opsets dt") == ["b"]
    explorer.set("Load of b", "10")
    assert explorer.makespans() == [16, 16, 16]
    explorer.choose("prefer", label="datacenter west")
    assert explorer.texts("#opsets dt") == starred(explorer) == ["c"]
    explorer.choose("prefer", value="servers")
    assert explorer.texts("#opsets dt") == starred(explorer) == ["b"]


def test_batches_are_drawn(explorer):
    explorer.fill(topology=RING | {"down": ["b", "c"]}, keys=KEYS, **{"max-batch": "4"})
    assert explorer.texts("#opsets .batch") == ["1234", "56"]
