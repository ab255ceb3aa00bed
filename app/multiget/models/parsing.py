"""From bytes to a model, in bounded time and memory, raising only the service's own errors."""

import math
from codecs import BOM_UTF8
from typing import Any, TypeVar

import orjson
import pydantic_core
from pydantic import BaseModel, ValidationError

from multiget.errors import InvalidError, MalformedError
from multiget.limits import Limits, within
from multiget.models.wording import explain, place_of, shown

_Model = TypeVar("_Model", bound=BaseModel)
_DEFAULT_LIMITS = Limits()
_DEEPEST = 32  # no request needs more than 6 levels
_TOO_DEEP = f"the body is nested more than {_DEEPEST} levels deep; no request needs that"
_SEND_LESS = "split the request, or send a topology_id in place of the topology"
_SMALLER_CLUSTER = "describe only the servers that hold these keys"
_CHUNK = 2**20
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_SQUARE = bytes.maketrans(b"{}", b"[]")


def parse_json(model: type[_Model], body: bytes, limits: Limits = _DEFAULT_LIMITS) -> _Model:
    """Read a JSON body as this model. The model sees lists and strings, so if strict it can have no tuple or enum."""
    require_small(body, limits)
    return validate(model, load_json(body), body)


def validate(model: type[_Model], document: object, body: bytes = b"") -> _Model:
    """Check Python values against this model. `body` is the JSON that they came from, if any."""
    try:
        checked: _Model = model.__pydantic_validator__.validate_python(document)
    except ValidationError as error:
        _require_shallow(body)
        raise InvalidError(explain(error, model, document)) from None
    return checked


def require_small(body: bytes, limits: Limits) -> None:
    """Refuse a body that would take too much memory to parse."""
    within(len(body), limits.body_bytes, "the body has {} bytes", _SEND_LESS)
    if len(body) > limits.json_values and _count_values(body) > limits.json_values:
        marks = _structure(body)
        if b"[" * (_DEEPEST + 1) in marks:
            raise MalformedError(_TOO_DEEP)
        within(_count_values(marks), limits.json_values, "the body has about {} JSON values", _SEND_LESS)


def require_short_lists(document: Any, limits: Limits) -> None:
    """Refuse a request that is plainly too large before the time goes into checking each of its parts."""

    def listed(holder: Any, field: str) -> list[Any]:
        entries = holder.get(field) if type(holder) is dict else None
        return entries if type(entries) is list else []

    within(len(listed(document, "keys")), limits.keys, "keys has {} entries", "split the multi-get")
    if type(document) is dict and type(topology := document.get("topology")) is dict:
        for field, limit in (("servers", limits.servers), ("shards", limits.servers), ("ranges", limits.tokens)):
            within(len(listed(topology, field)), limit, f"topology.{field} has {{}} entries", _SMALLER_CLUSTER)
        tokens = sum(len(listed(server, "tokens")) for server in listed(topology, "servers"))
        within(tokens, limits.tokens, "topology has {} tokens", _SMALLER_CLUSTER)


def load_json(body: bytes, lenient_field: str | None = None) -> Any:
    """The Python values of a JSON body, which may start with a byte-order mark.

    NaN and Infinity are errors, except within `lenient_field`, where they are left for that field's own checks.
    """
    try:
        return orjson.loads(body.removeprefix(BOM_UTF8))
    except orjson.JSONDecodeError as error:
        reason = error.msg
    return _load_non_finite(body.removeprefix(BOM_UTF8), reason, lenient_field)


def _load_non_finite(body: bytes, reason: str, lenient_field: str | None) -> Any:
    """For a body that orjson refused. Many encoders write NaN and Infinity, so a parser that takes them finds them."""
    if not body.strip():
        raise MalformedError("the body is empty; it must be a JSON object")
    try:
        document = pydantic_core.from_json(body, allow_inf_nan=True)
    except ValueError as error:
        if "recursion" in str(error):
            raise MalformedError(_TOO_DEEP) from None
        if "surrogate" in reason and "UTF-8" not in reason:
            detail = f"the body has half of a surrogate pair ({error}); send binary keys as hex or base64"
            raise MalformedError(detail) from None
        raise MalformedError(f"the body is not JSON in UTF-8: {error}") from None
    _require_shallow(body)
    if (path := _path_to_infinity(document)) is None:
        raise MalformedError(f"the body is not JSON in UTF-8: {reason}")
    if path[0] == lenient_field and (path := _path_to_infinity(document | {lenient_field: None})) is None:
        return document
    raise InvalidError(f"{place_of(path[:-1])} is {shown(path[-1])}; it must be a finite number")


def _path_to_infinity(value: Any) -> list[Any] | None:
    """The steps to the first number that is no finite float, and then that number."""
    if isinstance(value, dict | list):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            if (path := _path_to_infinity(inner)) is not None:
                return [step, *path]
    elif (isinstance(value, float) and not math.isfinite(value)) or (isinstance(value, int) and abs(value) > 1e308):
        return [value]
    return None


def _count_values(text: bytes) -> int:
    return text.count(b",") + text.count(b"[") + text.count(b"{")


def _require_shallow(body: bytes) -> None:
    brackets = _structure(body).replace(b",", b"")
    for _ in range(_DEEPEST):
        brackets = brackets.replace(b"[]", b"")
    if brackets:
        raise MalformedError(_TOO_DEEP)


def _structure(body: bytes) -> bytes:
    """The commas and brackets that are outside strings, with braces written as brackets."""
    marks = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(_SQUARE, _NOT_STRUCTURE).replace(b'""', b"")
    outside, in_string = [], 0
    for at in range(0, len(marks), _CHUNK):
        parts = marks[at : at + _CHUNK].split(b'"')
        outside.append(b"".join(parts[in_string::2]))
        in_string ^= (len(parts) - 1) % 2
    return b"".join(outside)
