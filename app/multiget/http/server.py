"""From settings to a running service."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from functools import partial

from multiget.http.access import Token
from multiget.http.named_topologies import read_named
from multiget.runtime import allocator, first_start, logs, ports, processes
from multiget.runtime.probes import Probes
from multiget.runtime.supervisor import run_workers
from multiget.runtime.worker import Drain, Worker
from multiget.settings import Settings


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT. The port opens when the kernels are loaded, or sooner if they must be compiled."""
    processes.prepare(settings.log_format, settings.log_level, 2 * settings.max_connections)
    token = Token.configured(settings)
    read_named(settings, quiet=True)  # A wrong path should not wait for a compile.
    with ExitStack() as stack:
        listeners = stack.enter_context(ports.bound(settings.host, settings.port, settings.workers))
        metrics_listeners = []
        if settings.metrics_port is not None:
            metrics_listeners = stack.enter_context(
                ports.bound(settings.host, settings.metrics_port, settings.workers, "--metrics-port")
            )
        first_start.ensure_compiled(listeners[0])
        with allocator.loading():
            from multiget.http.application import Application
            from multiget.http.connection import Connection

            application = Application(settings)
            application.api.openapi()  # A tenth of a second that would otherwise delay requests.
        dispatcher = application.dispatcher
        ports.listen(listeners + metrics_listeners)
        url = f"http://{ports.address(listeners[0])}"
        logs.info("ready", url=url, workers=settings.workers, topologies=list(settings.topology), token=bool(token))

        @asynccontextmanager
        async def lifespan(worker: Worker) -> AsyncIterator[None]:
            dispatcher.learners.attach_metrics()
            worker.on_sweep += [dispatcher.learners.publish_next, dispatcher.pool.affinity.apply]
            if dispatcher.token is not None:
                dispatcher.token.reload()  # A replacement worker inherits the token that was read at start-up.
                worker.on_sweep.append(dispatcher.token.reload)
            await worker.listen(listeners[worker.row], partial(Connection, application, worker))
            if metrics_listeners:
                await worker.listen_http(metrics_listeners[worker.row], Probes(worker.metrics))
            yield
            dispatcher.pool.close()

        longest_request = settings.pool_wait_seconds + settings.max_budget_ms / 1000 + settings.overrun_seconds
        drain = Drain(settings.drain_seconds, longest_request + settings.transfer_seconds)
        run_workers(lifespan, dispatcher.registry, drain, *filter(None, (listeners, metrics_listeners)))


def compile_only(settings: Settings) -> None:
    """Fill the cache of compiled kernels, as when building an image."""
    logs.configure(settings.log_format, settings.log_level)
    first_start.ensure_compiled()
