"""One call to the service, without the I/O: what to send next, and what each reply or failure means.

A call is a generator, so that the same code serves threads and asyncio. It yields each `Step`, is sent the status and
body of the reply, or is thrown the OSError that came instead, and returns the answer.
"""

import random
import ssl
import time
from collections.abc import Generator, Mapping
from typing import Any, NamedTuple, TypeVar

import orjson

from multiget import errors
from multiget.client.base import to_json
from multiget.client.wire import Address
from multiget.errors import MultigetError, OverloadedError, TooLargeError, UnauthorizedError, UnknownTopologyError

# The first retry is at once, since a balancer has another instance. Later ones wait for up to 20 ms, 40 ms, 80 ms…
_FIRST_BACKOFF = 0.02
_MAX_BACKOFF = 1.0
_RETRIED_STATUSES = frozenset({502, 503})


class UnavailableError(MultigetError):
    """The service gave no answer: it cannot be reached, it is too slow, or a balancer has no instance of it."""

    status, code = 503, "unavailable"


_BY_STATUS: dict[int, type[MultigetError]] = {401: UnauthorizedError, 413: TooLargeError}


class Step(NamedTuple):
    """Sleep for `delay` seconds. Then, if there is a `request`, send it and wait for the reply until `deadline`."""

    delay: float
    request: bytes = b""
    deadline: float = 0.0


Result = TypeVar("Result")
Call = Generator[Step, Any, Result]


class TopologyRef:
    """A topology's JSON, encoded once, and its id as soon as an answer has given it."""

    def __init__(self, topology: Mapping[str, Any] | str | None) -> None:
        self.json = None if topology is None else orjson.Fragment(to_json(topology))
        self.is_name = isinstance(topology, str)
        self.id: str | None = None


def post(
    address: Address, path: str, fields: dict[str, Any], topology: TopologyRef, timeout: float, retries: int
) -> Call[Any]:
    """It is safe to send a request again whether or not it arrived, since a repeated report does no lasting harm."""
    deadline, topology_id = time.monotonic() + timeout, topology.id
    request, delay, failures = b"", 0.0, 0
    while True:
        if not request:
            if fields.get("replicas") is None:
                fields["topology"] = topology_id or topology.json
            request = address.post(path, to_json(fields))
        error: MultigetError
        try:
            status, body = yield Step(delay, request, deadline)
        except OSError as cause:
            problem = f"nothing within {timeout:g} s" if isinstance(cause, TimeoutError) else cause
            error = UnavailableError(f"no answer from {address.url}: {problem}")
            error.__cause__, may_retry = cause, not isinstance(cause, ssl.SSLCertVerificationError)
        else:
            document = _load(body)
            if status == 200 and "topology_id" in document:
                if document["topology_id"] and not topology.is_name:
                    topology.id = document["topology_id"]
                return document
            error, may_retry = _error(address, status, document), status in _RETRIED_STATUSES
        if isinstance(error, UnknownTopologyError) and topology_id is not None:
            request, delay, topology_id = b"", 0.0, None
            continue
        longest = min(_FIRST_BACKOFF * 2 ** min(failures - 1, 10), _MAX_BACKOFF)
        delay = random.uniform(longest / 2, longest) if failures or isinstance(error, OverloadedError) else 0.0
        failures += 1
        if not may_retry or failures > retries or time.monotonic() + delay >= deadline:
            raise error


def _load(body: bytes) -> dict[str, Any]:
    """The body as a JSON object, or an empty one if it is anything else."""
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError:
        return {}
    return document if type(document) is dict else {}


def _error(address: Address, status: int, problem: dict[str, Any]) -> MultigetError:
    if isinstance(problem.get("code"), str) and "detail" in problem:
        return errors.BY_CODE.get(problem["code"], MultigetError)(str(problem["detail"]))
    kind = _BY_STATUS.get(status, UnavailableError)
    return kind(f"{address.url} gave HTTP {status}, with a body that is not from the multiget service")
