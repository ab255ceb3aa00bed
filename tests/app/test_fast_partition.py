"""The quick way to a partition gives what the full way does, or leaves the request to it."""

import json
import random
import re

import numpy as np
import orjson
import pytest

from multiget.engine import answering, fast_partition, reading
from multiget.engine.plain_lists import read_decimals
from multiget.engine.topologies import Topologies
from multiget.errors import MultigetError
from multiget.limits import Limits

NAMES = ["a", 'q"', "b\\", "[c],", "é\n", "f"]
TOPOLOGIES = [
    {"kind": "ring", "servers": NAMES, "replication": 3},
    {"kind": "ring", "servers": NAMES, "replication": 1, "down": ["a"]},
    {"kind": "memcached", "servers": ["one:1", "two:2", "six:6"], "replication": 2},
    {
        "kind": "redis",
        "shards": [{"slots": [[0, 99]], "servers": ["a"]}, {"slots": [[100, 16383]], "servers": NAMES[1:]}],
    },
]
PLAIN = ["k", "{tag}", "{other}", ",", ", ", "]", "é", "\x7f", "long" * 20]
ODD = ['"', "\\", "\0", '","', '", "']


def full(topologies, body):
    try:
        return orjson.dumps(answering.partition(topologies, reading.read_partition(topologies, body)))
    except MultigetError:
        return None


def untimed(text):
    return re.sub(rb'"timing_us":\{.*', b"", text)


def draw(rng):
    count = rng.choice([1, 2, 5, 40])
    keys = [rng.choice(PLAIN) + rng.choice(["", str(at), str(at)]) for at in range(count)]
    if rng.random() < 0.2:
        keys[rng.randrange(count)] = rng.choice([*ODD, "", 7, None, ["k"]])
    request = {"keys": keys, "topology": rng.choice(TOPOLOGIES)}
    costs = [0, 1, 8, round(rng.uniform(0, 99), rng.randrange(17)), rng.choice([3, 3, 1e30, 1e-7, -1, "1", None, [2]])]
    optional = {
        "costs": [rng.choice(costs) for _ in range(count + rng.choice([-1, 1, *[0] * 30]))],
        "loads": {rng.choice(NAMES): rng.choice([0, 2.5, 1e16])},
        "speeds": {rng.choice(NAMES): rng.choice([0.5, 3])},
        "down": rng.sample(NAMES, rng.randrange(7)),
        "slack": rng.choice([None, 0.5]),
        "seed": rng.randrange(-(2**63), 2**63),
    }
    request |= {name: value for name, value in optional.items() if rng.random() < 0.4}
    style = rng.choice([{}, {}, {"separators": (",", ":")}, {"separators": (",", ":")}, {"indent": 1}])
    body = bytearray(json.dumps(request, ensure_ascii=False, **style).encode())
    if rng.random() < 0.3:
        at = rng.randrange(min(len(body), rng.choice([60, 999])))
        body[at : at + rng.randrange(2)] = rng.choice([b"", b" ", b'"', b",", b"\xff", b"\0", b"-"])
    return bytes(body)


def test_the_fast_path_gives_the_general_paths_answer_or_none():
    rng, topologies, taken = random.Random(0), Topologies(), []
    for _ in range(4000):
        expected = full(topologies, body := draw(rng))
        if found := fast_partition.partition(topologies, body):
            text, figures = found
            assert expected is not None, body
            assert untimed(text) == untimed(expected), body
            answer = json.loads(text)
            counts = len(json.loads(body)["keys"]), len(answer["opsets"]), len(answer["unavailable"])
            assert (figures[3], figures[4], figures[6]) == counts
            taken.append(text)
    for part in (b'"batches"', b'"unavailable":["', b'"opsets":[]', "é".encode()):
        assert sum(part in text for text in taken) > 10


def test_decimals_are_read_to_the_last_bit():
    rng, values = random.Random(0), np.empty(5000)
    texts = [f"{rng.random() * 10**whole:.{rng.randint(0, 14 - whole)}f}" for whole in rng.choices(range(15), k=5000)]
    assert read_decimals(f"[{', '.join(texts)}]".encode(), values)
    assert values.tolist() == list(map(float, texts))


@pytest.mark.parametrize("limit", [{"keys": 2}, {"key_bytes": 2}, {"replicas": 20}, {"json_values": 20}])
def test_a_request_past_a_limit_is_left_to_be_refused(limit):
    topologies = Topologies(Limits(**limit), named={"main": TOPOLOGIES[0]})
    few, many = (orjson.dumps({"keys": keys, "topology": "main"}) for keys in (["k"], [f"key{n}" for n in range(30)]))
    assert full(topologies, few)
    assert full(topologies, many) is fast_partition.partition(topologies, many) is None
