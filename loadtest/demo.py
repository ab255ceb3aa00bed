"""Start a real cluster with one slow node, run `multiget race` on it, and clean up.

python -m loadtest.demo [options of multiget race]

It holds strings and hashes of the same sizes, and races the strings unless `--type hash` is given.
"""

import sys
from pathlib import Path

import numpy as np
import redis

from loadtest.deployments import Cluster, wait_until
from multiget.cli import main as multiget
from multiget.replay.distributions import value_sizes

KEYS, MEGABITS = 2_000, 40
FIELDS = ("first", "second", "third")
VALUE_SCALE = 30
"""Times the sizes in Facebook's ETC pool, which makes 10 kB on average."""


def main(arguments: list[str]) -> None:
    rng = np.random.default_rng(0)
    with Cluster(shards=3, copies=2) as cluster:
        sizes = value_sizes(rng, KEYS) * VALUE_SCALE
        cluster.store({f"item:{n}": rng.bytes(int(size)) for n, size in enumerate(sizes)})
        for n, size in enumerate(sizes):
            fields = {name: rng.bytes(int(size) // len(FIELDS) + 1) for name in FIELDS}
            cluster.shard_of(f"entity:{n}")[0].admin.hset(f"entity:{n}", mapping=fields)
        cluster.settle()
        slow, port = cluster.primaries[-1], cluster.yard.port()
        cluster.yard.run(sys.executable, Path(__file__).with_name("slow_link.py"), port, slow.port, MEGABITS)
        with redis.Redis(slow.host, port) as relayed:
            wait_until(relayed.ping, "the slow link", ignoring=(redis.ConnectionError,))
        cluster.announce(slow, port)
        print(
            f"Six {Path(cluster.program).name}s are up: three primaries, and a replica of each.\n"
            f"The primary {slow.host}:{port} is behind a link of {MEGABITS} Mbit/s. No client is told so.\n"
            f"$ multiget race {cluster.url}",
            file=sys.stderr,
        )
        multiget(["race", cluster.url, "--megabytes", "100", "--type", "string", *arguments])


if __name__ == "__main__":
    main(sys.argv[1:])
