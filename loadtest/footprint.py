"""What multiget costs to install and to start, with an empty cache folder.

    python -m loadtest.footprint [--against CHECKOUT]

It installs multiget-slim[redis] into a new virtual environment, which needs the package index, and reads a real cluster
from there. The service runs from this checkout, whose kernels must be compiled: `make kernels`. With --against, the
CPU for a call and the service's requests a second are also taken for another checkout, and the two take turns.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from loadtest import wrk
from loadtest.deployments import Cluster
from loadtest.service import ROOT, running_service
from multiget_solvers.kernels.extension import why_not

KEYS = [f"user:{number}" for number in range(2400)]
# A program that has its own client already. It prints the seconds and the bytes that a reader adds, and a call's CPU.
PROGRAM = f"""
import json, os, sys, time
import redis

def resident():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

client, calls = redis.RedisCluster.from_url(sys.argv[1]), int(sys.argv[2])
batches = [[f"user:{{number}}" for number in range(first, first + 24)] for first in range(0, {len(KEYS)}, 24)]
client.mget_nonatomic(batches[0])
before, started = resident(), time.perf_counter()
from multiget.redis import Reader
with Reader(client) as reader:
    assert reader.wait_until_ready(600)
    ready = time.perf_counter() - started
    assert all(all(reader.mget(batch)) for batch in batches)
    added, started = resident() - before, time.process_time()
    for call in range(calls):
        reader.mget(batches[call % len(batches)])
    print(json.dumps([ready, added, (time.process_time() - started) / calls]))
"""


def install_slim(home: Path) -> tuple[Path, int]:
    """The new environment's Python, and the bytes of all that pip put there."""
    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python", "--quiet", "--disable-pip-version-check"]
    wanted = ["--constraint", ROOT / "constraints.txt", f"{ROOT / 'slim'}[redis]"]
    subprocess.run([*pip, "install", *wanted], env=os.environ | {"PYTHONPATH": ""}, check=True)
    return home / "bin/python", sum(file.stat().st_size for file in (home / "lib").rglob("*") if file.is_file())


def read(python: Path | str, url: str, calls: int, variables: dict[str, str]) -> list[float]:
    command = [python, "-P", "-c", PROGRAM, url, str(calls)]
    return json.loads(subprocess.run(command, env=os.environ | variables, stdout=subprocess.PIPE, check=True).stdout)


def seconds_to_serve(variables: dict[str, str]) -> float:
    started = time.perf_counter()
    with running_service(env=variables):
        return time.perf_counter() - started


def requests_a_second(trees: list[dict[str, str]], rounds: int) -> list[float]:
    bodies = wrk.draw_bodies(2000)
    with ExitStack() as stack:
        urls = [stack.enter_context(running_service(env=variables)).url for variables in trees]
        runs = [[wrk.run(url, bodies, 2) for url in urls] for _ in range(rounds + 1)][1:]
    return [median(run.requests / run.seconds for run in one) for one in zip(*runs, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--against", type=Path, help="another checkout, which may use the usual cache")
    parser.add_argument("--rounds", type=int, default=5, help="each figure is the median of this many")
    options = parser.parse_args()
    if reason := why_not():
        sys.exit(f"run `make kernels` first, since {reason}")
    rounds = range(options.rounds)
    with tempfile.TemporaryDirectory() as folder, Cluster(shards=3, copies=2) as cluster:
        cluster.store(dict.fromkeys(KEYS, bytes(100)))
        python, size = install_slim(Path(folder, "slim"))
        empty = {"MULTIGET_CACHE_DIR": str(Path(folder, "cache"))}
        slim = empty | {"PYTHONPATH": ""}
        ready, added, _ = map(median, zip(*[read(python, cluster.url, 1, slim) for _ in rounds], strict=True))
        print(f"multiget-slim[redis] installed  {size / 1e6:6.0f} MB")
        print(f"from import to a ready reader   {ready:6.2f} s")
        print(f"memory added to the program     {added / 1e6:6.0f} MB")
        print(f"multiget serve ready            {median(seconds_to_serve(empty) for _ in rounds):6.2f} s")
        if options.against:
            other = {"PYTHONPATH": os.pathsep.join(str(options.against.resolve() / top) for top in ("app", "solvers"))}
            turns = [
                (read(python, cluster.url, 3000, slim)[2], read(sys.executable, cluster.url, 3000, other)[2])
                for _ in rounds
            ]
            ours, theirs = map(median, zip(*turns, strict=True))
            print(f"CPU for a call of 24 keys       {ours * 1e6:6.0f} µs, against {theirs * 1e6:.0f}")
            ours, theirs = requests_a_second([empty, other], options.rounds)
            print(f"the service's requests a second {ours:6.0f}, against {theirs:.0f}")


if __name__ == "__main__":
    main()
