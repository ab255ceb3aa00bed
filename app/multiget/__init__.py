"""Splits a multi-get over its keys' replicas. Each name is loaded when it is first used, so importing this is quick."""

from importlib import import_module

# `typing` takes longer to import than all the rest of this file.
TYPE_CHECKING = False

__all__ = ["AsyncClient", "Client", "LocalClient", "errors", "read_topology"]

if TYPE_CHECKING:
    from multiget import errors
    from multiget.client import AsyncClient, Client, LocalClient
    from multiget.placement.readers import read_topology
else:
    _HOMES = {
        "AsyncClient": "client",
        "Client": "client",
        "LocalClient": "client",
        "read_topology": "placement.readers",
    }

    def __getattr__(name: str) -> object:
        if name == "errors":
            return import_module("multiget.errors")
        if name not in _HOMES:
            raise AttributeError(f"module 'multiget' has no attribute {name!r}")
        found = globals()[name] = getattr(import_module(f"multiget.{_HOMES[name]}"), name)
        return found

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
