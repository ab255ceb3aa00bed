"""One client's connection: HTTP/1.1 on httptools, with limits and a fast path.

It limits the size of a request's head, the time to send a request or read an answer, pipelining, and the number of
connections. On the fast path, a small request is answered as soon as it is read, in one write, which saves a task, a
timer and a system call. Every other request becomes an `Exchange`, and goes to the ASGI application.
"""

import asyncio
from collections import deque

import httptools

from multiget.errors import MalformedError, MultigetError, OverloadedError, TooLargeError
from multiget.http import fast_path
from multiget.http.application import Application
from multiget.http.dispatcher import SCOPE_ERROR, SCOPE_JOB
from multiget.http.exchange import UNREAD_BYTES, Exchange, scope_of
from multiget.http.response_writer import ResponseWriter
from multiget.runtime.errors import internal_error
from multiget.runtime.problems import Headers, Problem, RequestTimeoutError
from multiget.runtime.worker import Worker
from multiget.runtime.write_buffer import flush_deferred

MAX_HEAD_BYTES = 65_536
_MIB = 2**20


class Connection(ResponseWriter):
    """It has no timers of its own: the worker calls `check_timeouts` on every connection."""

    def __init__(self, application: Application, worker: Worker) -> None:
        super().__init__(worker)
        self._application, self._dispatcher, self._settings = application, application.dispatcher, application.settings
        self._parser = self._new_parser()
        self._url = b""
        self._headers: Headers = []
        self._body_bytes = self._bytes_without_progress = 0
        self._fast: fast_path.FastRequest | None = None  # The request that is arriving, if it is on the fast path.
        self._fast_body: list[bytes] = []
        self._incoming: Exchange | None = None  # The same, if it is not.
        self._exchanges: deque[Exchange] = deque()  # The first is being answered.
        self._tasks: set[asyncio.Task[None]] = set()

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.worker.connections.add(self)
        count, limit = len(self.worker.connections), self._settings.max_connections
        if count > limit:
            self.receiving = count <= 2 * limit  # Linger so that the client gets the 503, unless far over the limit.
            self._refuse(OverloadedError(f"{limit:,} connections are open; try again shortly"))

    def connection_lost(self, error: Exception | None) -> None:
        super().connection_lost(error)
        self.worker.connections.discard(self)
        self._end_exchanges()
        del self._parser  # It refers back to this object.

    def data_received(self, data: bytes) -> None:
        if self.lingering:
            self.drop(data)
        elif self.receiving or self._exchanges or not self._try_without_parser(data):
            self._parse(data)

    def _try_without_parser(self, data: bytes) -> bool:
        """Answer without the parser, if `data` is exactly one small request. Returns whether it was."""
        end = data.find(fast_path.HEAD_END, 0, fast_path.MAX_CACHED_HEAD_BYTES) + len(fast_path.HEAD_END)
        request = fast_path.match_head(data[:end])
        if request is None or not request.length == len(data) - end <= self._settings.inline_bytes:
            return False
        self.age = 0.0
        self._answer_fast(request, data[end:], keep_alive=True)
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
        if self._bytes_without_progress > MAX_HEAD_BYTES:
            self._refuse(TooLargeError(f"the request's headers are over {MAX_HEAD_BYTES:,} bytes"))

    def eof_received(self) -> bool:
        """A client that has stopped sending may still be waiting for its answers."""
        self.output.flush()
        if self._incoming in self._exchanges:
            self._exchanges.pop().end()
        self.receiving, self.half_closed = False, True
        if self._exchanges and not self._exchanges[0].answering:
            self.probe_peer()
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
        if self._incoming is None:  # Else it is a trailer.
            self._headers.append((name.lower(), value))

    def on_headers_complete(self) -> None:
        self._bytes_without_progress = 0
        if self._parser.should_upgrade():
            return
        request = fast_path.match(self._parser.get_method(), self._url, self._headers)
        if request is not None and request.length <= self._settings.inline_bytes:
            self._fast = request
        else:
            scope = scope_of(self._parser.get_method(), self._url, self._parser.get_http_version(), self._headers)
            self._incoming = self._enqueue(Exchange(self, scope, self._keep_alive()))

    def on_body(self, body: bytes) -> None:
        self._bytes_without_progress = 0
        if self._fast is not None:
            self._fast_body.append(body)
        elif self._incoming is None or self._incoming.ended:
            self.drop(body)
        else:
            self._body_bytes += len(body)
            self._incoming.feed(body)
            self.update_flow_control()

    def on_message_complete(self) -> None:
        self.receiving, self.age = False, 0.0
        if self._fast is not None:
            request, body, self._fast, self._fast_body = self._fast, b"".join(self._fast_body), None, []
            self._answer_fast(request, body, self._keep_alive())
        elif self._incoming is not None:
            self._incoming.feed(b"", more=False)
            self._incoming = None

    def _answer_fast(self, request: fast_path.FastRequest, body: bytes, keep_alive: bool) -> None:
        busy = self._exchanges or not self.writable.is_set() or self.is_closing()
        outcome = None if busy else self._dispatcher.try_inline(request.route, request.headers, body)
        if type(outcome) is bytes:
            self.send_json(outcome, keep_alive)
        elif type(outcome) is Problem:
            self.send_problem(outcome, keep_alive)
        else:
            scope = scope_of(b"POST", f"/v1/{request.route}".encode(), "1.1", request.headers)
            scope[SCOPE_JOB] = outcome
            self._enqueue(Exchange(self, scope, keep_alive)).feed(body, more=False)

    def _keep_alive(self) -> bool:
        return self._parser.should_keep_alive() and self._parser.get_http_version() == "1.1"

    # Requests that go to the application, one at a time.

    def _enqueue(self, exchange: Exchange) -> Exchange:
        if self.is_closing():
            exchange.end()
            return exchange
        self._exchanges.append(exchange)
        if len(self._exchanges) == 1:
            self._start()
        self.update_flow_control()
        return exchange

    def _start(self) -> None:
        self._tasks.add(task := self.loop.create_task(self._run(self._exchanges[0])))
        task.add_done_callback(self._tasks.discard)
        if self.half_closed:
            self.probe_peer()

    async def _run(self, exchange: Exchange) -> None:
        flush_deferred()  # The application may take a while.
        try:
            await self._application(exchange.scope, exchange.receive, exchange.send)
        except Exception:
            error = internal_error("other")
            if not exchange.answering:
                await Problem.of(error).send(exchange.send, close=True)
        if not exchange.ended:
            self.transport.abort()

    def answered(self, keep_alive: bool) -> None:
        self._exchanges.popleft()
        if not self.receiving:
            self.age = 0.0
        if not keep_alive or self.sent_close or (self.half_closed and not self._exchanges):
            self._end_exchanges()
            self.close()
        elif self._exchanges:
            self._start()
        self.update_flow_control()

    def update_flow_control(self) -> None:
        waiting = len(self._exchanges) > 1 or (self._incoming is not None and self._incoming.unread > UNREAD_BYTES)
        self.pause_reading(waiting)

    def _end_exchanges(self) -> None:
        while self._exchanges:
            self._exchanges.pop().end()

    def _refuse(self, error: MultigetError) -> None:
        """End the connection with an error, unless another answer is under way on it."""
        first = self._exchanges[0] if self._exchanges else None
        if first is not None and first is self._incoming and not first.answering:
            first.scope[SCOPE_ERROR], first = error, None
        else:
            self._dispatcher.metrics.request("other", error.code)
        self._end_exchanges()
        if first is None:
            self.send_problem(Problem.of(error), keep_alive=False)
        self.close()

    # What the worker calls.

    def check_timeouts(self, elapsed: float) -> None:
        """End the connection if the client has gone, or has kept it waiting too long."""
        self.age += elapsed
        if self.is_closing() or not self.writable.is_set():
            if self.age > self._settings.transfer_seconds:
                self.transport.abort()
        elif self._exchanges and self._exchanges[0] is not self._incoming:
            self.age = 0.0  # The client is waiting for us, so it cannot time out.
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
