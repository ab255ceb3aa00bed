"""OpenTelemetry spans, by the conventions for database clients. A program that has not set it up pays nothing."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

_NAMED_BY_THE_ENVIRONMENT = "OTEL_PYTHON_TRACER_PROVIDER" in os.environ


def tracer() -> Any:
    """The program's tracer, or None if it has no provider. This never imports OpenTelemetry."""
    trace = sys.modules.get("opentelemetry.trace")
    # redis-py imports it. With no provider, the public function reads the environment, which takes 2% of a small call.
    if trace is None or (getattr(trace, "_TRACER_PROVIDER", True) is None and not _NAMED_BY_THE_ENVIRONMENT):
        return None
    get_provider = getattr(trace, "get_tracer_provider", None)
    return get_provider and _tracer_of(get_provider())


@lru_cache(maxsize=1)
def _tracer_of(provider: Any) -> Any:
    is_unset = type(provider).__name__ in ("ProxyTracerProvider", "NoOpTracerProvider")
    return None if is_unset else provider.get_tracer("multiget")


@contextmanager
def span(tracer: Any, operation: str, attributes: dict[str, Any]) -> Iterator[None]:
    """An error is recorded by its type alone, since its text may quote a key."""
    trace = sys.modules["opentelemetry.trace"]
    with tracer.start_as_current_span(
        operation,
        kind=trace.SpanKind.CLIENT,
        attributes={"db.operation.name": operation, **attributes},
        record_exception=False,
        set_status_on_exception=False,
    ) as current:
        try:
            yield
        except Exception as error:
            current.set_attribute("error.type", f"{type(error).__module__}.{type(error).__qualname__}")
            current.set_status(trace.StatusCode.ERROR)
            raise
