"""Runs each job on standard input as a new pool process would, and prints what it imports on its own clock."""

import os
import sys
from contextlib import suppress
from functools import partial

from multiget.errors import BudgetExceededError, NotApplicableError
from multiget.http import Settings, create_app
from multiget.runtime import processes
from multiget.runtime.pool import jobs


class Parent:
    def set_deadline(self, seconds):
        self.loaded = set(sys.modules)


def report(topologies, route, body):
    parent = Parent()
    with suppress(BudgetExceededError, NotApplicableError):
        jobs.run(topologies, jobs.Job(route, long=True), body.encode(), parent)
    print(sorted(set(sys.modules) - parent.loaded), flush=True)


if __name__ == "__main__":
    topologies = create_app(Settings()).dispatcher.topologies
    for line in sys.stdin.read().splitlines():
        os.waitpid(processes.fork(partial(report, topologies, *line.split(" ", 1))), 0)
