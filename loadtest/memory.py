"""One worker's resident memory over a million requests, and then over 10,000 distinct topologies.

    python -m loadtest.memory

The topologies are far more than the cache holds, so memory rises until it is full and should then stay level.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from typing import Any

import httpx
import numpy as np

from loadtest import wrk
from loadtest.service import running_service

_SAMPLES = 10


def measure(requests: int = 1_000_000, topologies: int = 10_000) -> dict[str, Any]:
    """Pairs of how many have been sent and the worker's megabytes."""
    bodies = wrk.draw_bodies(2000)
    with running_service() as service, httpx.Client(base_url=service.url, timeout=60, trust_env=False) as client:
        worker = service.worker

        def sample(what: str, sent: int) -> tuple[int, float]:
            print(f"memory: {sent:,} {what}", file=sys.stderr)
            return sent, worker.memory_info().rss / 1e6

        sent, by_requests = 0, [sample("requests", 0)]
        while sent < requests:
            sent += wrk.run(service.url, bodies, 2).requests
            if sent >= min(requests, len(by_requests) * requests / _SAMPLES):
                by_requests.append(sample("requests", sent))
        by_topologies = []
        for sent, body in enumerate(_distinct_topologies(topologies), 1):
            client.post("/v1/partition", content=body).raise_for_status()
            if sent * _SAMPLES % topologies < _SAMPLES:
                by_topologies.append(sample("topologies", sent))
    return {"requests": by_requests, "topologies": by_topologies}


def _distinct_topologies(count: int) -> Iterator[bytes]:
    """Rings of 6 to 48 nodes with 16 tokens each. One in fifty has 256 tokens a node, and is built in the pool."""
    rng = np.random.default_rng(2)
    request = wrk.draw_request(rng) | {"loads": {}}
    for number in range(count):
        tokens = rng.integers(-(2**63), 2**63, (rng.integers(6, 49), 16 if number % 50 else 256)).tolist()
        servers = [{"name": f"node-{number}-{at}", "tokens": own} for at, own in enumerate(tokens)]
        yield json.dumps(request | {"topology": {"kind": "ring", "servers": servers, "replication": 3}}).encode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--requests", type=int, default=1_000_000)
    parser.add_argument("--topologies", type=int, default=10_000)
    for what, samples in measure(**vars(parser.parse_args())).items():
        for sent, megabytes in samples:
            print(f"{sent:10,} {what:10} {megabytes:6.1f} MB")


if __name__ == "__main__":
    main()
