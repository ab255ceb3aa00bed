"""A program that prints what the kernels answer to seeded problems, for comparing two ways of compiling them."""

import json
from random import Random

import numpy as np

from multiget import LocalClient
from multiget.solvers import NotApplicableError, solve

random, names = Random(0), list("abcdefgh")


def show(*figures):
    print(json.dumps(figures, default=np.ndarray.tolist))


for case in range(300):
    count, servers, top = random.choice([1, 9, 40, 300]), random.randint(3, 12), random.choice([1, 2, 1000])
    arcs = [[(first + at) % servers for at in range(3)] for first in random.choices(range(servers), k=count)]
    sets = arcs if case % 2 else [random.sample(range(servers), random.randint(1, 3)) for _ in arcs]
    costs = [random.randint(1, top) * random.choice([1, 1, 1, 0.1] if case % 5 == 0 else [1]) for _ in arcs]
    speeds = [random.uniform(0.5, 2) for _ in range(servers)] if case % 3 == 0 else [1] * servers
    for options in ({}, {"slack": 0.3}, {"opset_price": 2}, {"algorithm": "greedy"}, {"algorithm": "elfj"}):
        try:
            found = solve(sets, costs, speeds=speeds, seed=case, **options)
            show(found.server_of, found.finish, found.lower_bound, found.algorithm)
        except NotApplicableError:
            show("not applicable")

for topology in (
    {"kind": "ring", "servers": names, "replication": 3},
    {
        "kind": "redis",
        "shards": [{"slots": [[at * 4096, at * 4096 + 4095]], "servers": names[at::4]} for at in range(4)],
    },
    {"kind": "memcached", "servers": names, "replication": 2},
):
    keys = [random.randbytes(random.randint(1, 40)).hex() for _ in range(200)]
    client = LocalClient(topology)
    show(client.locate(keys), client.locate(keys, key_type="hex"), client.partition(keys, seed=1)["opsets"])
