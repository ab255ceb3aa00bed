"""The empty plan. It stands apart from the models, since the HTTP client does not import pydantic."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiget.models import Plan


def no_plan() -> Plan:
    """The answer to a request that has only reports, and to a hedge of an opset that is not pending."""
    return {
        "opsets": [],
        "expected_ms": 0.0,
        "unavailable": [],
        "warnings": [],
        "topology_id": None,
        "timing_us": {"place": 0.0, "solve": 0.0, "total": 0.0},
    }
