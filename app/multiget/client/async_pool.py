"""Kept-alive connections for asyncio."""

import asyncio
import time
from typing import cast

from multiget.client.wire import Address, ResponseParser

MAX_CONNECTIONS = 64
"""Further calls wait for a free connection, within their time-out. Tasks are cheap, and file descriptors are not."""


class _Connection(asyncio.Protocol):
    def __init__(self) -> None:
        self.parser = ResponseParser()
        self._reply: asyncio.Future[tuple[int, bytes]] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def request(self, message: bytes) -> asyncio.Future[tuple[int, bytes]]:
        if self.transport.is_closing():
            raise ConnectionError("the connection closed before the request")
        self._reply = asyncio.get_running_loop().create_future()
        self.transport.write(message)
        return self._reply

    def data_received(self, data: bytes) -> None:
        if self._reply is None or self._reply.done():
            self.transport.abort()  # No request is waiting for a reply.
            return
        try:
            if reply := self.parser.feed(data):
                self._reply.set_result(reply)
        except ConnectionError as error:
            self._reply.set_exception(error)

    def connection_lost(self, exc: Exception | None) -> None:
        self.data_received(b"")


class AsyncPool:
    """A call has a connection to itself. The pool belongs to one event loop at a time."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._idle: list[_Connection] = []
        self._slots = asyncio.Semaphore(MAX_CONNECTIONS)
        self._loop: asyncio.AbstractEventLoop | None = None

    async def request(self, message: bytes, deadline: float) -> tuple[int, bytes]:
        loop, address = asyncio.get_running_loop(), self._address
        if loop is not self._loop:
            if self._loop and self._loop.is_running():
                raise RuntimeError("an AsyncClient serves one event loop at a time; make one for each")
            self._loop, self._idle, self._slots = loop, [], asyncio.Semaphore(MAX_CONNECTIONS)
        async with asyncio.timeout(deadline - time.monotonic()), self._slots:
            if self._idle:
                try:
                    # Take the connection that was used last, so that a resent topology reaches the worker that asked.
                    return await self._send(self._idle.pop(), message)
                except ConnectionError:
                    self._drop_idle()  # It was closed while idle, and the others have been idle for longer.
            _, connection = await loop.create_connection(_Connection, address.host, address.port, ssl=address.tls)
            return await self._send(connection, message)

    async def close(self) -> None:
        self._drop_idle()
        await asyncio.sleep(0)  # The loop closes the sockets in its next iteration.

    def _drop_idle(self) -> None:
        while self._idle:
            self._idle.pop().transport.abort()

    async def _send(self, connection: _Connection, message: bytes) -> tuple[int, bytes]:
        try:
            reply = await connection.request(message)
        except BaseException:
            connection.transport.abort()  # Its answer may yet come, and must not be taken for the next call's.
            raise
        if connection.parser.reusable:
            self._idle.append(connection)
        else:
            connection.transport.abort()
        return reply
