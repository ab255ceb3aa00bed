"""From settings to a running service."""

import gc
import importlib
import os
import resource
import signal
import socket
import sys
from contextlib import suppress
from typing import Any

from app.http import create_app, logs, warmup
from app.http.access import Token
from app.http.named import read_named
from app.http.problems import StartupError
from app.http.supervisor import supervise
from app.http.worker import BACKLOG, Worker
from app.settings import Settings


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT. The port opens when the kernels are loaded, or sooner if they must be compiled."""
    _prepare_process(settings)
    token = Token.configured(settings)
    read_named(settings)  # A wrong path should not wait for a compile.
    with _bind(settings) as listener:
        if not warmup.stamp().exists():
            _listen(listener, settings)
            warmup.compile_kernels(settings, listener)
        _load_numba_without_blas()
        application = create_app(settings)
        application.api.openapi()  # A tenth of a second that would otherwise hold up requests.
        gc.freeze()  # What is loaded by now stays for good; a full collection over it would stall requests.
        gc.enable()
        _listen(listener, settings)
        host, port = listener.getsockname()[:2]
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        logs.info("ready", url=url, workers=settings.workers, topologies=list(settings.topology), token=bool(token))
        supervisor = os.getpid() if settings.workers > 1 else None

        def work(row: int) -> None:
            application.metrics.occupy(row)
            Worker(
                application,
                settings,
                on_drain=application.drain,
                on_sweep=lambda worker: application.metrics.mine.set(connections=len(worker.server_state.connections)),
                supervisor=supervisor,
            ).run([listener])

        if supervisor:
            supervise(work, application.metrics, listener)
        else:
            work(0)
    logs.info("stopped")


def compile_only(settings: Settings) -> None:
    """Fill the cache of compiled kernels, as when building an image."""
    logs.configure(settings)
    warmup.compile_kernels()


def _prepare_process(settings: Settings) -> None:
    logs.configure(settings)
    gc.disable()  # Loading makes many objects and no garbage.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(0))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Nothing here uses its threads, and they do not survive a fork.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * settings.max_connections + 256
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard) if hard >= 0 else wanted, hard))


def _load_numba_without_blas() -> None:
    """numba imports scipy.linalg just to see if it is there. No kernel uses it, and it costs each worker 20 MB."""
    modules: dict[str, Any] = sys.modules
    if modules.setdefault("scipy.linalg", None) is None:
        try:
            importlib.import_module("numba.np.arraymath")
        finally:
            del modules["scipy.linalg"]


def _bind(settings: Settings) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in settings.host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((settings.host.strip("[]"), settings.port))
    except (OSError, TypeError) as error:
        listener.close()
        raise _cannot_listen(settings, error) from None
    return listener


def _listen(listener: socket.socket, settings: Settings) -> None:
    try:
        listener.listen(BACKLOG)
    except OSError as error:
        raise _cannot_listen(settings, error) from None


def _cannot_listen(settings: Settings, error: Exception) -> StartupError:
    reason = getattr(error, "strerror", error)
    return StartupError(f"cannot listen on {settings.host} port {settings.port}: {reason}; see --host and --port")
