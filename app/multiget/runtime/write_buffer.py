"""The sending side of a connection: it batches writes, notices a peer that stops reading, and closes without loss."""

import asyncio
import fcntl
import termios
from contextlib import suppress
from time import perf_counter
from typing import Any

# Below this size, copying replies to share one write costs less than a write for each.
_MAX_BUFFERED_BYTES = 65_536
# Writing to a socket wakes its reader and evicts the solver from the CPU's caches, which costs a tenth of a small
# request's time. Writes that follow one another share that cost, so `flush_soon` may hold one for this long.
_MAX_DELAY_SECONDS = 0.001
_LINGER_SECONDS = 1.0

# A worker process has one event loop, so these belong to the process.
_deferred: list["WriteBuffer"] = []
_deferred_until = 0.0


def flush_deferred() -> None:
    """Flush every buffer on which `flush_soon` has been called."""
    for buffer in _deferred:
        buffer.flush()
    _deferred.clear()


class WriteBuffer:
    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._loop = transport, asyncio.get_running_loop()
        self._chunks: list[bytes] = []
        self._bytes_added = self._bytes_flushed = self._bytes_sent = 0
        self._stalled_seconds = 0.0

    def add(self, data: bytes) -> None:
        self._chunks.append(data)
        self._bytes_added += len(data)
        if self._bytes_added - self._bytes_flushed > _MAX_BUFFERED_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._chunks:
            data, self._chunks, self._bytes_flushed = b"".join(self._chunks), [], self._bytes_added
            if not self._transport.is_closing():
                self._transport.write(data)

    def flush_soon(self) -> None:
        """Flush once the other requests that have already arrived are answered. An idle worker delays nothing."""
        global _deferred_until
        _deferred.append(self)
        if len(_deferred) == 1:
            _deferred_until = perf_counter() + _MAX_DELAY_SECONDS
            self._loop.call_soon(flush_deferred)
        elif perf_counter() > _deferred_until:
            flush_deferred()

    def stalled_for(self, elapsed: float) -> float:
        """For how many seconds the peer has read none of what waits for it. `elapsed` is since the last call."""
        unsent = self._transport.get_write_buffer_size()
        before, self._bytes_sent = self._bytes_sent, self._bytes_flushed - unsent
        self._stalled_seconds = self._stalled_seconds + elapsed if unsent and self._bytes_sent <= before else 0.0
        return self._stalled_seconds

    def close(self, peer_done: bool, linger_seconds: float = _LINGER_SECONDS) -> None:
        """Flush and close. Unless the peer has sent all that it will, it is given some time to close first.

        Closing a socket that has unread bytes resets the connection, and the peer would lose the last replies.
        """
        self.flush()
        transport = self._transport
        if not transport.can_write_eof():
            self._loop.call_later(linger_seconds, self._abort_tls, transport.get_extra_info("socket"))
            transport.close()
        elif peer_done or transport.is_closing():
            transport.close()
        else:
            transport.write_eof()
            self._loop.call_later(linger_seconds, transport.close)

    def _abort_tls(self, socket: Any) -> None:
        """TLS waits for the peer's close_notify, which an idle peer never sends. Stop once the kernel has sent all."""
        with suppress(OSError, ValueError, AttributeError):  # The socket is closed, or the system cannot tell.
            if any(fcntl.ioctl(socket.fileno(), termios.TIOCOUTQ, bytes(4))):
                self._loop.call_later(_LINGER_SECONDS, self._abort_tls, socket)
                return
        self._transport.abort()
