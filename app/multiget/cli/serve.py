"""`multiget serve`. Its options are made from the settings, so that each is also a MULTIGET_* variable."""

import os
from typing import Annotated, Any

import typer

from multiget.cli.options import settings_from, take_options
from multiget.errors import InvalidError
from multiget.settings import Settings

_PANELS = {"host": "Serving", "log_format": "Logs", "max_body_bytes": "Limits", "inline_bytes": "The pool"}
_PANELS |= {"keep_alive_seconds": "Connections"}
_COMPILE_ONLY = typer.Option("--compile-only", help="Compile the kernels, unless they came compiled, and stop.")


@take_options(Settings, _PANELS, topology="NAME=FILE")
def serve(*, compile_only: Annotated[bool, _COMPILE_ONLY] = False, **options: Any) -> None:
    """Run the service. Each option is also a variable: --max-keys is MULTIGET_MAX_KEYS.

    MULTIGET_TOKEN sets a bearer token. It has no option, since other users can read a command line.
    """
    if not hasattr(os, "fork"):
        raise InvalidError("the service needs Linux or macOS; on Windows, run it in WSL or a container")
    settings = settings_from(Settings, options)

    from multiget.http import server

    if compile_only:
        server.compile_only(settings)
    else:
        server.serve(settings)
