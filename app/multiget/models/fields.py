"""The parts that models are made of. All are checked inside pydantic's compiled core, and stop at the first fault."""

from collections.abc import Iterable
from itertools import islice
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, WithJsonSchema, model_validator
from pydantic_core import core_schema

from multiget.models.wording import shown

# The solvers' own range: within it no sum, product or quotient of a request's numbers can overflow.
LARGEST = 1e100
SLOWEST = 1e-100
DECIMAL = r"^-?[0-9]{1,19}$"
_MAX_FIELDS = 64

_Item = TypeVar("_Item")


def few_fields(given: Any) -> Any:
    """Each unknown field costs an error object. One among the first few is enough to refuse a million."""
    if type(given) is dict and len(given) > _MAX_FIELDS:
        return dict(islice(given.items(), _MAX_FIELDS))
    return given


class Model(BaseModel):
    """Takes no string or boolean for a number, and no field that it does not know."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _few_fields(cls, given: Any) -> Any:
        return few_fields(given)


def _with(**settings: Any) -> GetPydanticSchema:
    return GetPydanticSchema(lambda source, handler: {**handler(source), **settings})


def either(expected: str, **context: str) -> GetPydanticSchema:
    """Make a union fail with one message, in place of one for each of its members.

    If a member is a list, `items` says what its elements must be, so that the message can name the wrong one. They are
    the words in `choices` if that is given, and otherwise strings or whole numbers.
    """
    error = {"custom_error_message": f"it must be {expected}", "custom_error_context": context}
    return _with(mode="left_to_right", custom_error_type="either", **error)


def _token_schema(*_: Any) -> core_schema.CoreSchema:
    def whole(strict: bool) -> core_schema.CoreSchema:
        return core_schema.int_schema(ge=-(2**63), le=2**63 - 1, strict=strict)

    return core_schema.union_schema(
        [core_schema.chain_schema([core_schema.str_schema(pattern=DECIMAL, strict=True), whole(False)]), whole(True)],
        mode="left_to_right",
        custom_error_type="either",
        custom_error_message="it must be a Murmur3 token: a whole number from -2^63 to 2^63 - 1, or one in a string",
        serialization=core_schema.to_string_ser_schema(when_used="always"),
    )


Many = Annotated[list[_Item], Field(fail_fast=True)]
Name = Annotated[str, Field(min_length=1, max_length=255)]
ByName = Annotated[dict[str, _Item], _with(fail_fast=True)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Speed = Annotated[float, Field(ge=SLOWEST, le=LARGEST)]
Token = Annotated[
    int,
    GetPydanticSchema(_token_schema),
    WithJsonSchema({"anyOf": [{"type": "string", "pattern": DECIMAL}, {"type": "integer", "format": "int64"}]}),
]

Column = Literal["text", "hex", "base64", "int", "bigint", "uuid"]
_COLUMNS = "text, hex, base64, int, bigint or uuid"
KeyType = Annotated[
    Column | Annotated[Many[Column], Field(min_length=1, max_length=64)],
    either(f"{_COLUMNS}, or a list of 1 to 64 of them", items=_COLUMNS, choices=" ".join(get_args(Column))),
]
Key = Annotated[
    str | int | Many[str | int],
    either("a string, a whole number, or a list of those for a composite key", items="a string or a whole number"),
]


def require_distinct(names: Iterable[str], place: str) -> None:
    """Refuse a server that is named twice. `place` has a slot for the position."""
    seen = set()
    for at, name in enumerate(names):
        if name in seen:
            raise ValueError(f"{place.format(at)} names {shown(name)} a second time; name each server once")
        seen.add(name)
