"""Runs the steps of surveys with no event loop, so that one implementation serves threads, gevent and asyncio."""

from collections.abc import Callable, Generator, Sequence
from math import inf
from typing import Protocol, TypeAlias, TypeVar


class Awaited(Protocol):
    done: bool


T = TypeVar("T")
Steps: TypeAlias = Generator[tuple[Sequence[Awaited], float], None, T]
"""A generator that yields what it waits for, and the time at which it stops waiting."""


class Task:
    def __init__(self, steps: Steps[None]) -> None:
        self.steps, self.done = steps, False
        self.awaited: Sequence[Awaited] = ()
        self.deadline = inf


class Tasks:
    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._on_error = on_error
        self._tasks: list[Task] = []

    def __bool__(self) -> bool:
        return bool(self._tasks)

    def start(self, steps: Steps[None]) -> Task:
        self._tasks.append(task := Task(steps))
        return task

    def run(self, now: float) -> float:
        """Resume each task that can go on, until none can. Returns the earliest deadline."""
        while ready := [task for task in self._tasks if now >= task.deadline or all(one.done for one in task.awaited)]:
            for task in ready:
                try:
                    task.awaited, task.deadline = next(task.steps)
                except Exception as error:
                    task.done = True
                    self._tasks.remove(task)
                    if not isinstance(error, StopIteration):
                        self._on_error(error)
        return min((task.deadline for task in self._tasks), default=inf)

    def cancel(self) -> None:
        while self._tasks:
            task = self._tasks.pop()
            task.done = True
            task.steps.close()
