"""The process that starts the workers, passes signals on to them, and replaces one that ends or hangs."""

import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from multiget.runtime import logs
from multiget.runtime.metrics import Metrics
from multiget.runtime.processes import STOP_SIGNALS, end_with, fork
from multiget.runtime.worker import Drain, Lifespan, Worker

_POLL_SECONDS = 0.05
# A worker that keeps ending is started no more often than this.
_RESTART_SECONDS = 1.0
# A worker sends a heartbeat with each answer and four a second besides. No one step of its takes a tenth of this.
_HUNG_SECONDS = 6.0


@dataclass
class _Child:
    row: int
    heartbeats: float = 0.0
    silent_seconds: float = 0.0


def run_workers(lifespan: Lifespan, metrics: Metrics, drain: Drain, *ports: Sequence[socket.socket]) -> None:
    """Run `metrics.workers` workers until a signal has ended them. Each of `ports` has a socket for each worker.

    Even a single worker is a child process, because a process that hangs cannot replace itself.
    """
    supervisor = os.getpid()

    def work(row: int) -> None:
        end_with(supervisor)  # An orphan would keep the port from the instance that replaces this one.
        Worker(metrics, drain, row, supervisor).run(lifespan)

    _supervise(work, metrics, ports)
    logs.info("stopped")


def _supervise(work: Callable[[int], None], metrics: Metrics, ports: Sequence[Sequence[socket.socket]]) -> None:
    """The sockets stay open here, so connections that wait for a lost worker are served by its replacement."""
    signals: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, frame: signals.append(number))
    running: dict[int, _Child] = {}
    started = [-_RESTART_SECONDS] * metrics.workers
    forwarded, forced = 0, False
    while running or not signals:
        for row in set(range(metrics.workers)) - {worker.row for worker in running.values()}:
            if not signals and time.monotonic() >= started[row] + _RESTART_SECONDS:
                started[row] = time.monotonic()
                try:
                    running[fork(partial(work, row), keep=[port[row].fileno() for port in ports])] = _Child(row)
                except OSError as error:
                    logs.warning("cannot start a worker", reason=error.strerror)
        slept = time.monotonic()
        time.sleep(_POLL_SECONDS)
        # The cap keeps a pause of the whole machine or container from counting against the workers.
        _kill_hung(running, metrics, min(time.monotonic() - slept, 4 * _POLL_SECONDS))
        while forwarded < len(signals):
            for listener in (listener for port in ports for listener in port):
                listener.close()
            forced |= forwarded > 0 and signals[forwarded] == signal.SIGINT
            for pid in running:
                os.kill(pid, signal.SIGKILL if forced else signals[forwarded])
            forwarded += 1
        # Reap any child: as a container's first process, this one also inherits a killed worker's pool.
        while running and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            pid, status = ended
            if pid in running:
                metrics.release(row := running.pop(pid).row)
                if not signals:
                    metrics.restarts.rows[row][0] += 1.0
                    logs.warning("a worker has ended", worker=pid, exit_code=os.waitstatus_to_exitcode(status))
    if forced:
        sys.exit(128 + signal.SIGINT)


def _kill_hung(running: dict[int, _Child], metrics: Metrics, elapsed: float) -> None:
    for pid, worker in running.items():
        heartbeats = metrics.heartbeats.rows[worker.row][0]
        worker.silent_seconds = worker.silent_seconds + elapsed if heartbeats == worker.heartbeats else 0.0
        worker.heartbeats = heartbeats
        if worker.silent_seconds > _HUNG_SECONDS:
            logs.warning("a worker hangs, and is killed", worker=pid, seconds=round(worker.silent_seconds, 1))
            os.kill(pid, signal.SIGKILL)
            worker.silent_seconds = 0.0
