"""Bad requests get a short error that names the place and the remedy."""

import copy
import json
from random import Random

import orjson
import pytest

from multiget.engine import answering, reading
from multiget.engine.topologies import Topologies
from multiget.errors import InvalidError, MalformedError, MultigetError, TooLargeError
from multiget.limits import Limits
from multiget.models import LocateRequest, PartitionRequest, PlanRequest, parse_json
from tests.app.asking import RING, locate, partition, plain_ring, random_nodes

GOOD = {"keys": ["x", "y"], "topology": RING}
STATED = {"topology": None, "replicas": [["a"], ["b"]]}


def ring(*servers, replication=1):
    return {"topology": {"kind": "ring", "servers": list(servers), "replication": replication}}


def redis(*slots, servers=("a",)):
    return {"topology": {"kind": "redis", "shards": [{"slots": list(slots), "servers": list(servers)}]}}


def ranges(*listed):
    return {"topology": {"kind": "ranges", "ranges": [{"end": end, "servers": list(own)} for end, own in listed]}}


def memcached(*servers):
    return {"topology": {"kind": "memcached", "servers": list(servers)}}


def refusal(error, body, topologies=None):
    topologies = topologies or Topologies()
    with pytest.raises(error) as raised:
        answering.partition(
            topologies,
            reading.read_partition(topologies, body if isinstance(body, bytes) else json.dumps(body).encode()),
        )
    assert len(raised.value.detail.encode()) < 3000
    assert raised.value.detail.isprintable()
    return raised.value.detail


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"keys": "x"}, 'keys is "x"; it must be a list'),
        ({"keys": ["x", True]}, "keys[1] is true; it must be a string, a whole number"),
        ({"keys": ["x", 1]}, "keys[1] is not of type text"),
        ({"keys": ["x", ""]}, "keys[1] is empty"),
        ({"keys": ["x", "x", ""]}, "keys[2] is empty"),
        ({"keys": [1, 2**31], "key_type": "int"}, "keys[1] is not of type int; it must be a whole number from -2^31"),
        ({"keys": [2**64], "key_type": "bigint"}, "keys[0]"),
        *(({"keys": [key], "key_type": "int"}, "keys[0]") for key in ("1_0", " 1", "1\n", "١", "", 1.0, [1])),
        *(({"keys": [key], "key_type": "hex"}, "keys[0]") for key in ("abc", "a b ", "é0", "0x", 10)),
        *(({"keys": [key], "key_type": "base64"}, "keys[0]") for key in ("a", "YQ==YQ==", "Y Q=", 5, ["YQ=="])),
        *(({"keys": [key], "key_type": "uuid"}, "keys[0]") for key in ("0" * 30, "-" * 4 + "0" * 32, 5)),
        ({"keys": [["a", "b"]], "key_type": ["text", "int"]}, "keys[0][1] is not of type int"),
        ({"keys": [["a"]], "key_type": ["text", "int"]}, "keys[0] is a list of 1; it must be a list of 2"),
        ({"keys": ["ab"], "key_type": ["text", "text"]}, "keys[0] is not a list"),
        ({"key_type": "float"}, 'key_type is "float"; it must be text, hex'),
        ({"keys": [1], "key_type": "int"} | redis(), "key_type must be text, hex or base64"),
        ({"costs": [1]}, "costs has 1 entries and keys has 2"),
        ({"costs": [1, -1]}, "costs[1] is -1; it must be at least 0"),
        ({"costs": [1, "1"]}, 'costs[1] is "1"; it must be a number'),
        ({"costs": [True, 1]}, "costs[0] is true; it must be a number"),
        ({"costs": [1, float("nan")]}, "costs[1] is NaN; it must be a finite number"),
        ({"costs": [1, 10**400]}, "costs[1] is a huge number; it must be a finite number"),
        ({"costs": [1e308, 1e308]}, "costs[0] is 1e+308; it must be at most 1e+100"),
        ({"loads": {"a:1": float("-inf")}}, 'loads["a:1"] is -Infinity'),
        ({"speeds": {"a": 0}}, "speeds.a is 0; it must be at least 1e-100"),
        ({"classes": ["s", "s"]}, "classes and class_costs go together"),
        ({"classes": ["s", "l"], "class_costs": {"s": 1}}, 'classes[1] is "l", which class_costs lacks'),
        ({"classes": ["s"], "class_costs": {"s": 1}}, "classes has 1 entries"),
        ({"costs": [1, 1], "classes": ["s", "s"], "class_costs": {"s": 1}}, "give costs alone"),
        ({"key_type": ["text", "float"]}, 'key_type[1] is "float"; it must be text, hex, base64, int, bigint or uuid'),
        ({"key_type": ["int", ["int"]]}, "key_type[1] is a list of 1; it must be text, hex"),
        ({"key_type": []}, "key_type is a list of 0; it must be text, hex"),
        ({"keys": [["a", 1], ["b", None]]}, "keys[1][1] is null; it must be a string or a whole number"),
        ({"reports": []}, "reports is not a field here; it belongs to /v1/plan"),
        ({"zone": "a"}, "zone is not a field here; it belongs in prefer"),
        ({"topology": RING | {"loads": {}}}, "topology.loads is not a field here; it belongs in the request itself"),
        ({"topology": RING | {"shards": []}}, "topology.shards is not a field here; it belongs in a redis topology"),
        ({"slot": 1}, "slot is not a field here; leave it out"),
        ({"cost": [1, 1]}, "cost is not a field here; did you mean costs?"),
        ({"\x1b[2J" * 5000: 1}, '["\\u001b[2J'),
        ({"algorithm": "best"}, "is not one of auto,"),
        ({"algorithm": "\x1b" * 5000}, "is not one of auto,"),
        ({"seed": 1.5}, "seed is 1.5; it must be a whole number"),
        ({"epsilon": 0}, "epsilon is 0; it must be above 0"),
        ({"bound": "lp"}, "it must be 'configuration'"),
        ({"datacenter": "east"}, 'datacenter is "east", but the topology has only "datacenter1"'),
        ({"datacenter": "east"} | STATED, "no server has a datacenter"),
        ({"topology": None}, "topology is missing"),
        ({"replicas": [["a"], ["b"]]}, "topology and replicas are both given"),
        ({"servers": ["a"]}, "topology and servers are both given"),
        (STATED | {"keys": ["x"]}, "replicas has 2 entries and keys has 1"),
        (STATED | {"keys": ["x", "x"]}, "keys[1] repeats keys[0], but replicas[1] names other servers"),
        (STATED | {"servers": ["a"]}, 'replicas[1] names "b", which servers lacks'),
        (STATED | {"servers": ["a", "b", "a"]}, 'servers[2] names "a" a second time'),
        ({"topology": {"kind": ["ring"]}}, "topology.kind is a list of 1; it must be ring, ranges, redis or memcached"),
        ({"topology": {"servers": ["a"]}}, "topology.kind is missing"),
        ({"topology": 5}, "topology is 5; it must be an object whose kind is ring"),
        ({"topology": {"kind": "ring", "servers": ["a"]}}, "topology.replication is missing"),
        ({"topology": {"kind": "ring", "servers": ["a"], "replicaton": 1}}, "did you mean replication?"),
        (ring(), "topology.servers is a list of 0; it must be a list of at least 1"),
        (ring(""), "topology.servers[0]"),
        (ring("a", {"name": "a"}), 'topology: servers[1] names "a" a second time'),
        (ring("a", replication=0), "topology.replication is 0; it must be a whole number from 1 up"),
        (ring("a", replication={}), "replication names no datacenter"),
        (ring("a", replication={"dc1": 3}), 'the datacenter "dc1", but servers are in "datacenter1"'),
        (ring("a", {"name": "b", "tokens": [1]}), "servers[0] has no tokens"),
        (ring({"name": "a", "tokens": []}), "no server has a token"),
        (ring({"name": "a", "tokens": [0]}, {"name": "b", "tokens": ["0"]}), "servers[1].tokens repeats the token 0"),
        *(
            (ring({"name": "a", "tokens": [1, token]}), "topology.servers[0].tokens[1] is ")
            for token in (2**63, str(2**63), "1.0", "1_0", "2\n", True, 2.0)
        ),
        (ranges((1, "a"), ("1", "b")), "ranges[1] is a second range that ends at 1"),
        (ranges((1, "aa")), 'topology: ranges[0].servers[1] names "a" a second time'),
        ({"topology": {"kind": "ranges", "ranges": [{"end": 1, "servers": [], "start": 0}]}}, "ranges[0].start is not"),
        (redis([0, 16384]), "topology.shards[0].slots[0][1] is 16384; it must be below 16384"),
        (redis([5, 1]), "write the lower slot first"),
        (redis([0, 5], [5, 9]), "claims slot 5 a second time"),
        (redis([0, 5], servers="aa"), 'names "a" a second time'),
        (memcached("a", "a:11211"), 'servers[1] names "a" a second time'),
        (memcached({"name": "a", "weight": 10**15}), "weight is 1000000000000000; it must be at most 4294967295"),
    ],
    ids=lambda value: ascii(value)[:50],
)
def test_a_wrong_field_is_named(change, said):
    assert said in refusal(InvalidError, GOOD | change)


