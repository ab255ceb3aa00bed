"""One request and its answer, as an ASGI application sees them."""

import asyncio
from urllib.parse import unquote

import httptools
from starlette.types import Message, Scope

from multiget.http.response_writer import ResponseWriter
from multiget.runtime.problems import Headers

# Reading pauses while this much of a body waits for the application.
UNREAD_BYTES = 65_536


def scope_of(method: bytes, url: bytes, version: str, headers: Headers) -> Scope:
    parts = httptools.parse_url(url)
    path = parts.path or b"/"
    return {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.3"},
        "http_version": version,
        "method": method.decode("ascii"),
        "scheme": "http",
        "path": unquote(path.decode("ascii")),
        "raw_path": path,
        "query_string": parts.query or b"",
        "root_path": "",
        "headers": headers,
    }


class Exchange:
    """The connection feeds it the body, and the application calls `receive` and `send`."""

    def __init__(self, connection: ResponseWriter, scope: Scope, keep_alive: bool) -> None:
        self.scope, self._connection, self._keep_alive = scope, connection, keep_alive
        self.more_body = True
        self.answering = self.ended = False
        self.unread = 0
        self._chunks: list[bytes] = []
        self._changed = asyncio.Event()
        self._head = b""
        # HTTP/1.0 has no interim answers.
        expects = (value.lower() for name, value in scope["headers"] if name == b"expect")
        self._expects_continue = scope["http_version"] == "1.1" and b"100-continue" in expects

    def feed(self, chunk: bytes, more: bool = True) -> None:
        self._chunks.append(chunk)
        self.unread, self.more_body, self._expects_continue = self.unread + len(chunk), more, False
        self._changed.set()

    def end(self) -> None:
        """The answer is sent, or never will be."""
        self.ended, self._chunks, self.unread = True, [], 0
        self._changed.set()

    async def receive(self) -> Message:
        if self._expects_continue and not (self.answering or self.ended):
            self._expects_continue = False
            self._connection.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        while not (self._chunks or self.ended):
            self._changed.clear()
            await self._changed.wait()
        if self.ended:
            return {"type": "http.disconnect"}
        body, self._chunks, self.unread = b"".join(self._chunks), [], 0
        self._connection.update_flow_control()
        return {"type": "http.request", "body": body, "more_body": self.more_body}

    async def send(self, message: Message) -> None:
        await self._connection.writable.wait()
        if self.ended:
            return
        if message["type"] == "http.response.start":
            headers = dict(given := list(message.get("headers", ())))
            # With no length, only closing ends the body. After an answer in place of 100 Continue, the client may
            # or may not send its body, so the connection cannot be reused either.
            self._keep_alive &= (
                b"content-length" in headers and b"connection" not in headers and not self._expects_continue
            )
            self._head = self._connection.head(
                message["status"], [one for one in given if one[0] != b"connection"], self._keep_alive
            )
            self.answering = True
            return
        body = b"" if self.scope["method"] == "HEAD" else message.get("body", b"")
        self._connection.write(self._head + body)
        self._head = b""
        if not message.get("more_body", False):
            self.end()
            self._connection.answered(self._keep_alive)
