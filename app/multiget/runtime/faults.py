"""The former name of `errors`."""

from multiget.runtime.errors import StartupError

__all__ = ["StartupError"]
