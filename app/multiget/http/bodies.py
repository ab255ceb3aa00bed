"""Reading request bodies, within a bound on each and on all that a worker holds at once."""

from typing import Self

from starlette.types import Receive

from multiget.errors import MalformedError, OverloadedError, TooLargeError
from multiget.models.wording import shown
from multiget.runtime.errors import DisconnectedError
from multiget.runtime.metrics import Gauge, Metrics
from multiget.runtime.problems import Headers
from multiget.settings import Settings


class MemoryBudget:
    """The memory that large bodies and answers share. Small ones are not counted, so they are never refused."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.settings = settings
        self._gauge = Gauge(metrics, "held_bytes", "Large bodies and answers in memory.")
        self.held = 0

    def require(self, count: int) -> None:
        if self.held + count > max(self.settings.max_held_bytes, self.settings.max_body_bytes):
            raise OverloadedError("too many large requests are under way; try again shortly")

    def change(self, count: int) -> None:
        self.held += count
        self._gauge.set(self.held)


class Reservation:
    """One request's share of the budget, which is released on leaving the `with` block."""

    def __init__(self, budget: MemoryBudget) -> None:
        self._budget, self._settings = budget, budget.settings
        self._count = 0
        self.has_whole_body = False
        self._chunks: list[bytes] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._chunks.clear()  # An error's traceback would keep them until the next garbage collection.
        if self._count:
            self._budget.change(-self._count)

    def check_declared(self, headers: Headers) -> int:
        """Refuse a request by its headers, before its body is sent. Only bytes that arrive are reserved."""
        for name, value in headers:
            if name == b"content-encoding" and value.strip().lower() not in (b"", b"identity", b"gzip", b"x-gzip"):
                raise MalformedError(f"Content-Encoding is {shown(value.decode('latin-1'))}; send gzip, or none")
        declared = next((int(value) for name, value in headers if name == b"content-length"), 0)
        if declared > self._settings.max_body_bytes:
            raise self._too_large(f"{declared:,}")
        if declared > self._settings.inline_bytes:
            self._budget.require(declared)
        return declared

    async def read(self, receive: Receive) -> list[bytes]:
        """The body in chunks: joining a large one would hold up the event loop."""
        chunks, size, more = self._chunks, 0, True
        while more:
            message = await receive()
            if message["type"] != "http.request":
                raise DisconnectedError("the client went away")
            chunk, more = message.get("body", b""), message.get("more_body", False)
            size += len(chunk)
            if size > self._settings.max_body_bytes:
                raise self._too_large(f"at least {size:,}")
            if size > self._settings.inline_bytes:
                self._budget.require(size - self._count)
                self._reserve(size - self._count)
            if chunks and len(chunks[-1]) < 4096:
                chunks[-1] += chunk
            else:
                chunks.append(chunk)
        self.has_whole_body = True
        return chunks

    def add_answer(self, size: int) -> None:
        """An answer has already cost its work, so it may exceed the budget, unless that is exceeded already."""
        if size > self._settings.inline_bytes:
            self._budget.require(0)
            self._reserve(size)

    def _reserve(self, count: int) -> None:
        self._count += count
        self._budget.change(count)

    def _too_large(self, size: str) -> TooLargeError:
        limit = self._settings.max_body_bytes
        return TooLargeError(f"the body has {size} bytes; the limit is {limit:,}: send fewer keys, or a topology_id")
