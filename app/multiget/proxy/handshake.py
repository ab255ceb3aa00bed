"""A TLS connection during its handshake. It already counts against `--max-connections`, and has a time limit."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from multiget.proxy.access import Certificate
from multiget.proxy.callers import Callers

_TIMEOUT_SECONDS = 10.0
_OVER_LIMIT = 64  # This many past the limit may still finish a handshake, so that they can be told of the limit.


class TlsHandshake(asyncio.Protocol):
    """It stands among the worker's connections until the `Caller` has taken its place."""

    held_bytes = unfinished_bytes = 0

    def __init__(self, callers: Callers, certificate: Certificate, caller: Callable[[], asyncio.Protocol]) -> None:
        self._callers, self._certificate, self._caller = callers, certificate, caller

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """The socket moves to a new transport: uvloop would read from this one before `start_tls` could."""
        try:
            if len(self._callers.connections) >= self._callers.settings.max_connections + _OVER_LIMIT:
                self._callers.metrics.closed("connections")
                return
            accepted = socket.socket(fileno=os.dup(transport.get_extra_info("socket").fileno()))
        finally:
            cast(asyncio.Transport, transport).abort()
        self._callers.connections.add(self)
        self._task = asyncio.create_task(self._handshake(accepted))
        self._task.add_done_callback(lambda _: self._callers.connections.discard(self))

    async def _handshake(self, accepted: socket.socket) -> None:
        with suppress(OSError):
            await asyncio.get_running_loop().connect_accepted_socket(
                self._caller, accepted, ssl=self._certificate.context, ssl_handshake_timeout=_TIMEOUT_SECONDS
            )

    def check_timeouts(self, elapsed: float) -> None:
        """The event loop enforces the handshake's time limit."""

    def close_if_idle(self) -> None:
        self._task.cancel()
