"""HTTP/1.1 as bytes: a request written in one piece, and a reply read by llhttp.

A general client costs several times as much for each call as the service takes to answer it (docs/client.md).
"""

import ssl
from urllib.parse import quote, urlsplit

import httptools


class Address:
    """Where the service is, and the headers that every request has."""

    def __init__(self, url: str, token: str | None, tls: ssl.SSLContext | None) -> None:
        parts = urlsplit(url)
        if parts.username is not None or parts.query or parts.fragment:
            raise ValueError("url takes no user, password, query or fragment; give a token as `token`")
        if parts.scheme not in ("http", "https") or not parts.hostname or " " in parts.netloc:
            raise ValueError(f"url is {url!r}; it must be like http://127.0.0.1:8000")
        if tls and parts.scheme != "https":
            raise ValueError("`tls` is given, so the url must begin with https://")
        self.url = url
        self.host = parts.hostname
        self.port = parts.port or (443 if parts.scheme == "https" else 80)
        self.tls = (tls or ssl.create_default_context()) if parts.scheme == "https" else None
        self._prefix = quote(parts.path.rstrip("/"), safe="/%")
        self._headers = f"host: {parts.netloc.encode('idna').decode()}\r\ncontent-type: application/json\r\n"
        if token := (token or "").strip():
            if not token.isprintable():
                raise ValueError("token has a control character in it")
            self._headers += f"authorization: Bearer {token}\r\n"

    def post(self, path: str, body: bytes) -> bytes:
        head = f"POST {self._prefix}{path} HTTP/1.1\r\n{self._headers}content-length: {len(body)}\r\n\r\n"
        return head.encode() + body


class ResponseParser:
    """Parses the replies on one connection. It raises `ConnectionError` for anything that is wrong with one."""

    def __init__(self) -> None:
        self._parser = httptools.HttpResponseParser(self)
        self._chunks: list[bytes] = []
        self._status, self._has_length = 0, False
        self._reply: tuple[int, bytes] | None = None
        self.reusable = False

    def feed(self, data: bytes) -> tuple[int, bytes] | None:
        """The status and body once they are whole. No data means that the connection has closed."""
        if not data:
            self.reusable = False
            if self._status >= 400 or (self._status >= 200 and not self._has_length):  # A reply may have no length.
                return self._status, b"".join(self._chunks)
            raise ConnectionError("the connection closed before the answer")
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            raise ConnectionError("the reply is not HTTP") from None
        reply, self._reply = self._reply, None
        return reply

    def on_message_begin(self) -> None:
        if self._reply is not None:
            raise ConnectionError("two replies to one request")
        self.reusable = self._has_length = False

    def on_header(self, name: bytes, value: bytes) -> None:
        self._has_length = self._has_length or name.lower() in (b"content-length", b"transfer-encoding")

    def on_headers_complete(self) -> None:
        self._status = self._parser.get_status_code()

    def on_body(self, chunk: bytes) -> None:
        self._chunks.append(chunk)

    def on_message_complete(self) -> None:
        if self._status >= 200:
            self._reply = self._status, b"".join(self._chunks)
            # Other errors may be sent before the whole request is read. After a 503, a new connection may reach
            # another instance.
            self.reusable = self._status in (200, 409, 422) and self._parser.should_keep_alive()
        self._chunks, self._status = [], 0
