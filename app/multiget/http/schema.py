"""The OpenAPI schema. Bodies are not read by FastAPI, so their models are put into it here."""

from collections.abc import Sequence
from importlib import metadata
from typing import Any

from fastapi import FastAPI
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from multiget.errors import BY_CODE, MultigetError
from multiget.runtime.problems import NotFoundError, RequestTimeoutError

_DESCRIPTION = """Splits a multi-get over the replicas that hold its keys, to finish as early as possible.

A body is read as JSON whatever its content type. Errors are RFC 9457 problem documents with a stable `code`."""
_REFERENCE = "#/components/schemas/{model}"
_ERRORS: Sequence[type[MultigetError]] = [NotFoundError, RequestTimeoutError, *BY_CODE.values()]
_PROBLEM = {
    "title": "Problem",
    "description": "An error, as in RFC 9457. It is always under 4 KiB.",
    "type": "object",
    "properties": {
        "type": {"type": "string"},
        "title": {"type": "string", "description": "The status in words."},
        "status": {"type": "integer"},
        "code": {"type": "string", "description": "Stable, for programs."},
        "detail": {"type": "string", "description": "The field, the place in it, and what would be right."},
    },
    "required": ["type", "title", "status", "code", "detail"],
}
_MEMCACHED = {"value": "cache1:11211\ncache2:11211\ncache3:11211\n"}
_STORE_OUTPUT = {"text/plain": {"schema": {"type": "string"}, "examples": {"memcached": _MEMCACHED}}}


class Api(FastAPI):
    """FastAPI, with the request models and the errors of the routes that the dispatcher serves."""

    def __init__(self, *, has_token: bool, lifespan: Any) -> None:
        super().__init__(
            title="multiget",
            version=_version(),
            description=_DESCRIPTION,
            docs_url=None,
            redoc_url=None,
            redirect_slashes=False,
            generate_unique_id_function=lambda route: route.name,
            lifespan=lifespan,
        )
        self._models: list[type[BaseModel]] = []
        self._security: dict[str, Any] = {"security": [{"bearer": []}] if has_token else [{}, {"bearer": []}]}

    def takes(self, model: type[BaseModel] | None, *, gives: type, errors: tuple[int, ...]) -> dict[str, Any]:
        """The arguments that describe a route whose body is this model, or with None a store's own output."""
        content: dict[str, Any] = _STORE_OUTPUT
        if model is not None:
            self._models.append(model)
            examples: Any = model.model_config["json_schema_extra"]
            named = {f"example-{at}": {"value": one} for at, one in enumerate(examples["examples"], 1)}
            reference = {"$ref": _REFERENCE.format(model=model.__name__)}
            content = {"application/json": {"schema": reference, "examples": named}}
        return {
            "tags": ["requests"],
            "response_model": gives,
            "response_description": "The answer.",
            "responses": _responses(sorted({*errors, 401, 408, 413, 422, 503})),
            "openapi_extra": {"requestBody": {"required": True, "content": content}, **self._security},
        }

    def gives(self, model: type, errors: tuple[int, ...]) -> dict[str, Any]:
        """The arguments that describe a protected route that takes no body."""
        responses = _responses(sorted({*errors, 401, 422}))
        return {"tags": ["requests"], "response_model": model, "responses": responses, "openapi_extra": self._security}

    def text(self) -> dict[str, Any]:
        """The arguments that describe a protected route that gives plain text."""
        given = {"response_class": PlainTextResponse, "responses": _responses([401]), "openapi_extra": self._security}
        return {"tags": ["operations"], **given}

    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            components = super().openapi().setdefault("components", {})
            _, taken = models_json_schema([(model, "validation") for model in self._models], ref_template=_REFERENCE)
            # A topology is both taken and given, and what is given may be sent back: one schema serves both.
            components["schemas"] = components.get("schemas", {}) | taken["$defs"] | {"Problem": _PROBLEM}
            bearer = {"type": "http", "scheme": "bearer", "description": "Needed if the service was given a token."}
            components["securitySchemes"] = {"bearer": bearer}
        return super().openapi()


def probe(status: str, errors: tuple[int, ...] = ()) -> dict[str, Any]:
    """The arguments that describe a health route."""
    body = {"type": "object", "properties": {"status": {"const": status}}, "required": ["status"]}
    content = {"application/json": {"schema": body, "example": {"status": status}}}
    return {"tags": ["operations"], "responses": {200: {"content": content}, **_responses(list(errors))}}


def _responses(statuses: list[int]) -> dict[int, Any]:
    responses: dict[int, Any] = {}
    for status in statuses:
        described = " ".join(f"`{error.code}`: {error.__doc__}" for error in _ERRORS if error.status == status)
        content = {"application/problem+json": {"schema": {"$ref": _REFERENCE.format(model="Problem")}}}
        responses[status] = {"description": described, "content": content}
    if 503 in responses:
        seconds = {"description": "Seconds to wait.", "required": True, "schema": {"type": "integer"}}
        responses[503]["headers"] = {"Retry-After": seconds}
    return responses


def _version() -> str:
    try:
        return metadata.version("multiget")
    except metadata.PackageNotFoundError:
        return "unknown"
