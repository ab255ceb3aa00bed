"""What the three clients share: the options of their calls, the outstanding work, and the encoding of a request.

The client's modules import `multiget.models` for type checking only, because multiget-slim has no pydantic.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict
from uuid import UUID

import orjson

from multiget.errors import InvalidError

if TYPE_CHECKING:
    from multiget.models import Opset

Keys: TypeAlias = Sequence[str | int | UUID | Sequence[str | int | UUID]]
KeyType: TypeAlias = str | Sequence[str]


class PlanOptions(TypedDict, total=False):
    """The fields of `POST /v1/plan` that a caller chooses. `POST /v1/partition` has them too."""

    key_type: KeyType
    down: Collection[str] | None
    datacenter: str | None
    prefer: Mapping[str, Any] | None
    max_batch: int | None
    replicas: Sequence[Sequence[str]] | None
    servers: Sequence[str] | None


class Options(PlanOptions, total=False):
    """The fields of `POST /v1/partition` other than `keys` and `topology`."""

    costs: Sequence[float] | None
    classes: Sequence[str] | None
    class_costs: Mapping[str, float] | None
    loads: Mapping[str, float] | None
    speeds: Mapping[str, float] | None
    algorithm: str
    budget_ms: float | None
    epsilon: float
    bound: Literal["configuration"] | None
    slack: float | None
    opset_price: float | None
    seed: int


class Base:
    """Threads and tasks may share a client."""

    def __init__(self) -> None:
        # Each opset's work is kept apart: a running sum of floats would not come back to zero.
        self._outstanding: dict[str, list[float]] = {}
        self._lock = threading.Lock()

    @contextmanager
    def reading(self, opset: Opset) -> Iterator[None]:
        """Count an opset as outstanding on its server until the block ends, however it ends."""
        server, work = opset["server"], opset["work"]
        with self._lock:
            self._outstanding.setdefault(server, []).append(work)
        try:
            yield
        finally:
            with self._lock:
                self._outstanding[server].remove(work)
                if not self._outstanding[server]:
                    del self._outstanding[server]

    def outstanding(self) -> dict[str, float]:
        """Server → the work of the opsets that are being read from it. `partition` adds this to `loads`."""
        with self._lock:
            return {server: math.fsum(works) for server, works in self._outstanding.items()}

    def _partition_fields(self, keys: Keys, options: Options) -> dict[str, Any]:
        fields: dict[str, Any] = {"keys": keys, **options}
        if self._outstanding:
            loads, speeds = dict(options.get("loads") or {}), options.get("speeds") or {}
            for server, work in self.outstanding().items():
                # An invalid load or speed is sent unchanged, so that the service's error names it.
                if (load := loads.get(server, 0.0)) >= 0 and (speed := speeds.get(server, 1.0)) > 0:
                    loads[server] = load + work / speed
            fields["loads"] = loads
        return fields


def to_json(value: object) -> bytes:
    try:
        return orjson.dumps(value, _json_default, orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError as error:
        raise InvalidError(f"the request cannot be written as JSON: {error.__cause__ or error}") from None


def _json_default(value: object) -> object:
    if isinstance(value, bytes | bytearray | memoryview):
        raise TypeError("it holds bytes; decode them, or send key.hex() with key_type='hex'")
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Collection):
        return list(value)
    raise TypeError(f"it holds a {type(value).__name__}; give lists, strings and numbers")
