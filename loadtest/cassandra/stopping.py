"""Nodes that are stopped again and again. A process of its own does it, so that a busy client cannot delay it."""

import os
import select
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle


@contextmanager
def stopping(pids: Sequence[int], stopped: float, running: float) -> Iterator[None]:
    """Stop each in turn for `stopped` seconds, with `running` seconds before each stop."""
    command = [sys.executable, "-I", "-S", __file__, *map(str, [stopped, running, *pids])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout
        process.stdout.readline()
        yield


def _until_the_input_ends(pids: list[int], stopped: float, running: float) -> None:
    print(flush=True)
    for pid in cycle(pids):
        if select.select([sys.stdin], [], [], running)[0]:
            return
        try:
            os.kill(pid, signal.SIGSTOP)
            select.select([sys.stdin], [], [], stopped)
        finally:
            os.kill(pid, signal.SIGCONT)


if __name__ == "__main__":
    _until_the_input_ends([int(pid) for pid in sys.argv[3:]], float(sys.argv[1]), float(sys.argv[2]))
