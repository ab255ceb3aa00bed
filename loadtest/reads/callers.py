"""Threads, tasks or processes that share out a stream of multi-gets, time each, and check every value.

Each kind yields the clients' names, and a function from a name and a stream to the calls' milliseconds.
"""

import asyncio
import gc
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection

from loadtest.reads.clients import connect, connect_async
from loadtest.reads.scenarios import Scenario, values_of
from loadtest.reads.workloads import checked, timed_calls
from loadtest.service import running_service

Callers = tuple[list[str], Callable[[str, list[list[str]]], list[float]]]


@contextmanager
def threads(scenario: Scenario, port: int, planner: str | None = None) -> Iterator[Callers]:
    with ExitStack() as stack:
        clients = connect(stack, port, scenario.clustered, scenario.other_policies, planner)
        call = timed_calls(scenario, clients)
        each = stack.enter_context(ThreadPoolExecutor(scenario.callers)).map if scenario.callers > 1 else map
        gc.freeze()  # A full collection would fall on whichever client was running.
        yield list(clients), lambda name, stream: list(each(partial(call, name), stream))


@contextmanager
def tasks(scenario: Scenario, port: int) -> Iterator[Callers]:
    values = values_of(scenario.scale)

    async def caller(name: str, stream: Iterator[list[str]]) -> list[float]:
        mget = clients[name].mget_nonatomic
        return [checked(values, keys, time.perf_counter(), await mget(keys)) for keys in stream]

    async def turn(name: str, stream: Iterator[list[str]]) -> list[float]:
        took = await asyncio.gather(*(caller(name, stream) for _ in range(scenario.callers)))
        return [ms for one in took for ms in one]

    with asyncio.Runner() as runner:
        stack = AsyncExitStack()
        try:
            clients = runner.run(connect_async(stack, port))
            gc.freeze()
            yield list(clients), lambda name, stream: runner.run(turn(name, iter(stream)))
        finally:
            runner.run(stack.aclose())


@contextmanager
def processes(scenario: Scenario, port: int) -> Iterator[Callers]:
    def turn(name: str, stream: list[list[str]]) -> list[float]:
        for at, pipe in enumerate(pipes):
            pipe.send((name, stream[at :: len(pipes)]))
        return [ms for pipe in pipes for ms in pipe.recv()]

    context, pipes, workers = multiprocessing.get_context("spawn"), [], []
    with running_service() as service:
        try:
            for _ in range(scenario.callers):
                ours, theirs = context.Pipe()
                workers.append(context.Process(target=_work, args=(theirs, scenario, port, service.url), daemon=True))
                workers[-1].start()
                theirs.close()
                pipes.append(ours)
            names, *_ = [pipe.recv() for pipe in pipes]
            yield names, turn
        finally:
            for pipe in pipes:
                pipe.close()
            for worker in workers:
                worker.join()
    assert not any(worker.exitcode for worker in workers), "a process failed"


def _work(pipe: Connection, scenario: Scenario, port: int, planner: str) -> None:
    with threads(replace(scenario, callers=1), port, planner) as (names, turn):
        pipe.send(names)
        while True:
            try:
                order = pipe.recv()
            except EOFError:
                return
            pipe.send(turn(*order))


KINDS = {"thread": threads, "task": tasks, "process": processes}
