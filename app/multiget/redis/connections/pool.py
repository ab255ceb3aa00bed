"""A reader's connections, as the topology refresher sees them."""

from collections.abc import Callable
from typing import Protocol

from multiget.redis.connections.access import Address, Connector
from multiget.redis.connections.connection import Connection
from multiget.redis.connections.server import Server


class Pool(Protocol):
    """It also runs the refresher in the background, for as long as that has something to do and no longer."""

    background: Callable[[float], float]
    """Given a time by which all replies have been passed on, it does what is due, and returns when it next is."""

    def wake(self) -> None:
        """Have `background` called soon. Any caller may ask for that."""

    def open(self, connector: Connector, address: Address) -> Connection:
        """A connection for control commands. Only `background` may use it."""

    def keep(self, servers: list[Server]) -> None:
        """Have a connection ready for each of these that is healthy, and close those that are of no more use."""
