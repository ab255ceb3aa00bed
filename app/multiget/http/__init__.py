"""The service's protocol and routes. Importing this package loads no kernel; `create_app` does."""

from typing import TYPE_CHECKING

from multiget_solvers.dependencies import explain_missing

with explain_missing():
    from multiget.settings import Settings

if TYPE_CHECKING:
    from multiget.http.application import Application

__all__ = ["Settings", "create_app"]


def create_app(settings: Settings | None = None) -> "Application":
    """The service as an ASGI application, warm. With no settings it reads the MULTIGET_* variables."""
    with explain_missing():
        from multiget.http.application import Application

    return Application(settings or Settings())
