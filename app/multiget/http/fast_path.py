"""Recognising a request for the fast path by its head. Clients repeat the same few heads, so each is parsed once."""

from functools import lru_cache
from typing import NamedTuple

import httptools

from multiget.http.dispatcher import INLINE_ROUTES
from multiget.runtime.problems import Headers

_ROUTES = {f"/v1/{route}".encode(): route for route in INLINE_ROUTES}
HEAD_END = b"\r\n\r\n"
MAX_CACHED_HEAD_BYTES = 512


class FastRequest(NamedTuple):
    """A request that its connection may answer without the ASGI application, if its body is small."""

    route: str
    length: int
    headers: Headers


def match(method: bytes, url: bytes, headers: Headers) -> FastRequest | None:
    if url in _ROUTES and method == b"POST":
        named = dict(headers)
        length = named.get(b"content-length", b"")
        if 0 < len(length) < 10 and b"expect" not in named and b"content-encoding" not in named:
            return FastRequest(_ROUTES[url], int(length), headers)
    return None


@lru_cache(2048)
def match_head(head: bytes) -> FastRequest | None:
    """The same for an unparsed head, which ends with `HEAD_END`. It must leave the connection open."""
    return _HeadParser(head).found


class _HeadParser:
    def __init__(self, head: bytes) -> None:
        self._url = b""
        self._headers: Headers = []
        self.found: FastRequest | None = None
        self._parser = httptools.HttpRequestParser(self)
        try:
            self._parser.feed_data(head)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.found = None
        del self._parser  # It refers back to this object.

    def on_url(self, part: bytes) -> None:
        self._url += part

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers.append((name.lower(), value))

    def on_headers_complete(self) -> None:
        if self._parser.should_keep_alive() and self._parser.get_http_version() == "1.1":
            self.found = match(self._parser.get_method(), self._url, self._headers)
