"""One worker's endpoint: its reader, and the port that opens once a node that the store lists has answered."""

import asyncio
import os
import socket
import time
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import redis

from multiget.client import AsyncClient
from multiget.errors import MultigetError
from multiget.proxy.access import Certificate
from multiget.proxy.caller import Caller
from multiget.proxy.callers import Callers
from multiget.proxy.handshake import TlsHandshake
from multiget.proxy.metrics import EndpointMetrics
from multiget.proxy.routing import Router
from multiget.proxy.session import ServerInfo, Session
from multiget.proxy.settings import ProxySettings
from multiget.redis import AsyncReader
from multiget.redis.command_table import CommandTable
from multiget.redis.relay import Relay
from multiget.redis.urls import Store
from multiget.runtime import logs, ports
from multiget.runtime.secret import Secret
from multiget.runtime.worker import Worker

_RETRY_SECONDS = 1.0
_STATS_SECONDS = 1.0
_NOT_READY = "the endpoint has not reached the store yet"


@dataclass(frozen=True)
class Setup:
    """What is read and checked once, before the workers start."""

    settings: ProxySettings
    store: Store
    password: Secret | None
    certificate: Certificate | None
    metrics: EndpointMetrics


def planner_of(settings: ProxySettings) -> AsyncClient | None:
    if not settings.planner:
        return None
    token = settings.planner_token.get_secret_value().strip() if settings.planner_token else None
    return AsyncClient(settings.planner, token=token, cluster=settings.planner_cluster)


class Endpoint:
    def __init__(self, setup: Setup, worker: Worker, listener: socket.socket) -> None:
        self.why_not_ready: str | None = _NOT_READY
        self._setup, self._worker, self._listener = setup, worker, listener
        self._port, self._started = listener.getsockname()[1], time.monotonic()

    async def run(self) -> None:
        """Reach the store, open the port, and keep the metrics current until cancelled."""
        settings = self._setup.settings
        hello, commands, client = await self._reach_store()
        async with AsyncReader(client, planner=planner_of(settings), **settings.reader_options) as reader:
            await self._wait_for(reader)
            relay = Relay(reader, settings.max_reply_bytes)
            router = Router(relay, CommandTable(commands), settings)
            self._server, self._version = (hello[hello.index(name) + 1] for name in (b"server", b"version"))
            if not self._worker.draining:
                await self._open(router)
            while True:
                self._setup.metrics.update(reader.stats(), relay.counters)
                await asyncio.sleep(_STATS_SECONDS)

    async def _reach_store(self) -> tuple[list[Any], list[Any], Any]:
        """The store's replies to HELLO and COMMAND, and a client of it."""
        store = self._setup.store
        while True:
            try:
                hello, commands = await asyncio.to_thread(store.ask, ("HELLO", 2), ("COMMAND",))
                return hello, commands, await asyncio.to_thread(store.async_client)
            except MultigetError as error:
                self._still_waiting(error.detail)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _wait_for(self, reader: AsyncReader) -> None:
        """The address that was given may answer while none of those that the store lists does, as behind NAT."""
        while True:
            try:
                if await reader.wait_until_ready(_RETRY_SECONDS):
                    return
            except redis.RedisError:  # A node refuses the password, which may be in the middle of a rotation.
                await asyncio.sleep(_RETRY_SECONDS)
            if problems := reader.stats()["problems"]:
                self._still_waiting("; ".join(problems))

    def _still_waiting(self, reason: str) -> None:
        if self.why_not_ready != (why := f"{_NOT_READY}: {reason}"):
            self.why_not_ready = why
            logs.warning("waiting for the store", reason=reason)

    async def _open(self, router: Router) -> None:
        setup, numbers = self._setup, count(1)
        callers = Callers(setup.settings, setup.metrics, self._worker.connections)
        self._worker.on_sweep.append(callers.check_memory)
        for reload in [secret.reload for secret in (setup.password, setup.certificate) if secret]:
            reload()  # A worker that replaces another starts with what was read when the endpoint started.
            self._worker.on_sweep.append(reload)
        server = ServerInfo(self._server, self._version, setup.store.database, setup.password, self._describe)

        def caller() -> Caller:
            return Caller(callers, router, Session(server, next(numbers)))

        factory = partial(TlsHandshake, callers, setup.certificate, caller) if setup.certificate else caller
        await self._worker.listen(self._listener, factory)
        self.why_not_ready = None
        url = f"{'rediss' if setup.certificate else 'redis'}://{ports.address(self._listener)}"
        logs.info("ready", url=url, store=str(setup.store), password=bool(setup.password))

    def _describe(self) -> dict[str, dict[str, object]]:
        """INFO: the fields that clients look for as they connect."""
        # Valkey gives the version of Redis that it came from, and then its own.
        versions = {"redis_version": "7.2.4", f"{self._server.decode()}_version": self._version.decode()}
        process = {"process_id": os.getpid(), "tcp_port": self._port}
        uptime = {"uptime_in_seconds": int(time.monotonic() - self._started)}
        return {
            "Server": {**versions, "redis_mode": "standalone", **process, **uptime},
            "Clients": {"connected_clients": len(self._worker.connections)},
            "Persistence": {"loading": 0},
            "Replication": {"role": "master", "connected_slaves": 0},
            "Cluster": {"cluster_enabled": 0},
        }
