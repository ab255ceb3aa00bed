"""The first start of a server whose kernels did not come compiled. It stays alive, and not ready, meanwhile."""

import signal
import socket
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.types import Receive, Scope, Send

from multiget.errors import OverloadedError
from multiget.runtime import logs, ports, probes
from multiget.runtime.metrics import Metrics
from multiget.runtime.problems import Problem
from multiget.runtime.processes import STOP_SIGNALS
from multiget.runtime.worker import Drain, Worker
from multiget_solvers.kernels.loading import Compiler, import_installed, precompiled
from multiget_solvers.kernels.sources import kernel_modules


def ensure_compiled(listener: socket.socket | None = None) -> None:
    """Compile every kernel unless that is done. Meanwhile the socket answers /healthz, and all else with 503."""
    if precompiled():
        return
    started, modules = time.monotonic(), kernel_modules()
    compiler = Compiler(modules)
    if compiler.pid is None and compiler.succeeded():
        return
    try:
        if listener and compiler.pid:
            ports.listen([listener])
            _serve_while(compiler, listener)
        compiler.wait()
    finally:
        compiler.stop()
    if not compiler.succeeded():  # There is nowhere to keep them, or this shows what is wrong with one.
        import_installed(modules)
    logs.info("compiled", seconds=round(time.monotonic() - started, 1))


def _serve_while(compiler: Compiler, listener: socket.socket) -> None:
    worker = Worker(Metrics(1), Drain(0, 0))

    def watch() -> None:
        if not compiler.running():
            worker.stop()

    @asynccontextmanager
    async def opening(worker: Worker) -> AsyncIterator[None]:
        worker.on_sweep.append(watch)
        await worker.listen_http(listener.dup(), _starting)
        yield

    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    worker.run(opening)
    for number, handler in handlers.items():
        signal.signal(number, handler)
    if worker.draining or compiler.running():
        sys.exit(0)


async def _starting(scope: Scope, receive: Receive, send: Send) -> None:
    """The application while there are no kernels: alive, and not ready."""
    if scope["path"] == "/healthz":
        await probes.alive()(scope, receive, send)
    else:
        error = OverloadedError("the service is compiling its solvers, as it does once; /readyz says when it is done")
        await Problem.of(error).send(send)
