"""Turning what pydantic found into one short sentence that names the field, the place in it and the remedy."""

import difflib
import json
from collections.abc import Iterable, Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

KINDS = "ring, ranges, redis or memcached"
REQUESTS_BY_ROUTE: dict[str, type[BaseModel]] = {}
"""The request models enter themselves here, so that a field sent to the wrong route can be pointed to the right one."""
_SIMILAR = 0.7  # difflib's default of 0.6 finds "slots" similar to "costs".
_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "an object",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_attributes_type": "an object",
    "model_type": "an object",
    "string_type": "a string",
    "string_unicode": "valid Unicode",
    "greater_than": "above {gt}",
    "greater_than_equal": "at least {ge}",
    "less_than": "below {lt}",
    "less_than_equal": "at most {le}",
    "literal_error": "{expected}",
    "string_too_long": "at most {max_length} characters long",
    "string_too_short": "at least {min_length} character long",
    "too_long": "a list of at most {max_length}",
    "too_short": "a list of at least {min_length}",
}


def shown(value: object, most: int = 60) -> str:
    """A caller's value as a message may quote it: short, and with nothing that a terminal would act on."""
    if isinstance(value, str):
        text = json.dumps(value[:most], ensure_ascii=not value[:most].isprintable())
        return text if len(value) <= most else f'{text[:-1]}…"'
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    if value is None or isinstance(value, int | float):
        return json.dumps(value)
    if isinstance(value, list):
        return f"a list of {len(value):,}"
    return "an object" if isinstance(value, dict) else f"a Python {type(value).__name__}"


def place_of(path: Iterable[object]) -> str:
    """Such as ``topology.servers[3].name`` or ``loads["cache:11211"]``."""
    steps = (
        f".{step}" if isinstance(step, str) and step.isidentifier() and len(step) <= 60 else f"[{shown(step)}]"
        for step in path
    )
    return "".join(steps).removeprefix(".") or "the body"


def explain(error: ValidationError, model: type[BaseModel], document: object, at: Iterable[str | int] = ()) -> str:
    """Describe the first fault of `document`, which is the part of a `model` that the path `at` leads to.

    An unknown field is reported before a missing one, since it is often that field, misspelt.
    """
    faults = list(_first_faults(error))
    fault = faults[0]
    if fault["type"] == "missing":
        fault = next((other for other in faults if other["type"] == "extra_forbidden"), fault)
    kind, context = fault["type"], fault.get("ctx", {})
    path, value = _follow(fault["loc"], document)
    holder, path = _follow(list(path[:-1]), document)[1], [*at, *path]
    place = place_of(path)
    if kind == "missing":
        return f"{place_of([*path, fault['loc'][-1]])} is missing; it is required"
    if kind == "extra_forbidden":
        return f"{place} is not a field here; {_hint(model, path, holder.get('kind'))}"
    if "items" in context and isinstance(value, list):
        choices = context.get("choices", "").split()
        for index, item in enumerate(value):
            if not (item in choices if choices else type(item) in (str, int)):
                return f"{place}[{index}] is {shown(item)}; it must be {context['items']}"
    if kind == "kind" and isinstance(value, dict):
        return f"{place}.kind is {shown(value['kind']) if 'kind' in value else 'missing'}; it must be {KINDS}"
    if kind == "value_error":
        return (f"{place}: " if path else "") + str(fault["msg"]).removeprefix("Value error, ")[:1000]
    if kind in _EXPECTED:
        numbers = {name: f"{limit:.12g}" if isinstance(limit, float) else limit for name, limit in context.items()}
        return f"{place} is {shown(value)}; it must be {_EXPECTED[kind].format(**numbers)}"
    return f"{place} is {shown(value)}; {fault['msg'][:1].lower()}{fault['msg'][1:300]}"


def _first_faults(error: ValidationError, most: int = 8) -> Iterator[dict[str, Any]]:
    """As `error.errors()`, without making an object for each of what may be millions."""
    text, decoder, at = error.json(include_url=False, include_input=False), json.JSONDecoder(), 0
    for _ in range(min(most, error.error_count())):
        fault, at = decoder.raw_decode(text, at + 1)
        yield fault


def _follow(location: list[str | int], value: Any) -> tuple[list[str | int], Any]:
    """The steps of a location that are in the document (pydantic adds the names of unions' members), and its value."""
    path: list[str | int] = []
    for step in location:
        in_object = isinstance(value, dict) and step in value
        if in_object or (isinstance(value, list) and isinstance(step, int) and step < len(value)):
            path.append(step)
            value = value[step]
    return path, value


def _hint(model: type[BaseModel], path: list[str | int], kind: object) -> str:
    """What to do about the unknown field at `path`, whose parent object has this `kind`, if any."""
    name, parent = str(path[-1])[:60], tuple(step for step in path[:-1] if isinstance(step, str))
    if not parent and (routes := _routes_with(name)):
        return f"it belongs to {routes}"
    siblings: set[str] = set()
    elsewhere: dict[str, None] = {}
    for place, nested in _nested_models(model, ()):
        kinds = get_args(nested.model_fields["kind"].annotation) if "kind" in nested.model_fields else ()
        if place == parent and (not kinds or kind in kinds):
            siblings.update(nested.model_fields)
        elif name in nested.model_fields:
            elsewhere[f"a {kinds[0]} topology" if kinds else ".".join(place) or "the request itself"] = None
    hints = [f"it belongs in {' or '.join(elsewhere)}"] if elsewhere else []
    hints += [f"did you mean {close}?" for close in difflib.get_close_matches(name, siblings, 1, _SIMILAR)]
    if not hints and not parent:
        others = {field for request in REQUESTS_BY_ROUTE.values() for field in request.model_fields}
        close_ones = difflib.get_close_matches(name, others, 1, _SIMILAR)
        hints += [f"did you mean {close}, which belongs to {_routes_with(close)}?" for close in close_ones]
    return ", or ".join(hints) or "leave it out"


def _routes_with(field: str) -> str:
    return " or ".join(route for route, request in REQUESTS_BY_ROUTE.items() if field in request.model_fields)


def _nested_models(annotation: Any, place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], type[BaseModel]]]:
    """Each model within a type, and the names of the fields that lead to it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield place, annotation
        for name, field in annotation.model_fields.items():
            yield from _nested_models(field.annotation, (*place, name))
    for argument in get_args(annotation):
        yield from _nested_models(argument, place)
