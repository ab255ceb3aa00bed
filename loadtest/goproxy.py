"""Race the example proxy's reads against gocql's token-aware ones, on three real nodes.

It needs Linux, Go, Java and Maven. On two cores, the JVMs take some minutes to warm up.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from loadtest.cassandra import Cluster, Node
from loadtest.service import ROOT, running_service

# The seconds for which one node is stopped, and then runs, over and over.
SCENARIOS = {"calm": None, "one node pauses": (0.1, 0.9), "one node is slow": (0.008, 0.002)}
WARM_UP_SECONDS = 10


def compiling_seconds(cluster: Cluster) -> float:
    """How long the JVMs' compiler threads have run, or have waited for a core."""
    nanoseconds = 0
    for node in cluster.nodes:
        for thread in Path(f"/proc/{node.pid}/task").iterdir():
            with suppress(OSError):  # The thread has ended.
                if "Compiler" in (thread / "comm").read_text():
                    nanoseconds += sum(map(int, (thread / "schedstat").read_text().split()[:2]))
    return nanoseconds / 1e9


def warm_up(command: list[str], cluster: Cluster) -> bool:
    """Read for a while. Returns whether the compilers were idle for most of it."""
    before = compiling_seconds(cluster)
    subprocess.run([*command, "-seconds", "0", "-warm-up", f"{WARM_UP_SECONDS}s"], check=True)
    share = (compiling_seconds(cluster) - before) / WARM_UP_SECONDS / len(cluster.nodes)
    print(f"warming up: the JVMs compiled for {share:.0%} of the time", flush=True)
    return share < 0.05


def race(command: list[str], node: Node, seconds: int) -> None:
    for name, cycle in SCENARIOS.items():
        print(name, flush=True)
        with subprocess.Popen([*command, "-seconds", str(seconds)]) as racing:
            while cycle and racing.poll() is None:
                with node.paused():
                    time.sleep(cycle[0])
                time.sleep(cycle[1])
        if racing.returncode:
            raise SystemExit(racing.returncode)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m loadtest.goproxy", description=__doc__)
    parser.add_argument("--seconds", type=int, default=8, help="for each contestant in each scenario (default: 8)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        program = str(Path(folder) / "race")
        subprocess.run(["go", "build", "-o", program, "./race"], cwd=ROOT / "examples/goproxy", check=True)
        with running_service() as service, Cluster(3, optimised=True) as cluster:
            command = [program, "-hosts", ",".join(cluster.addresses), "-service", service.url]
            subprocess.run([*command, "-seconds", "0"], check=True)
            command.append("-load=false")
            while not warm_up(command, cluster):
                pass
            race(command, cluster.nodes[-1], options.seconds)


if __name__ == "__main__":
    main()
