"""One call of each workload: it is timed, and every value that it reads is checked."""

import random
import time
from collections.abc import Callable
from typing import Any

from loadtest.deployments import Deployment
from loadtest.reads.clients import is_ours, multi_get
from loadtest.reads.scenarios import FIELDS, Scenario, values_of

WRITE_RATIO = 0.1
"""In the workload with writes, the share of all the keys read or written that are written."""
_VERSION_BYTES = 8


def store(deployment: Deployment, values: dict[str, Any]) -> None:
    """Write strings or hashes, and wait until the replicas have them."""
    pipelines = {node: node.admin.pipeline(transaction=False) for node in deployment.primaries}
    for key, value in values.items():
        pipeline = pipelines[deployment.shard_of(key)[0]]
        if isinstance(value, list):
            pipeline.hset(key, mapping=dict(zip(FIELDS, value, strict=True)))
        else:
            pipeline.set(key, value)
    for pipeline in pipelines.values():
        pipeline.execute()
    deployment.settle()


def checked(values: dict[str, Any], keys: list[str], started: float, found: Any, miss: Any = None) -> float:
    """The milliseconds since `started`, if `found` is right."""
    ms = (time.perf_counter() - started) * 1000
    if list(found) != [values.get(key, miss) for key in keys]:
        raise AssertionError("a client read wrong values")
    return ms


def timed_calls(scenario: Scenario, clients: dict[str, Any]) -> Callable[[str, list[str]], float]:
    """A function from a client's name and a multi-get to its milliseconds."""
    values, hashes = values_of(scenario.scale, scenario.workload), scenario.workload == "hashes"
    reads = {name: multi_get(client, hashes) for name, client in clients.items()}
    miss = [None] * len(FIELDS) if hashes else None
    # For each key, the client that wrote it last and the value that it wrote: the first value with a version after it.
    written: dict[str, tuple[str, bytes]] = {}

    def read(name: str, keys: list[str]) -> float:
        return checked(values, keys, time.perf_counter(), reads[name](keys), miss)

    def read_and_write(name: str, keys: list[str]) -> float:
        """Only the read is timed. Any version will do, except that our client must see its own last write."""
        started = time.perf_counter()
        found = reads[name](keys)
        ms = (time.perf_counter() - started) * 1000
        for key, value in zip(keys, found, strict=True):
            first = values.get(key)
            if value != first and (value is None or value[:-_VERSION_BYTES] != first):
                raise AssertionError("a client read wrong values")
            if is_ours(name) and key in written and written[key][0] == name and value != written[key][1]:
                raise AssertionError("the client did not see its own write")
        chance = random.Random(keys[0])  # Every client writes the same keys.
        present = [key for key in keys if key in values]
        for key in present:
            if chance.random() < WRITE_RATIO / (1 - WRITE_RATIO) * len(keys) / len(present):
                written[key] = name, values[key] + random.randbytes(_VERSION_BYTES)
                clients[name].set(key, written[key][1])
        return ms

    return read_and_write if scenario.workload == "writes" else read
