"""The errors that only a serving process raises."""

from multiget.errors import MultigetError
from multiget.runtime import logs


class StartupError(MultigetError):
    """The process cannot start; the message tells the operator why."""


class DisconnectedError(MultigetError):
    """The client has gone. Nothing is sent; the status is the one that nginx logs."""

    status, code = 499, "disconnected"


def internal_error(route: str) -> MultigetError:
    """Log the exception that is being handled, and return the error to send to the caller in its place."""
    logs.exception("a request failed", route=route)
    return MultigetError("the service failed; its log says where")
