"""Decoding a valid request with msgspec, which checks as it parses, in half of pydantic's time.

The decoder is made from the model's own JSON schema, so the rules stand in one place. It leaves the topology as the
bytes that were sent, which is enough to recognise one that was seen before. Whatever it rejects goes to pydantic.
"""

import operator
from collections.abc import Callable, Collection
from functools import reduce
from typing import Annotated, Any, Generic, Literal, TypeVar

import msgspec
from msgspec.structs import asdict

from multiget.models.requests import LocateRequest, PartitionRequest, PlanRequest

Request = TypeVar("Request", PartitionRequest, PlanRequest, LocateRequest)

_PLAIN = {"string": str, "integer": int, "number": float, "boolean": bool, "null": type(None)}
_RULES = {
    "minimum": "ge",
    "exclusiveMinimum": "gt",
    "maximum": "le",
    "minLength": "min_length",
    "maxLength": "max_length",
    "minItems": "min_length",
    "maxItems": "max_length",
}
_NO_RULE = {"type", "items", "additionalProperties", "title", "description", "default"}
_put = object.__setattr__


class FastDecoder(Generic[Request]):
    """For one model, which has a `topology`."""

    def __init__(self, model: type[Request]) -> None:
        self.model: type[Request] = model
        self._names = set(model.model_fields)
        schema = model.model_json_schema()
        del schema["properties"]["topology"]
        fields = _fields_of(schema, schema["$defs"])
        required = model.model_fields["topology"].is_required()
        fields.append(("topology", msgspec.Raw, msgspec.NODEFAULT if required else msgspec.Raw()))
        self._decode = msgspec.json.Decoder(_struct(model.__name__, fields)).decode

    def read(self, body: bytes) -> tuple[dict[str, Any], bytes]:
        """The fields, each checked alone, and the topology's JSON if there is one. Both are empty if a field is bad."""
        try:
            fields = asdict(self._decode(body))
        except (msgspec.DecodeError, ValueError, RecursionError):
            return {}, b""
        return fields, bytes(fields["topology"])

    def request(self, fields: dict[str, Any]) -> Request | None:
        """The model of these fields, or None if they disagree. `model_construct` would take five times as long."""
        request: Request = object.__new__(self.model)
        _put(request, "__dict__", fields)
        _put(request, "__pydantic_fields_set__", self._names)
        _put(request, "__pydantic_extra__", None)
        _put(request, "__pydantic_private__", None)
        try:
            request.check_consistency()
        except ValueError:
            return None
        return request


def partial_decoder(model: type[Request], names: Collection[str], raw: Collection[str]) -> Callable[[bytes], Any]:
    """It takes only these of a model's fields, each checked alone. Those in `raw` stay JSON, empty if left out."""
    schema = model.model_json_schema()
    schema["properties"] = {name: schema["properties"][name] for name in names}
    fields = _fields_of(schema, schema["$defs"]) + [(name, msgspec.Raw, msgspec.Raw()) for name in raw]
    return msgspec.json.Decoder(_struct(model.__name__, fields)).decode


def _struct(name: str, fields: list[Any]) -> Any:
    return msgspec.defstruct(name, fields, kw_only=True, forbid_unknown_fields=True, gc=False)


def _fields_of(schema: dict[str, Any], models: dict[str, Any]) -> list[Any]:
    required = schema.get("required", ())
    return [
        (name, _type_of(field, models), msgspec.NODEFAULT if name in required else field["default"])
        for name, field in schema["properties"].items()
    ]


def _type_of(schema: dict[str, Any], models: dict[str, Any]) -> Any:
    """The msgspec type for a JSON schema. A rule that has no counterpart here fails at start-up."""
    if "$ref" in schema:  # A model within the request becomes a struct with the same attributes.
        name = schema["$ref"].rpartition("/")[2]
        return _struct(name, _fields_of(models[name], models))
    if "anyOf" in schema:
        return reduce(operator.or_, (_type_of(one, models) for one in schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        return Literal[tuple(schema.get("enum") or [schema["const"]])]
    base: Any
    if schema["type"] == "array":
        base = list[_type_of(schema["items"], models)]  # type: ignore[misc]
    elif schema["type"] == "object":
        base = dict[str, _type_of(schema["additionalProperties"], models)]  # type: ignore[misc]
    else:
        base = _PLAIN[schema["type"]]
    rules = {_RULES[name]: schema[name] for name in schema.keys() - _NO_RULE}
    return Annotated[base, msgspec.Meta(**rules)] if rules else base
