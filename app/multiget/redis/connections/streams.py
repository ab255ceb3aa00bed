"""A connection on an asyncio transport."""

import asyncio
from typing import Any

from multiget.redis.connections.access import Address, Connector
from multiget.redis.connections.connection import Connection
from multiget.redis.connections.server import Server


class StreamConnection(Connection, asyncio.Protocol):
    """`protocol` is the version of RESP that it must speak, if that matters."""

    def __init__(
        self,
        connector: Connector,
        address: Address,
        server: Server | None,
        protocol: int | None,
        every: set["StreamConnection"],
    ) -> None:
        super().__init__(address, server)
        self._writer: Any = None
        self._transport: Any = None
        self._every = every
        every.add(self)
        self.connecting = asyncio.create_task(self._connect(connector, protocol), name="multiget")

    async def _connect(self, connector: Connector, protocol: int | None) -> None:
        connection = None
        await asyncio.sleep(0)  # Under an eager task factory, it must not fail before its maker has it.
        try:
            connection = connector.make(self.address, protocol)
            if tls := getattr(connection, "ssl_context", None):
                await asyncio.to_thread(tls.get)  # Reading the system's certificates takes tens of milliseconds.
            await connection.connect()
            # The writer is kept, because it closes its transport when it is collected.
            self._writer, connection._reader = connector.take(connection, "_writer"), None
            self._transport = transport = self._writer.transport
            if self.error or transport.is_closing():
                transport.abort()
                self.close()
                return
            transport.set_protocol(self)
            self._established()
        except Exception as error:
            self.close(error.with_traceback(None))
        finally:
            if connection:
                await connection.disconnect(nowait=True)

    def _write(self, data: bytes | memoryview) -> None:
        if not self._transport.is_closing():  # Otherwise it takes nothing, and will shortly say that it is lost.
            self._transport.write(data)

    def _disconnect(self) -> None:
        self._every.discard(self)
        loop = self.connecting.get_loop()
        if loop.is_closed():
            return
        if self._transport:
            self._transport.abort()
        elif self.connecting is not asyncio.current_task(loop):
            self.connecting.cancel()
