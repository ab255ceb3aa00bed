"""Clients of the service, and the same calls in process. Importing this loads no kernel, and no pydantic."""

from multiget.client.call import UnavailableError
from multiget.client.local import LocalClient
from multiget.client.remote import AsyncClient, Client

__all__ = ["AsyncClient", "Client", "LocalClient", "UnavailableError"]
