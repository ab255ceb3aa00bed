"""Race the drop-in client against redis-py and valkey-glide on a real cluster of three shards and three copies.

python -m loadtest.reads [--write] [PART ...]

A part is a table of docs/race.md, or one of its columns. Limits on links need Linux, `tc` and user namespaces.
"""

import argparse

from loadtest.deployments import Cluster, Replicated
from loadtest.reads.conditions import enter_private_network
from loadtest.reads.scenarios import HEADLINE, PUBLISHED, TABLES, values_of

LONG_CALLS = {"lengths": ("strings", "keys"), "pipelines": ("hashes", "reads")}
PAGE_PARTS = [*PUBLISHED, *LONG_CALLS, "single"]
PARTS = [*PAGE_PARTS, "scenarios", *(name for table in TABLES.values() for name in table)]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; the page's by default")
    parser.add_argument("--write", action="store_true", help="put each whole table in the docs, and draw the plot")
    parser.add_argument("--effort", type=float, default=1, help="times the usual number of calls")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    parts, seed, effort = set(options.parts or PAGE_PARTS), options.seed, options.effort
    if unknown := parts.difference(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    chosen = {title: [one for name, one in table.items() if {title, name} & parts] for title, table in TABLES.items()}
    scenarios = [one for table in chosen.values() for one in table]
    if any(one.megabits for one in scenarios):
        enter_private_network()

    from loadtest.reads import costs, measure, page, workloads  # Only now, or they would be loaded twice.

    with Cluster(shards=3, copies=3) as cluster, Replicated(copies=3) as unsharded:
        stores = {True: cluster, False: unsharded}
        for clustered, scale, workload in {(one.clustered, one.scale, one.workload) for one in scenarios}:
            workloads.store(stores[clustered], values_of(scale, workload))
        info = cluster.nodes[0].admin.info("server")
        server = f"Valkey {info['valkey_version']}" if "valkey_version" in info else f"Redis {info['redis_version']}"

        def publish(title: str, text: str, whole: bool = True) -> None:
            print(text, end="\n\n", flush=True)
            if options.write and whole:
                page.write(title, text)

        for title, table in chosen.items():
            if results := {one: measure.race(one, stores[one.clustered], seed, effort) for one in table}:
                whole = len(table) == len(PUBLISHED.get(title, ()))
                publish(title, page.latencies(results), whole)
                if options.write and whole and title == HEADLINE:
                    page.draw(results)
                    page.write("headline", page.headline(results), page.README)
        for title, (workload, what) in LONG_CALLS.items():
            if title in parts:
                publish(title, page.lengths(costs.long_calls(cluster, workload, seed, effort), what))
        if "single" in parts:
            ratios = costs.single_commands(unsharded, effort) | costs.single_commands(cluster, effort)
            publish("single", page.single_commands(ratios))
        publish("machine", page.machine(server))
