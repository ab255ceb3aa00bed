"""What the drop-in client costs when nothing is wrong: in very long calls, and in commands that it only passes on."""

import asyncio
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from itertools import count
from typing import Any

import numpy as np
import redis
import redis.asyncio

import multiget.redis
import multiget.redis.asyncio
from loadtest.deployments import Cluster, Deployment
from loadtest.reads.clients import connect, multi_get
from loadtest.reads.scenarios import SMALL, Workload, values_of
from loadtest.reads.workloads import checked, store

LENGTHS = (100, 1_000, 10_000)
ROUNDS, COMMANDS_PER_ROUND = 21, 200
_VALUE = bytes(330)


def long_calls(
    cluster: Cluster, workload: Workload, seed: int, effort: float
) -> dict[int, dict[str, tuple[float, float]]]:
    """Keys in a call → client → the median milliseconds, and the most bytes that Python held during a call."""
    lengths = [max(round(length * min(effort, 1)), 1) for length in LENGTHS]
    values = {f"long:{key}": value for key, value in values_of(SMALL, workload, max(lengths)).items()}
    store(cluster, values)
    rng, results = np.random.default_rng(seed), {}
    with ExitStack() as stack:
        clients = connect(stack, cluster.primaries[0].port)
        reads = {name: multi_get(client, workload == "hashes") for name, client in clients.items()}
        for length in lengths:
            times = defaultdict(list)
            for _ in range(1 + max(round(5 * effort * (max(lengths) / length) ** 0.5), 1)):
                keys = rng.choice(list(values), length, replace=False).tolist()
                for name in rng.permutation(list(reads)).tolist():
                    times[name].append(checked(values, keys, time.perf_counter(), reads[name](keys)))
            results[length] = {name: (np.median(times[name][1:]), _peak(reads[name], keys)) for name in reads}
    return results


def _peak(read: Callable[[list[str]], object], keys: list[str]) -> int:
    tracemalloc.start()
    try:
        read(keys)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def single_commands(deployment: Deployment, effort: float) -> dict[str, dict[str, tuple[float, float]]]:
    """Class → command → redis-py's microseconds of CPU, and the drop-in client's CPU over redis-py's."""
    name = "RedisCluster" if isinstance(deployment, Cluster) else "Redis"
    address = {"host": deployment.primaries[0].host, "port": deployment.primaries[0].port}

    def send(client: Any, command: str, calls: list[tuple[Any, ...]]) -> None:
        for arguments in calls:
            getattr(client, command)(*arguments)

    async def send_async(client: Any, command: str, calls: list[tuple[Any, ...]]) -> None:
        for arguments in calls:
            await getattr(client, command)(*arguments)

    async def connect_async() -> list[Any]:
        clients = [await getattr(classes, name)(**address) for classes in (redis.asyncio, multiget.redis.asyncio)]
        await clients[1].reader.wait_until_ready()
        return clients

    with getattr(redis, name)(**address) as stock, getattr(multiget.redis, name)(**address) as ours, ours.reader:
        ours.reader.wait_until_ready()
        results = {name: _compare_cpu(stock, ours, send, effort)}
    with asyncio.Runner() as runner, ExitStack() as stack:
        stock, ours = runner.run(connect_async())
        for client in (stock, ours):
            stack.callback(lambda client=client: runner.run(client.aclose()))
        results[f"asyncio.{name}"] = _compare_cpu(stock, ours, lambda *call: runner.run(send_async(*call)), effort)
    return results


def _compare_cpu(stock: Any, ours: Any, send: Callable[..., None], effort: float) -> dict[str, tuple[float, float]]:
    """The two take turns, and each SET is of a new key. The CPU is the whole process's, background threads included."""
    numbers, seconds = count(), defaultdict(list)
    for turn in range(1 + max(round(ROUNDS * effort), 1)):
        for client in (stock, ours) if turn % 2 else (ours, stock):
            keys = [f"single:{next(numbers)}" for _ in range(COMMANDS_PER_ROUND)]
            for command, calls in [("set", [(key, _VALUE) for key in keys]), ("get", [(key,) for key in keys])]:
                started = time.process_time()
                send(client, command, calls)
                seconds[command, client is ours].append(time.process_time() - started)
    results = {}
    for command in ("get", "set"):
        theirs, mine = (np.array(seconds[command, is_ours][1:]) for is_ours in (False, True))
        results[command.upper()] = np.median(theirs) / COMMANDS_PER_ROUND * 1e6, np.median(mine / theirs)
    return results
