"""From settings to a running endpoint."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from importlib import import_module

from multiget.proxy import access
from multiget.proxy.settings import METRICS_PORT, ProxySettings
from multiget.redis.urls import Store, UnreachableError
from multiget.runtime import allocator, first_start, logs, ports, processes
from multiget.runtime.errors import StartupError
from multiget.runtime.probes import Probes
from multiget.runtime.secret import Secret
from multiget.runtime.supervisor import run_workers
from multiget.runtime.worker import Drain, Worker

# How long callers have to read their replies in a drain, after the last read has timed out.
_FLUSH_SECONDS = 10


def serve(url: str, settings: ProxySettings) -> None:
    """Serve until SIGTERM or SIGINT. The port opens once the kernels are loaded and the store has answered."""
    processes.prepare(settings.log_format, settings.log_level, 2 * settings.max_connections)
    store = Store.at(url, settings.redis_password_file)
    password = Secret.load(settings.password, settings.password_file, "MULTIGET_PROXY_PASSWORD")
    certificate = access.Certificate(settings.tls_cert_file, settings.tls_key_file) if settings.tls_cert_file else None
    with ExitStack() as stack:
        listeners = stack.enter_context(ports.bound(settings.host, settings.port, settings.workers))
        if password is None:
            access.refuse_if_open(listeners[0], settings)
        # A wrong password should not wait for a compile. A store that is still starting is waited for by the workers.
        with suppress(UnreachableError):
            store.ask(("COMMAND",))
        metrics_port = _open_metrics_port(settings, stack)
        logs.info("starting", metrics=f"http://{ports.address(metrics_port)}/metrics", workers=settings.workers)
        first_start.ensure_compiled(metrics_port)
        with allocator.loading():
            import_module("multiget.redis.core")  # The kernels, once for all workers.
            from multiget.proxy.endpoint import Endpoint, Setup, planner_of
            from multiget.proxy.metrics import EndpointMetrics

        allocator.keep_freed_memory()
        try:
            planner_of(settings)
        except ValueError as error:
            raise StartupError(f"--planner: {error}") from None
        metrics = EndpointMetrics(settings.workers, settings.planner_cluster)
        setup = Setup(settings, store, password, certificate, metrics)

        @asynccontextmanager
        async def lifespan(worker: Worker) -> AsyncIterator[None]:
            endpoint = Endpoint(setup, worker, listeners[worker.row])

            async def run() -> None:
                try:
                    await endpoint.run()
                except Exception:
                    logs.exception("the endpoint has failed")
                    worker.stop()

            await worker.listen_http(metrics_port, Probes(worker.metrics, lambda: endpoint.why_not_ready))
            running = asyncio.create_task(run())
            yield
            running.cancel()
            await asyncio.wait([running])

        drain = Drain(settings.drain_seconds, settings.timeout + _FLUSH_SECONDS)
        run_workers(lifespan, metrics.registry, drain, listeners, [metrics_port] * settings.workers)


def _open_metrics_port(settings: ProxySettings, stack: ExitStack) -> socket.socket:
    """One socket for all workers, any of which can answer for the rest."""

    def opened(port: int) -> socket.socket:
        host = settings.metrics_host or settings.host
        listeners = stack.enter_context(ports.bound(host, port, 1, "--metrics-host and --metrics-port"))
        ports.listen(listeners)
        return listeners[0]

    if settings.metrics_port is not None:
        return opened(settings.metrics_port)
    try:
        return opened(METRICS_PORT)
    except StartupError:
        listener = opened(0)
        logs.warning("the usual port for metrics is taken; see --metrics-port", port=METRICS_PORT)
        return listener
