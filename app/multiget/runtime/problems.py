"""Errors as RFC 9457 problem documents, which the service and the probes of any process both give."""

from http import HTTPStatus
from typing import NamedTuple

import orjson
from starlette.responses import Response
from starlette.types import Send

from multiget.errors import MultigetError

# JSON spends at most six bytes on a byte of detail, so a document stays under 4 KiB.
_DETAIL_BYTES = 640
_EXTRA_HEADERS = {401: (b"www-authenticate", b"Bearer"), 503: (b"retry-after", b"1")}

Headers = list[tuple[bytes, bytes]]


class NotFoundError(MultigetError):
    """There is no such route, or this worker knows no such cluster."""

    status, code = 404, "not_found"


class MethodNotAllowedError(MultigetError):
    """The route takes another method."""

    status, code = 405, "method_not_allowed"


class RequestTimeoutError(MultigetError):
    """The request did not arrive in time."""

    status, code = 408, "timeout"


class Problem(NamedTuple):
    """An error, ready to send."""

    status: int
    headers: Headers
    body: bytes

    @classmethod
    def of(cls, error: MultigetError) -> "Problem":
        title = HTTPStatus(error.status).phrase
        document = {"type": "about:blank", "title": title, "status": error.status, "code": error.code}
        detail = error.detail.encode(errors="backslashreplace")
        body = orjson.dumps(document | {"detail": detail.decode()})
        if len(body) >= 4096:
            body = orjson.dumps(document | {"detail": detail[:_DETAIL_BYTES].decode(errors="ignore") + "…"})
        headers = [(b"content-type", b"application/problem+json"), (b"content-length", b"%d" % len(body))]
        if error.status in _EXTRA_HEADERS:
            headers.append(_EXTRA_HEADERS[error.status])
        return cls(error.status, headers, body)

    def response(self) -> Response:
        return Response(self.body, self.status, {name.decode(): value.decode() for name, value in self.headers})

    async def send(self, send: Send, *, close: bool = False) -> None:
        headers = [*self.headers, (b"connection", b"close")] if close else self.headers
        await send({"type": "http.response.start", "status": self.status, "headers": headers})
        await send({"type": "http.response.body", "body": self.body})