@pytest.mark.parametrize(
    ("model", "field", "hint"),
    [
        *((PlanRequest, field, "it belongs to /v1/partition") for field in ("loads", "speeds", "costs", "classes")),
        (PlanRequest, "cost", "did you mean costs, which belongs to /v1/partition?"),
        (PlanRequest, "report", "did you mean reports?"),
        (PlanRequest, "took_ms", "it belongs in reports"),
        (PlanRequest, "ticket", "it belongs in reports or late"),
        (LocateRequest, "down", "it belongs to /v1/partition or /v1/plan"),
    ],
)
def test_a_field_in_the_wrong_place_is_pointed_to_the_right_one(model, field, hint):
    with pytest.raises(InvalidError) as raised:
        parse_json(model, orjson.dumps(GOOD | {field: 1}))
    assert raised.value.detail == f"{field} is not a field here; {hint}"


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (b"", "the body is empty"),
        (b'{"keys": [', "line 1 column 10"),
        (b'{"keys": ["\xff"]}', "not JSON in UTF-8"),
        (b'{"keys": ["\\ud800"]}', "surrogate"),
        (b'{"keys": ["\\udc00x"]}', "surrogate"),
        (json.dumps(GOOD).encode() + b"{}", "trailing"),
        *((b'{"keys":' + b"[" * depth + b"]" * depth + b"}", "nested") for depth in (40, 300, 100_000)),
        *((b'{"topology":' + b'{"a":' * depth + b"1" + b"}" * depth + b"}", "nested") for depth in (40, 300)),
        (b"[" * 5_000_000, "nested"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_what_is_not_json_is_malformed(body, said):
    assert said in refusal(MalformedError, body)


def test_a_request_with_no_topology_at_all_is_invalid():
    assert "topology is missing" in refusal(InvalidError, {"keys": []})
    with pytest.raises(InvalidError, match="topology is missing"):
        reading.read_locate(Topologies(), b'{"keys": []}')


def test_stated_replicas_read_the_same_by_either_reader():
    body = b'{"keys": ["x"], "replicas": [["a", "b"]], "servers": ["b", "a"], "costs": [2]}'
    assert reading.read_partition(Topologies(), body).model_dump() == parse_json(PartitionRequest, body).model_dump()


def test_a_body_that_is_no_object_is_invalid():
    assert refusal(InvalidError, b"[]") == "the body is a list of 0; it must be an object"


def test_a_byte_order_mark_is_served():
    assert parse_json(LocateRequest, b"\xef\xbb\xbf" + orjson.dumps(GOOD)).keys == ["x", "y"]


def test_commas_brackets_and_quotes_within_keys_are_not_structure():
    keys = ['\\",[{' * 500 + "\\", "[" * 500]
    topologies = Topologies(Limits(json_values=30))
    assert sum(len(opset["keys"]) for opset in partition(topologies, keys=keys, topology=RING)["opsets"]) == 2
    assert "seed" in refusal(InvalidError, {"keys": keys, "topology": RING, "seed": "x"}, topologies)


@pytest.mark.parametrize(
    ("limit", "request_of", "said"),
    [
        ("keys", lambda size: {"keys": ["k"] * size}, "keys has 41 entries"),
        ("keys", lambda size: {"keys": ["k" * 200] * size}, "keys has 41 entries"),
        ("key_bytes", lambda size: {"keys": ["k", "é" * 20 + "k" * (size - 40)]}, "keys[1] has 41 bytes"),
        ("key_bytes", lambda size: {"keys": ["00" * size], "key_type": "hex"}, "keys[0] has 41 bytes"),
        ("budget_ms", lambda size: {"budget_ms": size}, "budget_ms is 41"),
        ("servers", lambda size: {"topology": plain_ring(size)}, " 41 "),
        ("servers", lambda size: ranges((0, map(str, range(size)))), "41 servers"),
        ("servers", lambda size: redis(servers=map(str, range(size))), "41 servers"),
        ("servers", lambda size: memcached(*map(str, range(size))), " 41 "),
        ("servers", lambda size: STATED | {"replicas": [list(map(str, range(size))), []]}, "41 servers"),
        ("tokens", lambda size: ring({"name": "a", "tokens": list(range(size))}), "41 tokens"),
        ("tokens", lambda size: ranges(*((end, "a") for end in range(size))), "ranges has 41"),
        ("replicas", lambda size: {"topology": plain_ring(size, 1)}, "41 replicas"),
        ("replicas", lambda size: {"keys": ["k"] * size} | ring("a"), "41 replicas"),
        ("replicas", lambda size: STATED | {"replicas": [["a"] * size, []]}, "41 entries"),
        ("json_values", lambda size: {"down": ["a"] * (size - 12)}, "41 JSON values"),
    ],
)
def test_a_limit_is_served_and_one_more_is_not(limit, request_of, said):
    topologies = Topologies(Limits(**{limit: 40}))
    partition(topologies, **GOOD | request_of(40))
    detail = refusal(TooLargeError, GOOD | request_of(41), topologies)
    assert said in detail
    assert "the limit is 40" in detail


def test_a_body_past_its_limit_is_refused():
    assert "the limit is 50" in refusal(TooLargeError, GOOD, Topologies(Limits(body_bytes=50)))


def test_a_column_longer_than_its_length_field_is_refused():
    request = GOOD | {"keys": [["a", "b" * 70_000]], "key_type": ["text", "text"]}
    assert "keys[0][1] has 70,000 bytes" in refusal(TooLargeError, request, Topologies(Limits(key_bytes=10**6)))


@pytest.mark.parametrize(
    "topology",
    [
        plain_ring(4096, 4096),
        {"kind": "ring", "servers": random_nodes(Random(1), 1000, 20), "replication": {"dc0": 2**31 - 1}},
        {"kind": "memcached", "servers": list(map(str, range(4096))), "replication": 4096},
    ],
    ids=["ring", "virtual", "memcached"],
)
def test_a_small_request_for_a_huge_table_is_refused(topology):
    assert "lower its replication" in refusal(TooLargeError, GOOD | {"topology": topology})


def test_a_small_request_for_a_huge_answer_is_refused():
    topology = {"kind": "ring", "servers": [f"{at:0255}" for at in range(50)], "replication": 50}
    with pytest.raises(TooLargeError, match="the answer could have"):
        locate(["k"] * 20_000, topology)


def outcome(topologies, body):
    try:
        answer = answering.partition(topologies, reading.read_partition(topologies, body))
    except MultigetError as error:
        return error.code, error.detail
    assert b"null" not in orjson.dumps(answer | {"topology_id": ""})
    return "served", answer | {"timing_us": None}


def test_mangled_requests_fare_the_same_whether_or_not_their_topology_is_known():
    """A known topology opens the quick reader's way. Either way only our own errors are raised."""
    random, knowing, forgetful = Random(1), Topologies(), Topologies(cache_bytes=0)
    virtual = ring(*random_nodes(random, 3, 2), replication={"dc0": 2})
    wheres = [{}, STATED | {"servers": ["a", "b"]}, virtual, ranges((1, "ab")), redis([0, 9]), memcached({"name": "a"})]
    options = {"loads": {"a": 1}, "speeds": {"a": 2}, "down": ["b"], "seed": 1, "slack": 0.1, "epsilon": 1}
    options |= {"datacenter": None, "bound": None, "algorithm": "auto", "key_type": "text"}
    variants = [
        {"costs": [1, 2.5]},
        {"classes": ["a", "a"], "class_costs": {"a": 1}},
        {"keys": [["a", 1], ["b", "2"]], "key_type": ["text", "bigint"]},
    ]
    odd = [None, True, 0, -1, -0.0, 1.0, 2**31, 2**63, 2**70, 1e100, 2e100, 1e-320, float("nan")]
    odd += ["", "a", "1", "é" * 255, "a" * 256, "\0", "\ud800", [], [[]], {}]
    seen = set()
    for _ in range(5000):
        request = copy.deepcopy(GOOD | options | random.choice(wheres) | random.choice(variants))
        holder, step = request, random.choice(list(request))
        while isinstance(inner := holder[step], dict | list) and inner and random.random() < 0.8:
            holder, step = inner, random.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
        holder[step] = random.choice(odd)
        body = json.dumps(request).encode()
        quick, careful = outcome(knowing, body), outcome(forgetful, body)
        assert quick == careful or (quick[0] == careful[0] == "invalid" and str(2**70).encode() in body), body
        seen.add(quick[0])
    assert seen == {"served", "invalid", "malformed", "unknown_topology"}
