"""Clients of the service, and the same calls in process. Importing this does not import numba."""

from app.client.call import UnavailableError
from app.client.local import LocalClient
from app.client.remote import AsyncClient, Client

__all__ = ["AsyncClient", "Client", "LocalClient", "UnavailableError"]
