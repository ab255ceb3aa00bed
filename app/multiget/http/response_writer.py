"""The base class of a connection: it writes answers, controls the flow, and closes without losing an answer."""

import asyncio
import socket
from abc import ABC, abstractmethod
from http import HTTPStatus

from multiget.runtime.problems import Headers, Problem
from multiget.runtime.worker import Worker
from multiget.runtime.write_buffer import WriteBuffer

# Most clients send a whole body before they look for an answer, so a refused one is read and dropped, up to this.
_MAX_DROPPED = 256 * 2**20
_JSON = b"HTTP/1.1 200 OK\r\ndate: %b\r\ncontent-type: application/json\r\ncontent-length: %d\r\n%b\r\n%b"
_CLOSE_HEADER = b"connection: close\r\n"


class ResponseWriter(asyncio.Protocol, ABC):
    transport: asyncio.Transport
    output: WriteBuffer

    def __init__(self, worker: Worker) -> None:
        self.worker, self.loop = worker, asyncio.get_running_loop()
        self.writable = asyncio.Event()
        self.writable.set()
        self.receiving = False  # Between a request's first byte and its last.
        self.half_closed = False  # The client will send no more.
        self.sent_close = False  # An answer has had `Connection: close`.
        self.lingering = False  # That answer is sent, and what still arrives is dropped.
        self.age = 0.0  # Seconds spent idle, or in the present transfer.
        self.dropped = 0
        self._paused = self._probed = False

    @abstractmethod
    def update_flow_control(self) -> None:
        """Pause or resume reading, by how much waits for the application."""

    @abstractmethod
    def answered(self, keep_alive: bool) -> None:
        """The first exchange has sent its whole answer."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self.transport, self.output = transport, WriteBuffer(transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.writable.set()

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()
        self.age = 0.0

    def pause_reading(self, pause: bool) -> None:
        if pause != self._paused and not (self.half_closed or self.transport.is_closing()):
            self._paused = pause
            (self.transport.pause_reading if pause else self.transport.resume_reading)()

    def drop(self, data: bytes) -> None:
        self.dropped += len(data)
        if self.dropped > _MAX_DROPPED:
            self.transport.abort()

    def head(self, status: int, headers: Headers, keep_alive: bool) -> bytes:
        self.sent_close = not keep_alive or self.worker.draining
        lines = (b"%b: %b\r\n" % pair for pair in [(b"date", self.worker.date), *headers])
        start = b"HTTP/1.1 %d %b\r\n" % (status, HTTPStatus(status).phrase.encode())
        return b"".join([start, *lines, _CLOSE_HEADER if self.sent_close else b"", b"\r\n"])

    def send_json(self, body: bytes, keep_alive: bool) -> None:
        keep_alive = keep_alive and not self.worker.draining
        self.output.add(_JSON % (self.worker.date, len(body), b"" if keep_alive else _CLOSE_HEADER, body))
        self.output.flush_soon()
        if not keep_alive:
            self.close()

    def send_problem(self, problem: Problem, keep_alive: bool) -> None:
        if not self.is_closing():
            self.output.add(self.head(problem.status, problem.headers, keep_alive) + problem.body)
            self.output.flush_soon()
            if self.sent_close:
                self.close()

    def write(self, data: bytes) -> None:
        if not self.is_closing():
            self.output.add(data[1:] if self._probed else data)
            self.output.flush()
            self._probed = False

    def probe_peer(self) -> None:
        """Find out whether a client that has stopped sending has also closed, since its solve should then be stopped.

        Only a write shows that: a closed socket answers it with a reset. So the next answer's "H" is sent early.
        """
        self.write(b"H")
        self._probed = True
        self.abort_if_reset()

    def abort_if_reset(self) -> None:
        opened = None if self.transport.is_closing() else self.transport.get_extra_info("socket")
        if opened is not None and opened.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self.transport.abort()

    def is_closing(self) -> bool:
        return self.lingering or self.transport.is_closing()

    def close(self) -> None:
        """Closing on unread data resets the connection and loses the answer, so a sending client closes first."""
        self.output.flush()
        if self.is_closing():
            return
        self.age = 0.0
        if self.half_closed or not (self.receiving or self._paused):
            self.transport.close()
        else:
            self.lingering = True
            self.pause_reading(False)
            self.transport.write_eof()
