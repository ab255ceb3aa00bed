"""One client's connection: HTTP/1.1 on httptools, with limits and a shortcut.

The limits: on the size of a request's head, on the time to send a request or take an answer, on pipelined
requests, and on the number of connections. The shortcut: a small request is answered as soon as it is read, in
one write, which saves a task, a timer and a system call. All else goes to the ASGI application.
"""

import asyncio
from collections import deque

import httptools

from multiget.errors import MalformedError, MultigetError, OverloadedError, TooLargeError
from multiget.http import heads
from multiget.http.application import Application
from multiget.http.desk import REFUSED, TRIED
from multiget.http.exchange import UNREAD_BYTES, Exchange, scope_of
from multiget.http.socket_end import SocketEnd
from multiget.runtime.errors import internal_error
from multiget.runtime.problems import Headers, Problem, RequestTimeoutError
from multiget.runtime.worker import Worker
from multiget.runtime.write_buffer import flush_deferred

HEAD_BYTES = 65_536
_MIB = 2**20


class Connection(SocketEnd):
    """See the module. It has no timers of its own: the worker calls `check_timeouts` on every connection."""

    def __init__(self, application: Application, worker: Worker) -> None:
        super().__init__(worker)
        self._application, self._desk, self._settings = application, application.desk, application.settings
        self._parser = self._new_parser()
        self._url = b""
        self._headers: Headers = []
        self._body_bytes = self._bytes_without_progress = 0
        self._small: heads.Small | None = None  # The request that is arriving, if it may take the shortcut.
        self._small_body: list[bytes] = []
        self._arriving: Exchange | None = None  # If it may not.
        self._exchanges: deque[Exchange] = deque()  # The first is being answered.
        self._tasks: set[asyncio.Task[None]] = set()

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.worker.connections.add(self)
        count, most = len(self.worker.connections), self._settings.max_connections
        if count > most:
            self.receiving = count <= 2 * most
            self._refuse(OverloadedError(f"{most:,} connections are open; try again shortly"))

    def connection_lost(self, error: Exception | None) -> None:
        super().connection_lost(error)
        self.worker.connections.discard(self)
        self._abandon()
        del self._parser  # It refers back to this object.

    def data_received(self, data: bytes) -> None:
        if self.lingering:
            self.drop(data)
        elif self.receiving or self._exchanges or not self._answer_whole(data):
            self._parse(data)

    def _answer_whole(self, data: bytes) -> bool:
        """Answer what has arrived without the parser, if it is just one small request."""
        end = data.find(heads.END, 0, heads.LONGEST) + len(heads.END)
        known = heads.recognise(data[:end])
        if known is None or not known.length == len(data) - end <= self._settings.inline_bytes:
            return False
        self.age = 0.0
        self._answer_small(known, data[end:], stay=True)
        return True

    def _parse(self, data: bytes) -> None:
        self._bytes_without_progress += len(data)
        while True:
            try:
                self._parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as upgrade:
                if self._parser.get_method() == b"CONNECT":
                    self._refuse(MalformedError("this service is not a proxy"))
                    return
                data = self._decline_upgrade() + data[upgrade.args[0] :]
            except httptools.HttpParserError:
                self._refuse(MalformedError("the request is not valid HTTP/1.1"))
                return
        if self._bytes_without_progress > HEAD_BYTES:
            self._refuse(TooLargeError(f"the request's headers are over {HEAD_BYTES:,} bytes"))

    def eof_received(self) -> bool:
        """A client that has stopped sending may still be waiting for its answers."""
        self.output.flush()
        if self._arriving in self._exchanges:
            self._exchanges.pop().end()
        self.receiving, self.half_closed = False, True
        if self._exchanges and not self._exchanges[0].answering:
            self.sound_out()
        return bool(self._exchanges)

    def _new_parser(self) -> httptools.HttpRequestParser:
        parser = httptools.HttpRequestParser(self)
        parser.set_dangerous_leniencies(lenient_data_after_close=True)  # What follows the last request is no error.
        return parser

    def _decline_upgrade(self) -> bytes:
        """The head again, without its Upgrade, for a new parser: the old one has skipped the body.

        Java's HTTP client offers h2c on every plain connection.
        """
        start = b"%b %b HTTP/%b" % (self._parser.get_method(), self._url, self._parser.get_http_version().encode())
        self._parser = self._new_parser()
        return b"\r\n".join([start, *(b"%b: %b" % pair for pair in self._headers if pair[0] != b"upgrade"), b"\r\n"])

    # The parser's callbacks.

    def on_message_begin(self) -> None:
        self._url, self._headers = b"", []
        self.receiving, self.age, self._body_bytes, self.dropped = True, 0.0, 0, 0

    def on_url(self, part: bytes) -> None:
        self._url += part

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._arriving is None:  # Else it is a trailer.
            self._headers.append((name.lower(), value))

    def on_headers_complete(self) -> None:
        self._bytes_without_progress = 0
        if self._parser.should_upgrade():
            return
        small = heads.small(self._parser.get_method(), self._url, self._headers)
        if small is not None and small.length <= self._settings.inline_bytes:
            self._small = small
        else:
            scope = scope_of(self._parser.get_method(), self._url, self._parser.get_http_version(), self._headers)
            self._arriving = self._enqueue(Exchange(self, scope, self._may_stay()))

    def on_body(self, body: bytes) -> None:
        self._bytes_without_progress = 0
        if self._small is not None:
            self._small_body.append(body)
        elif self._arriving is None or self._arriving.over:
            self.drop(body)
        else:
            self._body_bytes += len(body)
            self._arriving.feed(body)
            self.regulate()

    def on_message_complete(self) -> None:
        self.receiving, self.age = False, 0.0
        if self._small is not None:
            small, body, self._small, self._small_body = self._small, b"".join(self._small_body), None, []
            self._answer_small(small, body, self._may_stay())
        elif self._arriving is not None:
            self._arriving.feed(b"", more=False)
            self._arriving = None

    def _answer_small(self, small: heads.Small, body: bytes, stay: bool) -> None:
        busy = self._exchanges or not self.writable.is_set() or self.is_closing()
        outcome = None if busy else self._desk.answer_now(small.route, small.headers, body)
        if type(outcome) is bytes:
            self.send_json(outcome, stay)
        elif type(outcome) is Problem:
            self.send_problem(outcome, stay)
        else:
            scope = scope_of(b"POST", f"/v1/{small.route}".encode(), "1.1", small.headers)
            scope[TRIED] = outcome
            self._enqueue(Exchange(self, scope, stay)).feed(body, more=False)

    def _may_stay(self) -> bool:
        return self._parser.should_keep_alive() and self._parser.get_http_version() == "1.1"

    # Requests that go to the application, one at a time.

    def _enqueue(self, exchange: Exchange) -> Exchange:
        if self.is_closing():
            exchange.end()
            return exchange
        self._exchanges.append(exchange)
        if len(self._exchanges) == 1:
            self._start()
        self.regulate()
        return exchange

    def _start(self) -> None:
        self._tasks.add(task := self.loop.create_task(self._run(self._exchanges[0])))
        task.add_done_callback(self._tasks.discard)
        if self.half_closed:
            self.sound_out()

    async def _run(self, exchange: Exchange) -> None:
        flush_deferred()  # The application may take a while.
        try:
            await self._application(exchange.scope, exchange.receive, exchange.send)
        except Exception:
            error = internal_error("other")
            if not exchange.answering:
                await Problem.of(error).send(exchange.send, close=True)
        if not exchange.over:
            self.transport.abort()

    def answered(self, stay: bool) -> None:
        self._exchanges.popleft()
        if not self.receiving:
            self.age = 0.0
        if not stay or self.told_to_leave or (self.half_closed and not self._exchanges):
            self._abandon()
            self.close()
        elif self._exchanges:
            self._start()
        self.regulate()

    def regulate(self) -> None:
        waiting = len(self._exchanges) > 1 or (self._arriving is not None and self._arriving.unread > UNREAD_BYTES)
        self.pause_reading(waiting)

    def _abandon(self) -> None:
        while self._exchanges:
            self._exchanges.pop().end()

    def _refuse(self, error: MultigetError) -> None:
        """End the connection with an error, unless another answer is under way on it."""
        first = self._exchanges[0] if self._exchanges else None
        if first is not None and first is self._arriving and not first.answering:
            first.scope[REFUSED], first = error, None
        else:
            self._desk.tally.request("other", error.code)
        self._abandon()
        if first is None:
            self.send_problem(Problem.of(error), stay=False)
        self.close()

    # What the worker calls.

    def check_timeouts(self, seconds: float) -> None:
        """End the connection if the client has gone, or has kept it waiting too long."""
        self.age += seconds
        if self.is_closing() or not self.writable.is_set():
            if self.age > self._settings.transfer_seconds:
                self.transport.abort()
        elif self._exchanges and self._exchanges[0] is not self._arriving:
            self.age = 0.0  # It is the client that waits.
            if self.half_closed:
                self.abort_if_reset()
        elif not self.receiving:
            if self.age > self._settings.keep_alive_seconds:
                self.close_if_idle()
        elif self.age > self._settings.transfer_seconds + self._body_bytes / _MIB:
            self._refuse(RequestTimeoutError(f"the request was still incomplete after {self.age:.1f} s"))

    def close_if_idle(self) -> None:
        self.output.flush()
        if not self.transport.is_closing() and (self.lingering or not (self.receiving or self._exchanges)):
            self.age = 0.0
            self.transport.close()
