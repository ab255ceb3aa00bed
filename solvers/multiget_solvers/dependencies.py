"""Saying what to install, where a part needs a package that multiget-slim leaves out."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def explain_missing() -> Iterator[None]:
    """Wraps the imports of such a part."""
    try:
        yield
    except ModuleNotFoundError as error:
        # A module of our own is a fault, and a part that has an extra gives its own advice.
        if not error.name or error.name.startswith("multiget") or "install" in error.msg:
            raise
        advice = "which multiget-slim leaves out: uninstall multiget-slim, and install multiget"
        raise ModuleNotFoundError(f"this part of multiget needs {error.name}, {advice}", name=error.name) from None
