"""Start a local cluster of real Cassandra nodes, and keep it until SIGTERM or Ctrl-C. CQL is on port 9042."""

import argparse
import json
import signal
import sys
from contextlib import suppress

from loadtest.cassandra import Cluster, NotInstalled
from loadtest.cassandra.java import VERSION


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m loadtest.cassandra", description=__doc__)
    parser.add_argument("--nodes", type=int, default=3, help="how many (default: 3)")
    parser.add_argument("--racks", type=int, default=1, help="how many racks they are spread over (default: 1)")
    parser.add_argument("--network", default="127.0.0", help="nodes are at NETWORK.1 and onwards (default: 127.0.0)")
    parser.add_argument("--quick-start", action="store_true", help="start sooner and run slower, as the tests do")
    options = parser.parse_args()
    if not 1 <= options.racks <= options.nodes <= 250:
        parser.error("give from 1 to 250 nodes, and from one rack to one for each node")
    if not options.network.startswith("127.") or options.network.count(".") != 2:
        parser.error("--network is the first three numbers of a loopback address, such as 127.0.1")

    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.default_int_handler)
    print(f"Starting Cassandra {VERSION}. The first time, Maven has to fetch it.", file=sys.stderr)
    cluster = Cluster(options.nodes, racks=options.racks, network=options.network, optimised=not options.quick_start)
    try:
        with suppress(KeyboardInterrupt), cluster:
            nodes = [{"address": node.address, "pid": node.pid} for node in cluster.nodes]
            print(json.dumps({"nodes": nodes}), flush=True)
            while True:
                signal.pause()
    except NotInstalled as lacking:
        sys.exit(f"Cassandra needs {lacking}, which is not installed")
    except (RuntimeError, TimeoutError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
