"""The errors of the service, as it raises them and as its clients raise them again. Each has a stable code."""

from typing import ClassVar

__all__ = [
    "BudgetExceededError",
    "InvalidError",
    "MalformedError",
    "MultigetError",
    "NotApplicableError",
    "OverloadedError",
    "TooLargeError",
    "UnauthorizedError",
    "UnknownTopologyError",
]


class MultigetError(Exception):
    """The base of the tree. `detail` names the field, the place in it and what would be right."""

    status: ClassVar[int] = 500
    code: ClassVar[str] = "internal"

    def __init__(self, detail: str) -> None:
        super().__init__(detail)
        self.detail = detail


class MalformedError(MultigetError):
    """The body is not JSON, or is nested too deeply."""

    status, code = 400, "malformed"


class UnauthorizedError(MultigetError):
    """A token is configured and the request lacks it."""

    status, code = 401, "unauthorized"


class UnknownTopologyError(MultigetError):
    """This process does not hold the topology of that id or name: send the topology itself."""

    status, code = 409, "unknown_topology"


class TooLargeError(MultigetError):
    """The request is past a limit."""

    status, code = 413, "too_large"


class InvalidError(MultigetError):
    """A field is wrong or unknown."""

    status, code = 422, "invalid"


class NotApplicableError(MultigetError):
    """The named algorithm does not cover this input."""

    status, code = 422, "not_applicable"


class BudgetExceededError(MultigetError):
    """The solve did not finish in time."""

    status, code = 422, "budget_exceeded"


class OverloadedError(MultigetError):
    """The service is full, starting or draining: try again, or elsewhere."""

    status, code = 503, "overloaded"


BY_CODE = {kind.code: kind for kind in MultigetError.__subclasses__()}
"""The classes above. Other modules add subclasses, which may share a code with these."""
