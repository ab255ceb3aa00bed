"""Race the example proxy's reads against gocql's token-aware ones, on three real nodes. It needs Go, Java and Maven."""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

from loadtest.cassandra import Cluster, Node
from loadtest.service import ROOT, running_service

# The seconds for which one node is stopped, and then runs, over and over.
SCENARIOS = {"calm": None, "one node pauses": (0.1, 0.9), "one node is slow": (0.008, 0.002)}


def race(command: list[str], node: Node, cycle: tuple[float, float] | None) -> None:
    with subprocess.Popen(command) as racing:
        while cycle and racing.poll() is None:
            with node.paused():
                time.sleep(cycle[0])
            time.sleep(cycle[1])
    if racing.returncode:
        raise SystemExit(racing.returncode)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m loadtest.goproxy", description=__doc__)
    parser.add_argument("--seconds", type=int, default=4, help="for each contestant in each scenario (default: 4)")
    parser.add_argument("--warm-up", type=int, default=40, help="seconds for the JVMs to compile in (default: 40)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        program = str(Path(folder) / "race")
        subprocess.run(["go", "build", "-o", program, "./race"], cwd=ROOT / "examples/goproxy", check=True)
        with running_service() as service, Cluster(3, optimised=True) as cluster:
            command = [program, "-hosts", ",".join(cluster.addresses), "-service", service.url]
            print("warming up the JVMs", flush=True)
            subprocess.run([*command, "-seconds", "0", "-warm-up", f"{options.warm_up}s"], check=True)
            for name, cycle in SCENARIOS.items():
                print(name, flush=True)
                race([*command, "-load=false", "-seconds", str(options.seconds)], cluster.nodes[-1], cycle)


if __name__ == "__main__":
    main()
