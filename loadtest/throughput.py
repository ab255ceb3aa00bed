"""One worker's requests a second, beside a stock FastAPI route and an ASGI handler that does nothing.

    python -m loadtest.throughput

All three get the same 2,000 bodies in rotation from wrk: 100 keys with varied costs, on 12 loaded servers. They
take turns, so that a change in the machine's speed falls on all alike.
"""

import argparse
import statistics
import sys
import time
from contextlib import ExitStack
from typing import Any

from loadtest import wrk
from loadtest.service import running_service

PROGRAMS = {
    "multiget": ("-m", "multiget", "serve"),
    "stock": ("-m", "loadtest.yardsticks", "stock"),
    "nothing": ("-m", "loadtest.yardsticks", "nothing"),
}


def measure(rounds: int = 5, seconds: int = 2) -> dict[str, Any]:
    """Medians over the rounds. Ratios are taken within each round."""
    bodies = wrk.draw_bodies(2000)
    rates: dict[str, list[float]] = {name: [] for name in PROGRAMS}
    cpu: dict[str, list[float]] = {name: [] for name in PROGRAMS}
    with ExitStack() as stack:
        services = {name: stack.enter_context(running_service(program=program)) for name, program in PROGRAMS.items()}
        processes = {name: service.worker for name, service in services.items()}
        for service in services.values():
            wrk.run(service.url, bodies, 1)
        for done in range(rounds):
            print(f"throughput: round {done + 1} of {rounds}", file=sys.stderr)
            for name, service in services.items():
                before = sum(processes[name].cpu_times()[:2])
                run = wrk.run(service.url, bodies, seconds)
                rates[name].append(run.requests / run.seconds)
                cpu[name].append((sum(processes[name].cpu_times()[:2]) - before) / run.requests * 1e6)
        ours = processes["multiget"]
        resident = sum(process.memory_info().rss for process in (ours, *ours.children(recursive=True)))

    def ratio(other: str) -> float:
        return statistics.median(mine / theirs for mine, theirs in zip(rates["multiget"], rates[other], strict=True))

    return {
        "requests_per_second": {name: statistics.median(each) for name, each in rates.items()},
        "cpu_us": {name: statistics.median(each) for name, each in cpu.items()},
        "over_stock": ratio("stock"),
        "over_nothing": ratio("nothing"),
        "resident_mb": resident / 1e6,
        "second_start_seconds": statistics.median(_start_seconds() for _ in range(3)),
    }


def _start_seconds() -> float:
    """From the command to /readyz, with the kernels compiled before."""
    started = time.perf_counter()
    with running_service():
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2, help="for each server in each round")
    found = measure(**vars(parser.parse_args()))
    for name, rate in found["requests_per_second"].items():
        print(f"{name:9} {rate:8,.0f} requests a second {found['cpu_us'][name]:6.1f} µs of CPU each")
    print(f"multiget serves {found['over_stock']:.2f} × stock FastAPI and {found['over_nothing']:.2f} × doing nothing")
    print(f"at rest it holds {found['resident_mb']:.0f} MB; a second start takes {found['second_start_seconds']:.2f} s")


if __name__ == "__main__":
    main()
